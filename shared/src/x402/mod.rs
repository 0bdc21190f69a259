//! The x402 facilitator: the `exact` scheme with EIP-3009, protocol versions 1 and 2.

mod eip3009;
mod networks;
mod reason;
mod routes;
mod settings;
mod verify;
mod wire;

use std::sync::Arc;

pub(crate) use self::settings::{Settings, X402Settings};
use crate::platform::Platform;

pub(crate) struct Facilitator {
    platform: Arc<Platform>,
    settings: Settings,
}

impl Facilitator {
    pub(crate) fn new(platform: Arc<Platform>, settings: Settings) -> Self {
        Self { platform, settings }
    }
}
