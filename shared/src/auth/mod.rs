//! Signs people in and keeps their tokens. The browser holds a random id and never a token.

mod bearer;
mod cookies;
mod jwt;
mod logins;
mod provider;
mod records;
mod renewal;
mod return_to;
mod routes;
mod session;
mod settings;
mod sign_in;
mod upstream;
mod warm_up;

use std::sync::{Arc, atomic::AtomicBool};

use url::Url;

use self::provider::Provider;
pub use self::{
    bearer::{Principal, TokenVerifier},
    logins::{Holder, LoginSummary, Logins},
};
pub(crate) use self::{
    records::Login,
    routes::{AuthorizerSettings, Metabase},
    settings::{ProviderSettings, Sections, SessionSettings, Settings},
    upstream::Upstream,
};
use crate::platform::{
    Platform,
    error::{Code, Result},
    http::Origins,
    text,
};

pub(crate) struct Auth {
    platform: Arc<Platform>,
    settings: Settings,
    origins: Arc<Origins>,
    warmed_up: AtomicBool,
}

impl Auth {
    pub(crate) fn new(platform: Arc<Platform>, settings: Settings, origins: Arc<Origins>) -> Self {
        Self { platform, settings, origins, warmed_up: AtomicBool::new(false) }
    }

    fn provider(&self, name: &str) -> Result<&Provider> {
        self.choose_provider(Some(name), |_| true)
    }

    /// Among the providers that `suit` a route: the named one, else the default, else the only one.
    fn choose_provider(
        &self,
        name: Option<&str>,
        suits: impl Fn(&Provider) -> bool,
    ) -> Result<&Provider> {
        let suitable: Vec<_> = self.settings.providers.values().filter(|it| suits(it)).collect();
        let named = |name: &str| suitable.iter().find(|provider| *provider.name == *name);
        let found = match name {
            Some(name) => named(name),
            None => (self.settings.sessions.default_provider.as_deref().and_then(named))
                .or(suitable.first().filter(|_| suitable.len() == 1)),
        };
        found.copied().ok_or_else(|| {
            let choices = text::choices(suitable.iter().map(|provider| &provider.name));
            Code::UnknownProvider
                .with(format!("`provider` must be one that offers this: {choices}"))
        })
    }

    /// The public address of one of our routes.
    fn own_url(&self, path: &str) -> Result<Url> {
        let url = self.settings.public_url.as_ref().map(|url| url.with_path(path));
        url.ok_or_else(|| Code::Misconfigured.with("`public_url` is not configured"))
    }
}
