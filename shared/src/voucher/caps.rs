//! The counters that an order must fit under: `supply`, `per_wallet`, and an entitlement's.

use alloy_primitives::U256;

use super::{campaign::Campaign, order::Order};
use crate::platform::{
    error::{Code, Error, Result},
    table::{Key, Refusals, Share, Table, Write},
};

#[derive(Default)]
pub(crate) struct Caps(Vec<Cap>);

pub(crate) struct Cap {
    pub(crate) share: Share,
    pub(crate) limit: U256,
    pub(crate) refusal: fn() -> Error,
}

impl Caps {
    pub(super) fn new(campaign: &Campaign, order: &Order, also: Option<Cap>) -> Self {
        let total = order.allotments.values().fold(U256::ZERO, |sum, it| sum.saturating_add(*it));
        let cap = |of: String, amount, limit: Option<U256>, refusal| {
            let share = Share { key: Key::new("tally", format!("{}{of}", campaign.name)), amount };
            Some(Cap { share, limit: limit?, refusal })
        };
        let supply = cap(String::new(), total, campaign.supply, sold_out as fn() -> Error);
        let per_wallet = order.allotments.iter().filter_map(|(holder, &tokens)| {
            cap(format!("#{holder}"), tokens, campaign.per_wallet, wallet_limit)
        });
        Self(supply.into_iter().chain(per_wallet).chain(also).collect())
    }

    pub(crate) fn shares(&self) -> Vec<Share> {
        self.0.iter().map(|cap| cap.share.clone()).collect()
    }

    pub(crate) fn writes(&self) -> Result<Vec<Write>> {
        self.0.iter().map(|cap| cap.share.take(cap.limit).ok_or_else(cap.refusal)).collect()
    }

    /// Fails if it was a cap that refused.
    pub(crate) fn check(&self, refusals: &Refusals) -> Result<()> {
        self.fail_at(|cap| refusals.includes(&cap.share.key))
    }

    /// Fails if a cap would refuse now. It sets nothing aside.
    pub(super) async fn check_room(&self, table: &Table) -> Result<()> {
        let keys: Vec<_> = self.0.iter().map(|cap| cap.share.key.clone()).collect();
        let counters = table.get_many(&keys).await?;
        self.fail_at(|cap| !cap.share.fits(&counters, cap.limit))
    }

    fn fail_at(&self, refuses: impl Fn(&Cap) -> bool) -> Result<()> {
        self.0.iter().find(|cap| refuses(cap)).map_or(Ok(()), |cap| Err((cap.refusal)()))
    }
}

fn sold_out() -> Error {
    Code::SoldOut.with("the campaign is sold out, or has fewer tokens left than were asked for")
}

fn wallet_limit() -> Error {
    Code::WalletLimit.with("this would take a wallet past the campaign's limit for each wallet")
}
