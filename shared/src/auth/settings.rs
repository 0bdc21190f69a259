//! `[providers.NAME]` and `[sessions]`.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::{cookies::Cookies, provider::Provider, return_to::ReturnPolicy};
use crate::platform::settings::{Invalid, Named, SafeUrl, SecretName, Span, check_each};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ProviderSettings {
    pub(super) kind: KindName,
    pub(super) issuer: Option<SafeUrl>,
    pub(super) client_id: String,
    pub(super) client_secret: SecretName,
    pub(super) client_auth: Option<ClientAuth>,
    pub(super) scopes: Option<Vec<String>>,
    #[serde(default)]
    pub(super) authorize_params: BTreeMap<String, String>,
    pub(super) timeout: Option<Span>,
    pub(super) default_token_lifetime: Option<Span>,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum KindName {
    Oidc,
}

/// How the client secret travels to the token endpoint.
#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum ClientAuth {
    Basic,
    Post,
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SessionSettings {
    pub(super) lifetime: Span,
    pub(super) return_to: Vec<SafeUrl>,
}

impl Default for SessionSettings {
    fn default() -> Self {
        Self { lifetime: Span::days(30), return_to: Vec::new() }
    }
}

/// The area's configuration, checked.
pub(crate) struct Settings {
    pub(super) providers: Named<Provider>,
    pub(super) sessions: SessionSettings,
    pub(super) cookies: Cookies,
    pub(super) returns: ReturnPolicy,
}

impl Settings {
    pub(crate) fn new(
        public_url: Option<&SafeUrl>,
        providers: Named<ProviderSettings>,
        sessions: SessionSettings,
    ) -> Result<Self, Invalid> {
        let providers = check_each("providers", providers, |name, settings| {
            let unset = || Invalid::at("kind", "needs `public_url` at the top of the file");
            Provider::new(name, settings, public_url.ok_or_else(unset)?)
        })?;
        let cookies = Cookies::new(public_url);
        let returns = ReturnPolicy::new(public_url, &sessions.return_to);
        Ok(Self { providers, sessions, cookies, returns })
    }
}
