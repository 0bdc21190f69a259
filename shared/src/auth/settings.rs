//! `[providers.NAME]`, `[sessions]`, `[authorizer]` and `[metabase]`.

use std::collections::BTreeMap;

use http::HeaderName;
use serde::Deserialize;

use super::{
    cookies::Cookies,
    provider::Provider,
    return_to::ReturnPolicy,
    routes::{AuthorizerSettings, Metabase},
};
use crate::platform::settings::{
    Header, Invalid, Named, SafeUrl, SecretName, Span, check_each, ensure, refer, required,
};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ProviderSettings {
    pub(super) kind: KindName,
    pub(super) client_id: String,
    pub(super) client_secret: Option<SecretName>,
    pub(super) client_auth: Option<ClientAuth>,
    pub(super) scopes: Option<Vec<String>>,
    #[serde(default)]
    pub(super) authorize_params: BTreeMap<String, String>,
    pub(super) timeout: Option<Span>,
    pub(super) default_token_lifetime: Option<Span>,
    #[serde(default)]
    pub(super) discard_refresh_token: bool,
    #[serde(default)]
    pub(super) own_callback: bool,

    // These win over what the kind finds by itself.
    pub(super) authorize_url: Option<SafeUrl>,
    pub(super) token_url: Option<SafeUrl>,
    pub(super) jwks_url: Option<SafeUrl>,
    pub(super) userinfo_url: Option<SafeUrl>,
    pub(super) revocation_url: Option<SafeUrl>,
    pub(super) logout_url: Option<SafeUrl>,

    // Each kind takes its own out of these. One that is left over is an error.
    pub(super) issuer: Option<SafeUrl>,
    pub(super) audience: Option<String>,
    pub(super) subject_field: Option<String>,
    pub(super) graphql_url: Option<SafeUrl>,
    pub(super) domain: Option<SafeUrl>,
    pub(super) api_url: Option<SafeUrl>,
    pub(super) password_auth: Option<bool>,
    pub(super) refresh_rotation: Option<bool>,
    pub(super) sign_up: Option<SignUp>,
    pub(super) registration_hook: Option<RegistrationHook>,
}

impl ProviderSettings {
    pub(super) fn left_over(&self) -> Option<&'static str> {
        let keys = [
            ("issuer", self.issuer.is_some()),
            ("audience", self.audience.is_some()),
            ("subject_field", self.subject_field.is_some()),
            ("graphql_url", self.graphql_url.is_some()),
            ("domain", self.domain.is_some()),
            ("api_url", self.api_url.is_some()),
            ("password_auth", self.password_auth.is_some()),
            ("refresh_rotation", self.refresh_rotation.is_some()),
            ("sign_up", self.sign_up.is_some()),
            ("registration_hook", self.registration_hook.is_some()),
        ];
        keys.into_iter().find_map(|(key, left)| left.then_some(key))
    }
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum KindName {
    Oidc,
    OAuth2,
    Cognito,
    Riseact,
}

