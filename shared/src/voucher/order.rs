//! A request for a voucher, checked against its campaign.

use std::collections::BTreeMap;

use alloy_primitives::U256;

use super::{
    campaign::Campaign,
    field::Fields,
    format::{Holder, Lookup},
    issue::Caller,
};
use crate::platform::{
    clock::Time,
    crypto,
    error::{Error, Result},
    http::Request,
};

pub(super) struct Order {
    /// The voucher's id. It follows from the idempotency key, so a repeat meets the first record.
    pub(super) id: String,
    /// A hash of what the caller chose, by which a repeat is told from a reuse of the key.
    pub(super) choices: String,
    /// These hold stand-ins until the lookups are answered.
    pub(super) fields: Fields,
    /// How many tokens each holder gets.
    pub(super) allotments: BTreeMap<Holder, U256>,
    pub(super) lookups: Vec<Lookup>,
}

impl Order {
    pub(super) fn read(campaign: &Campaign, request: &Request, caller: &Caller) -> Result<Self> {
        let mut chosen = campaign.chosen(&request.json()?)?;
        let wallet = caller.person.as_ref().map(|&(_, wallet)| wallet);
        wallet.map(|wallet| campaign.address_to(wallet, &mut chosen)).transpose()?;
        let fields = campaign.complete(&chosen, Time::now())?;
        campaign.check_bounds(&fields)?;
        let draft = campaign.format.voucher(&fields)?;
        let mut allotments = BTreeMap::<_, U256>::new();
        for (holder, tokens) in draft.allotments() {
            let sum = allotments.entry(holder).or_default();
            *sum = sum.saturating_add(tokens);
        }
        if campaign.per_wallet.is_some() && allotments.contains_key(&Holder::Bearer) {
            return Err(Error::bad_field(
                "recipient",
                "is missing, and the campaign limits each wallet",
            ));
        }
        // Strangers must not meet on one key.
        let person = caller.person.as_ref().map_or("", |(id, _)| id);
        let id = match (request.idempotency_key()?, &caller.payment) {
            (Some(key), None) => crypto::fingerprint(&[&campaign.name, person, key]),
            (Some(key), Some((payer, _))) => {
                crypto::fingerprint(&[&campaign.name, person, key, &payer.to_string()])
            }
            (None, Some((_, payment))) => crypto::fingerprint(&[payment, person]),
            (None, None) => crypto::random_id(),
        };
        let choices = crypto::fingerprint(&[&serde_json::Value::Object(chosen).to_string()]);
        Ok(Self { id: format!("vch_{id}"), choices, fields, lookups: draft.lookups(), allotments })
    }

    /// Starts the voucher's life anew.
    pub(super) fn renew(&mut self, campaign: &Campaign) -> Result<()> {
        if let Some(field) = campaign.format.expiry() {
            self.fields.insert(field.name.clone(), field.read(&campaign.expiry(Time::now()))?);
        }
        Ok(())
    }
}
