//! `supply` and `per_wallet`: the counters that an order must fit under.

use alloy_primitives::U256;

use super::{campaign::Campaign, order::Order, records::Tally};
use crate::platform::{
    error::{Code, Error, Result},
    table::{Key, Refusals, Write},
};

pub(super) struct Caps(Vec<Cap>);

struct Cap {
    key: Key,
    write: Write,
    refusal: fn() -> Error,
}

impl Caps {
    pub(super) fn new(campaign: &Campaign, order: &Order) -> Result<Self> {
        let total = order.allotments.values().fold(U256::ZERO, |sum, it| sum.saturating_add(*it));
        let cap = |key: Key, tokens, limit, refusal: fn() -> Error| {
            let write = Tally::add(key.clone(), tokens, limit).ok_or_else(refusal)?;
            Ok(Cap { key, write, refusal })
        };
        let supply =
            campaign.supply.map(|limit| cap(Tally::of_campaign(campaign), total, limit, sold_out));
        let per_wallet = order.allotments.iter().filter_map(|(&holder, &tokens)| {
            Some(cap(
                Tally::of_holder(campaign, holder),
                tokens,
                campaign.per_wallet?,
                wallet_limit,
            ))
        });
        supply.into_iter().chain(per_wallet).collect::<Result<_>>().map(Self)
    }

    pub(super) fn writes(&self) -> impl Iterator<Item = Write> {
        self.0.iter().map(|cap| cap.write.clone())
    }

    /// Fails if it was a cap that refused.
    pub(super) fn check(&self, refusals: &Refusals) -> Result<()> {
        self.0
            .iter()
            .find(|cap| refusals.includes(&cap.key))
            .map_or(Ok(()), |cap| Err((cap.refusal)()))
    }
}

fn sold_out() -> Error {
    Code::SoldOut.with("the campaign is sold out, or has fewer tokens left than were asked for")
}

fn wallet_limit() -> Error {
    Code::WalletLimit.with("this would take a wallet past the campaign's limit for each wallet")
}
