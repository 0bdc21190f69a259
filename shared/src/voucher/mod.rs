//! Signs vouchers that contracts redeem. Only a campaign signs: the operator fixes the contract
//! and the fields, and the caller sets only what is listed.

mod answer;
mod bounds;
mod campaign;
mod caps;
mod field;
mod format;
mod formats;
mod issue;
pub(crate) mod merkle;
mod nonces;
mod offline;
mod order;
mod read;
mod records;
mod requirements;

use std::sync::Arc;

pub(crate) use self::{
    campaign::{Campaign, CampaignSettings},
    caps::Cap,
    issue::{Caller, Issuance},
    requirements::{Requirement, RoleSettings, TokenSettings},
};
pub use self::{offline::sign_offline, read::SignerCheck};
use crate::platform::{
    Platform,
    error::{Code, Result},
    settings::{Named, find},
};

pub(crate) struct Vouchers {
    platform: Arc<Platform>,
    campaigns: Named<Campaign>,
    turns: nonces::Turns,
}

impl Vouchers {
    pub(crate) fn new(platform: Arc<Platform>, campaigns: Named<Campaign>) -> Self {
        Self { platform, campaigns, turns: nonces::Turns::default() }
    }

    /// The names of the campaigns on the chain with this id.
    pub(crate) fn campaigns_on(&self, chain_id: u64) -> Vec<&str> {
        let on_chain = self
            .campaigns
            .values()
            .filter(|it| it.chain().is_some_and(|chain| chain.id == chain_id));
        on_chain.map(|campaign| &*campaign.name).collect()
    }

    pub(crate) fn campaign(&self, name: &str) -> Result<&Campaign> {
        find(&self.campaigns, name, "campaign", Code::UnknownCampaign)
    }
}
