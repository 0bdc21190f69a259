//! Metastable's vaults on Sui: their state, quotes, and unsigned transactions. It holds no key.
//!
//! Only `transaction` names the Sui crates, so a binary that does not serve it links none of them.

mod hermes;
mod ids;
mod quote;
mod rates;
mod routes;
mod settings;
mod state;
mod sui;
mod transaction;

use std::sync::Arc;

pub(crate) use self::settings::Settings;
use crate::platform::Platform;

pub(crate) struct Metastable {
    platform: Arc<Platform>,
    settings: Option<Settings>,
}

impl Metastable {
    pub(crate) fn new(platform: Arc<Platform>, settings: Option<Settings>) -> Self {
        Self { platform, settings }
    }
}

/// Access to the configured network.
#[derive(Clone, Copy)]
struct Live<'a> {
    platform: &'a Platform,
    settings: &'a Settings,
}
