//! Where a provider is reached: by configuration, or by its discovery document.

use serde::Deserialize;
use url::Url;

use super::fetch::{fetch_json, provider_failed};
use crate::{
    auth::settings::{ClientAuth, ProviderSettings},
    platform::{
        error::{Code, Result},
        http::Outbound,
        settings::SafeUrl,
    },
};

#[derive(Default)]
pub(crate) struct Endpoints {
    pub(super) issuer: Option<String>,
    /// Whether it promises `iss` on the callback (RFC 9207).
    pub(super) sends_iss: bool,
    pub(super) client_auth: Option<ClientAuth>,
    pub(super) authorize: Option<Url>,
    pub(super) token: Option<Url>,
    pub(super) jwks: Option<Url>,
    pub(super) userinfo: Option<Url>,
    pub(super) revocation: Option<Url>,
    pub(super) logout: Option<Url>,
}

#[derive(Deserialize)]
struct Discovery {
    issuer: String,
    authorization_endpoint: Option<SafeUrl>,
    token_endpoint: Option<SafeUrl>,
    jwks_uri: Option<SafeUrl>,
    userinfo_endpoint: Option<SafeUrl>,
    revocation_endpoint: Option<SafeUrl>,
    end_session_endpoint: Option<SafeUrl>,
    #[serde(default)]
    token_endpoint_auth_methods_supported: Vec<String>,
    #[serde(default)]
    authorization_response_iss_parameter_supported: bool,
}

impl Endpoints {
    pub(super) fn configured(settings: &ProviderSettings) -> Self {
        Self {
            authorize: url(&settings.authorize_url),
            token: url(&settings.token_url),
            jwks: url(&settings.jwks_url),
            userinfo: url(&settings.userinfo_url),
            revocation: url(&settings.revocation_url),
            logout: url(&settings.logout_url),
            ..Self::default()
        }
    }

    pub(super) async fn discover(outbound: &Outbound, document: &Url) -> Result<Self> {
        let found: Discovery = fetch_json(outbound, document, None, "discovery document").await?;
        let offers = |method: &str| {
            found.token_endpoint_auth_methods_supported.iter().any(|offered| offered == method)
        };
        let only_post = offers("client_secret_post") && !offers("client_secret_basic");
        Ok(Self {
            sends_iss: found.authorization_response_iss_parameter_supported,
            client_auth: only_post.then_some(ClientAuth::Post),
            authorize: url(&found.authorization_endpoint),
            token: url(&found.token_endpoint),
            jwks: url(&found.jwks_uri),
            userinfo: url(&found.userinfo_endpoint),
            revocation: url(&found.revocation_endpoint),
            logout: url(&found.end_session_endpoint),
            issuer: Some(found.issuer),
        })
    }

    /// These URLs, and for the rest what was `found`.
    pub(super) fn over(&self, found: Self) -> Self {
        Self {
            authorize: self.authorize.clone().or(found.authorize),
            token: self.token.clone().or(found.token),
            jwks: self.jwks.clone().or(found.jwks),
            userinfo: self.userinfo.clone().or(found.userinfo),
            revocation: self.revocation.clone().or(found.revocation),
            logout: self.logout.clone().or(found.logout),
            ..found
        }
    }

    /// Guards against an answer from one provider being passed off as another's.
    pub(crate) fn check_iss(&self, iss: Option<&str>) -> Result<()> {
        if iss.map_or(!self.sends_iss, |iss| self.issuer.as_deref() == Some(iss)) {
            return Ok(());
        }
        Err(Code::SignInFailed.with("`iss` does not name the provider this sign-in began with"))
    }
}

pub(super) fn required<'a>(url: &'a Option<Url>, setting: &str) -> Result<&'a Url> {
    url.as_ref().ok_or_else(|| provider_failed(format!("it has no `{setting}`; configure one")))
}

fn url(url: &Option<SafeUrl>) -> Option<Url> {
    url.as_ref().map(SafeUrl::to_url)
}
