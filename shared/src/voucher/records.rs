//! The area's items in the table.

use alloy_primitives::{Address, Bytes, U256};
use serde::{Deserialize, Serialize};

use super::{campaign::Campaign, field::Fields};
use crate::platform::{
    clock::Time,
    table::{Key, Record, Write},
};

/// A voucher that was handed out. It is kept for good.
#[derive(Serialize, Deserialize)]
pub(super) struct Issued {
    pub(super) id: String,
    pub(super) campaign: String,
    pub(super) format: String,
    /// As JSON text: a DynamoDB map would lose their order.
    #[serde(with = "crate::platform::json::as_text")]
    pub(super) fields: Fields,
    pub(super) signature: Bytes,
    pub(super) choices: String,
    pub(super) issued_at: Time,
    /// The id of the API key that asked.
    pub(super) issued_to: String,
}

impl Record for Issued {}

impl Issued {
    pub(super) fn key(id: &str) -> Key {
        Key::new("voucher", id)
    }

    pub(super) fn create(&self) -> Write {
        Write::create(Self::key(&self.id), self)
    }
}

/// The tokens issued so far by a campaign, or by a campaign to one wallet.
#[derive(Serialize, Deserialize)]
pub(super) struct Tally {
    tokens: u64,
}

impl Record for Tally {}

impl Tally {
    pub(super) fn of_campaign(campaign: &Campaign) -> Key {
        Key::new("tally", &campaign.name)
    }

    pub(super) fn of_wallet(campaign: &Campaign, wallet: Address) -> Key {
        Key::new("tally", format!("{}#{wallet}", campaign.name))
    }

    /// Refused if the total would pass the cap; `None` if these tokens alone do.
    pub(super) fn add(key: Key, tokens: U256, cap: u64) -> Option<Write> {
        let tokens = u64::try_from(tokens).ok()?;
        let write = Write::update::<Self>(key).add("tokens", tokens);
        let write = write.only_if("attribute_not_exists(#tokens) OR #tokens <= :room");
        Some(write.with("room", cap.checked_sub(tokens)?))
    }
}

/// The last nonce we gave out to one holder on one contract, whichever campaign it was for.
#[derive(Serialize, Deserialize)]
pub(super) struct LastNonce {
    pub(super) nonce: U256,
}

impl Record for LastNonce {}

impl LastNonce {
    pub(super) fn key(campaign: &Campaign, holder: &str) -> Key {
        Key::new("nonce", format!("{}#{}#{holder}", campaign.chain.id, campaign.contract))
    }

    /// Refused unless the counter is still as it was read.
    pub(super) fn advance(key: Key, read: Option<U256>, nonce: U256) -> Write {
        let write = Write::put(key, &Self { nonce });
        match read {
            Some(read) => write.only_if("#nonce = :read").with("read", read),
            None => write.only_if("attribute_not_exists(pk)"),
        }
    }
}
