//! Signs people in and keeps their tokens. The browser holds a random id and never a token.

mod cookies;
mod jwt;
mod provider;
mod records;
mod renewal;
mod return_to;
mod routes;
mod session;
mod settings;

use std::sync::Arc;

use self::provider::Provider;
pub(crate) use self::settings::{ProviderSettings, SessionSettings, Settings};
use crate::platform::{
    Platform,
    error::{Code, Result},
    text,
};

pub(crate) struct Auth {
    platform: Arc<Platform>,
    settings: Settings,
}

impl Auth {
    pub(crate) fn new(platform: Arc<Platform>, settings: Settings) -> Self {
        Self { platform, settings }
    }

    /// The named provider, or without a name the only one.
    fn provider(&self, name: Option<&str>) -> Result<&Provider> {
        let providers = &self.settings.providers;
        let found = match name {
            Some(name) => providers.get(name),
            None => providers.values().next().filter(|_| providers.len() == 1),
        };
        found.ok_or_else(|| {
            let choices = text::choices(providers.keys());
            Code::UnknownProvider.with(format!("`provider` must name a provider: {choices}"))
        })
    }
}
