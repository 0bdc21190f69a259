//! Signs vouchers that contracts redeem. Only a campaign signs: the operator fixes the contract
//! and the fields, and the caller sets only what is listed.

mod campaign;
mod field;
mod formats;
mod issue;
mod nonces;
mod offline;
mod order;
mod records;

use std::sync::Arc;

pub(crate) use self::campaign::{Campaign, CampaignSettings};
pub use self::offline::sign_offline;
use crate::platform::{
    Platform,
    error::{Code, Result},
    settings::Named,
    text,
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

    fn campaign(&self, name: &str) -> Result<&Campaign> {
        self.campaigns.get(name).ok_or_else(|| {
            Code::UnknownCampaign.with(format!("no campaign is named {}", text::quoted(name)))
        })
    }
}