/// How the client secret travels to the token endpoint.
#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum ClientAuth {
    Basic,
    Post,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct SignUp {
    /// We hold the client secret, so an attribute not listed here is out of a stranger's reach.
    pub(super) attributes: Vec<String>,
    pub(super) success_url: SafeUrl,
    pub(super) failure_url: SafeUrl,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct RegistrationHook {
    /// Whose bearer tokens may call it.
    pub(super) provider: String,
    #[serde(default)]
    pub(super) scopes: Vec<String>,
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SessionSettings {
    pub(super) lifetime: Span,
    pub(super) idle_timeout: Option<Span>,
    pub(super) default_provider: Option<String>,
    pub(super) return_to: Vec<SafeUrl>,
    pub(super) after_logout: Option<SafeUrl>,
    pub(super) cookie_name: Option<String>,
    pub(super) cookie_domain: Option<String>,
    pub(super) same_site: Option<SameSite>,
    pub(super) csrf_header: Header,
    pub(super) embedded_in: Option<Vec<SafeUrl>>,
}

impl Default for SessionSettings {
    fn default() -> Self {
        Self {
            lifetime: Span::days(30),
            idle_timeout: None,
            default_provider: None,
            return_to: Vec::new(),
            after_logout: None,
            cookie_name: None,
            cookie_domain: None,
            same_site: None,
            csrf_header: Header(HeaderName::from_static("x-csrf-token")),
            embedded_in: None,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum SameSite {
    Strict,
    Lax,
    None,
}

/// The area's sections as the file has them.
pub(crate) struct Sections {
    pub(crate) providers: Named<ProviderSettings>,
    pub(crate) sessions: SessionSettings,
    pub(crate) upstreams: Named<super::Upstream>,
    pub(crate) authorizer: Option<AuthorizerSettings>,
    pub(crate) metabase: Option<Metabase>,
}

/// The area's configuration, checked.
pub(crate) struct Settings {
    pub(super) public_url: Option<SafeUrl>,
    pub(super) providers: Named<Provider>,
    pub(super) sessions: SessionSettings,
    pub(super) upstreams: Named<super::Upstream>,
    pub(super) authorizer: Option<AuthorizerSettings>,
    pub(super) metabase: Option<Metabase>,
    pub(super) cookies: Cookies,
    pub(super) returns: ReturnPolicy,
}

impl Settings {
    /// Checks another section's `provider`, which may be left out if there is only one.
    pub(crate) fn provider_or_only<'a>(
        &'a self,
        name: Option<&'a str>,
    ) -> Result<&'a str, Invalid> {
        let only = self.providers.keys().next().filter(|_| self.providers.len() == 1);
        let name = required(name.or(only.map(|name| &**name)), "provider")?;
        refer(&self.providers, "provider", name).map(|_| name)
    }

    pub(crate) fn provider_of_upstream(&self, name: &str) -> Option<&String> {
        self.upstreams.get(name).map(|upstream| &upstream.provider)
    }

    pub(crate) fn new(public_url: Option<&SafeUrl>, sections: Sections) -> Result<Self, Invalid> {
        let Sections { providers, mut sessions, upstreams, authorizer, metabase } = sections;
        let providers =
            check_each("providers", providers, |name, it| Provider::new(name, it, public_url))?;
        if sessions.embedded_in.is_none() {
            sessions.embedded_in = Some(providers.values().flat_map(Provider::frames_us).collect());
        }
        let settings = Self {
            public_url: public_url.cloned(),
            cookies: Cookies::new(public_url, &sessions).map_err(|it| it.within("sessions"))?,
            returns: ReturnPolicy::new(public_url, &sessions.return_to),
            upstreams: check_each("upstreams", upstreams, |_, it| it.checked(&providers))?,
            providers,
            sessions,
            authorizer,
            metabase,
        };
        settings.check_references()?;
        Ok(settings)
    }

    /// The name of the CSRF header, which a page on another origin must be allowed to send.
    pub(crate) fn csrf_header(&self) -> &HeaderName {
        &self.sessions.csrf_header.0
    }

    fn check_references(&self) -> Result<(), Invalid> {
        let providers = &self.providers;
        if let Some(name) = &self.sessions.default_provider {
            refer(providers, "sessions.default_provider", name)?;
        }
        for (name, provider) in providers {
            let Some(hook) = provider.cognito().and_then(|pool| pool.registration_hook.as_ref())
            else {
                continue;
            };
            let key = format!("providers.{name}.registration_hook.provider");
            let caller = refer(providers, &key, &hook.provider)?;
            ensure(caller.takes_bearer_tokens(), &key, "needs an `audience` to check tokens by")?;
            ensure(caller.name != *name, &key, "must be another pool, or any user could call it")?;
        }
        if let Some(authorizer) = &self.authorizer {
            authorizer.check(providers).map_err(|invalid| invalid.within("authorizer"))?;
        }
        if let Some(metabase) = &self.metabase {
            let provider = refer(providers, "metabase.provider", &metabase.provider)?;
            ensure(provider.has_code_flow(), "metabase.provider", "has no sign-in page")?;
        }
        Ok(())
    }
}
