//! What may be signed, and which parts of it the caller chooses.

mod settings;

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use alloy_primitives::{Address, U256};

pub(crate) use self::settings::CampaignSettings;
use super::{
    bounds::Bounds,
    field::{Field, Fields, Origin},
    format::Format,
    formats::Definition,
};
use crate::platform::{
    clock::Time,
    error::{Code, Error, Result},
    evm::Chain,
    json::Object,
    settings::{Name, SafeUrl, SecretName},
    text,
};

pub(crate) struct Campaign {
    pub(crate) name: Name,
    pub(super) format_name: String,
    pub(super) format: Format,
    pub(super) definition: Option<Definition>,
    pub(super) target: Target,
    pub(super) signer: SecretName,
    pub(super) supply: Option<U256>,
    pub(super) per_wallet: Option<U256>,
    /// Set if answers are to carry a gas estimate.
    pub(super) gas_ceiling: Option<u64>,
    valid_for: Duration,
    opens_at: Option<Time>,
    closes_at: Option<Time>,
    fixed: Fields,
    caller_sets: Vec<String>,
    /// The field that gets the proven wallet, if the campaign is for signed-in people.
    recipient: Option<String>,
    bounds: BTreeMap<String, Bounds>,
}

/// Where a campaign's vouchers go.
pub(super) enum Target {
    Contract { chain: Arc<Chain>, address: Address },
    Endpoint(SafeUrl),
}

impl Campaign {
    pub(crate) fn chain(&self) -> Option<&Chain> {
        if let Target::Contract { chain, .. } = &self.target { Some(chain) } else { None }
    }

    pub(super) fn check_open(&self, now: Time) -> Result<()> {
        match (self.opens_at, self.closes_at) {
            (Some(opens), _) if now < opens => {
                Err(Code::NotOpen.with(format!("the campaign opens at {opens}")))
            }
            (_, Some(closes)) if now >= closes => {
                Err(Code::NotOpen.with(format!("the campaign closed at {closes}")))
            }
            _ => Ok(()),
        }
    }

    /// Makes the proven wallet the recipient, which the caller may repeat but not change.
    pub(super) fn address_to(&self, wallet: Address, chosen: &mut Fields) -> Result<()> {
        let Some(field) = self.recipient.as_ref().and_then(|name| self.format.field(name)) else {
            return Ok(());
        };
        let own = field.holding(wallet);
        match chosen.insert(field.name.clone(), own.clone()) {
            Some(other) if other != own => {
                Err(Error::bad_field(&field.name, "must be your proven wallet"))
            }
            _ => Ok(()),
        }
    }

    /// The caller's fields in canonical form. A field that is not theirs to set is refused.
    pub(super) fn chosen(&self, body: &Object) -> Result<Fields> {
        if let Some(stray) = body.keys().find(|name| !self.caller_sets.contains(name)) {
            let theirs = text::choices(&self.caller_sets);
            return Err(Error::bad_field(
                stray,
                format!("may not be set; the caller sets {theirs}"),
            ));
        }
        let given = self.format.fields.iter().filter_map(|it| Some((it, body.get(&it.name)?)));
        given.map(|(field, value)| Ok((field.name.clone(), field.read(value)?))).collect()
    }

    /// Every field of a voucher issued at `now`, with stand-ins for what the chain must tell.
    pub(super) fn complete(&self, chosen: &Fields, now: Time) -> Result<Fields> {
        self.format.fill(|field, before| match (field.origin, &self.target) {
            (Origin::Campaign, Target::Contract { chain, .. }) if field.name == "chainId" => {
                Some(chain.id.into())
            }
            (Origin::Campaign, Target::Contract { address, .. }) => {
                Some(address.to_string().into())
            }
            (Origin::Expiry, _) => Some(self.expiry(now)),
            (Origin::Lookup(stand_in), _) => Some(stand_in(before)),
            _ => self.fixed.get(&field.name).or_else(|| chosen.get(&field.name)).cloned(),
        })
    }

    pub(super) fn expiry(&self, issued_at: Time) -> serde_json::Value {
        (issued_at + self.valid_for).secs().into()
    }

    /// Defaults are held to the bounds too: leaving a field out must not get around them.
    pub(super) fn check_bounds(&self, fields: &Fields) -> Result<()> {
        let bounded =
            self.bounds.iter().filter_map(|(name, bounds)| Some((name, bounds, fields.get(name)?)));
        bounded.into_iter().try_for_each(|(name, bounds, value)| bounds.check(name, value))
    }

    /// The fields of a voucher that some caller might ask for.
    pub(super) fn sample(&self) -> Result<Fields> {
        let needed = self.format.fields.iter().filter(|it| self.needs_from_caller(it));
        let chosen = needed.map(|field| {
            let within = self.bounds.get(&field.name).and_then(Bounds::sample);
            let within =
                within.map(|it| if field.sample().is_array() { vec![it].into() } else { it });
            (field.name.clone(), within.unwrap_or_else(|| field.sample()))
        });
        self.complete(&chosen.collect(), Time::now())
    }

    fn needs_from_caller(&self, field: &Field) -> bool {
        matches!(field.origin, Origin::Given) && self.caller_sets.contains(&field.name)
    }
}
