//! Joins the areas: an event grants an entitlement, a signed-in person proves a wallet, and a
//! campaign asks for any of these, or for a payment, before it signs.

mod claims;
mod conditions;
mod gate;
mod granting;
mod grants;
mod holding;
mod issue;
mod rule;
mod siwe;
mod wallet;

use std::sync::Arc;

use serde_json::{Value, value::RawValue};

pub(crate) use self::{
    gate::Gate,
    rule::{Rule, RuleSettings, Surroundings},
};
use crate::{
    auth::Auth,
    platform::{Platform, clock::Time, error::Result, evm::Chain, http::Origins, settings::Named},
    voucher::Vouchers,
    webhook::Inbox,
    x402::Facilitator,
};

pub(crate) struct Journey {
    pub(crate) platform: Arc<Platform>,
    pub(crate) auth: Arc<Auth>,
    pub(crate) inbox: Arc<Inbox>,
    pub(crate) vouchers: Arc<Vouchers>,
    pub(crate) facilitator: Arc<Facilitator>,
    pub(crate) origins: Arc<Origins>,
    pub(crate) chains: Named<Arc<Chain>>,
    /// One for each campaign.
    pub(crate) gates: Named<Gate>,
    pub(crate) rules: Named<Rule>,
}

impl Journey {
    pub(crate) async fn work(&self, batch: &RawValue, deadline: Time) -> Result<Value> {
        self.inbox.work(self, batch, deadline).await
    }
}
