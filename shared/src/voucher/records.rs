//! The area's items in the table.

use alloy_primitives::{Address, Bytes, U256};
use serde::{Deserialize, Serialize};

use super::{
    campaign::{Campaign, Target},
    field::Fields,
    format::{Holder, Voucher},
    formats::{self, Definition},
};
use crate::platform::{
    clock::Time,
    error::Result,
    events, json,
    table::{Index, Key, Write, record},
};

/// A voucher that was handed out. It is kept for good, and needs no campaign to be read.
#[derive(Serialize, Deserialize)]
pub(crate) struct Issued {
    pub(super) id: String,
    pub(super) campaign: String,
    pub(super) format: String,
    // As JSON text: a DynamoDB map would lose their order.
    #[serde(with = "json::as_text")]
    pub(super) definition: Option<Definition>,
    #[serde(with = "json::as_text")]
    pub(super) fields: Fields,
    pub(super) chain_id: Option<u64>,
    pub(super) signer: Address,
    pub(super) signature: Bytes,
    pub(super) choices: String,
    pub(super) issued_at: Time,
    pub(super) expires_at: Option<Time>,
    /// Who asked: the ids of the person, the payment and the API key, of those that were required.
    pub(super) issued_to: String,
    /// When an endpoint took it, for a format that is posted.
    pub(super) delivered_at: Option<Time>,
}

record!(Issued, stored_issued);

/// Lists a voucher under a further recipient, as an item can be in only one list of an index.
#[derive(Serialize, Deserialize)]
struct AlsoFor {}

record!(AlsoFor, stored_also_for);

impl Issued {
    pub(super) fn key(id: &str) -> Key {
        Key::new("voucher", id)
    }

    /// The name under which an index lists the vouchers of a campaign or a holder.
    pub(super) fn list(of: impl std::fmt::Display) -> String {
        format!("voucher#{of}")
    }

    pub(super) fn voucher(&self) -> Result<Box<dyn Voucher>> {
        (formats::find(&self.format, self.definition.as_ref())?.read)(&self.fields)
    }

    pub(super) fn first_wallet(&self) -> Result<Option<Address>> {
        let wallet =
            |(holder, _)| if let Holder::Wallet(address) = holder { Some(address) } else { None };
        Ok(self.voucher()?.allotments().into_iter().find_map(wallet))
    }

    pub(super) fn create(&self, holders: impl IntoIterator<Item = Holder>) -> Vec<Write> {
        let (key, at) = (Self::key(&self.id), self.issued_at);
        let mut own = Some(Write::create(key.clone(), self).listed(
            Index::Group,
            Self::list(&self.campaign),
            at,
        ));
        let listed = holders.into_iter().filter(|holder| *holder != Holder::Bearer).map(|holder| {
            let write = own.take().unwrap_or_else(|| Write::put(key.child(holder), &AlsoFor {}));
            write.listed(Index::Owner, Self::list(holder), at)
        });
        let mut writes: Vec<_> = listed.collect();
        writes.extend(own);
        // Without the signature: the event may travel further than the voucher should.
        let Self { id, campaign, format, issued_to, fields, .. } = self;
        let data = serde_json::json!({ "id": id, "campaign": campaign, "format": format, "issued_to": issued_to, "fields": fields });
        writes.extend(events::own("voucher.issued", id, &data));
        writes
    }

    pub(super) fn mark_delivered(&mut self) -> Write {
        self.delivered_at = Some(Time::now());
        Write::update::<Self>(Self::key(&self.id)).set("delivered_at", self.delivered_at)
    }
}

/// The last nonce we gave out to one holder on one contract, whichever campaign it was for.
#[derive(Serialize, Deserialize)]
pub(super) struct LastNonce {
    pub(super) nonce: U256,
}

record!(LastNonce, stored_last_nonce);

impl LastNonce {
    pub(super) fn key(campaign: &Campaign, holder: impl std::fmt::Display) -> Key {
        match &campaign.target {
            Target::Contract { chain, address } => {
                Key::new("nonce", format!("{}#{address}#{holder}", chain.id))
            }
            Target::Endpoint(_) => Key::new("nonce", format!("clock#{holder}")),
        }
    }

    /// Refused unless the counter is still as it was read.
    pub(super) fn advance(key: Key, read: Option<U256>, nonce: U256) -> Write {
        Write::put(key, &Self { nonce }).only_if_unchanged("nonce", read)
    }
}
