//! x402 payments by the `exact` scheme with EIP-3009, in protocol versions 1 and 2: a facilitator,
//! a paywall and a client.

mod checkout;
mod claim;
pub mod client;
mod eip3009;
mod networks;
mod offers;
mod outcome;
mod paywall;
mod reason;
mod record;
mod routes;
mod settings;
mod settle;
mod sweep;
mod verify;
mod wire;

use std::sync::Arc;

pub(crate) use self::{
    checkout::{Checkout, Standing},
    offers::{Offers, PriceSettings},
    paywall::PaidSettings,
    settings::{Settings, X402Settings},
};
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
