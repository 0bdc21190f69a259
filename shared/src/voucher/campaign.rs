//! `[campaigns.NAME]`: what may be signed, and which parts of it the caller chooses.

use std::{sync::Arc, time::Duration};

use alloy_primitives::Address;
use serde::Deserialize;
use serde_json::Value;

use super::{
    field::{Field, Fields, Origin},
    formats::Format,
};
use crate::platform::{
    clock::Time,
    error::{Error, Result},
    evm::{Chain, value::Checked},
    json::Object,
    settings::{Invalid, Name, Named, SecretName, Span, ensure, refer},
    text,
};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct CampaignSettings {
    format: String,
    chain: String,
    contract: Checked,
    signer: SecretName,
    require: Option<Vec<Requirement>>,
    #[serde(default)]
    caller_sets: Vec<String>,
    #[serde(default)]
    fields: Object,
    valid_for: Option<Span>,
    supply: Option<u64>,
    per_wallet: Option<u64>,
}

/// What a caller must show.
#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Requirement {
    ApiKey,
}

pub(crate) struct Campaign {
    pub(super) name: Name,
    pub(super) format_name: String,
    pub(super) format: Format,
    pub(super) chain: Arc<Chain>,
    pub(super) contract: Address,
    pub(super) signer: SecretName,
    pub(super) supply: Option<u64>,
    pub(super) per_wallet: Option<u64>,
    valid_for: Duration,
    fixed: Fields,
    caller_sets: Vec<String>,
}

impl Campaign {
    pub(crate) fn new(
        name: &Name,
        settings: CampaignSettings,
        chains: &Named<Arc<Chain>>,
    ) -> Result<Self, Invalid> {
        let format =
            Format::named(&settings.format).map_err(|fault| Invalid::at("format", fault))?;
        let open_to_all = settings.require.is_some_and(|required| required.is_empty());
        ensure(!open_to_all, "require", "must not be empty: anyone could have vouchers signed")?;
        let expires = format.fields.iter().any(|field| matches!(field.origin, Origin::Expiry));
        ensure(
            expires || settings.valid_for.is_none(),
            "valid_for",
            "is of no use: this format never expires",
        )?;
        let campaign = Self {
            name: name.clone(),
            format_name: settings.format,
            format,
            chain: Arc::clone(refer(chains, "chain", &settings.chain)?),
            contract: settings.contract.0,
            signer: settings.signer,
            supply: settings.supply,
            per_wallet: settings.per_wallet,
            valid_for: settings.valid_for.unwrap_or(Span::secs(15 * 60)).0,
            fixed: settings.fields,
            caller_sets: settings.caller_sets,
        };
        campaign.check_fields()?;
        Ok(campaign)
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
        self.format.fill(|field, before| match field.origin {
            Origin::Given | Origin::Optional(_) => {
                self.fixed.get(&field.name).or_else(|| chosen.get(&field.name)).cloned()
            }
            Origin::Campaign if field.name == "chainId" => Some(self.chain.id.into()),
            Origin::Campaign => Some(self.contract.to_string().into()),
            Origin::Expiry => Some((now + self.valid_for).secs().into()),
            Origin::Lookup(stand_in) => Some(stand_in(before)),
        })
    }

    /// Each field needs exactly one source.
    fn check_fields(&self) -> Result<(), Invalid> {
        for name in &self.caller_sets {
            let fault =
                |fault| Invalid::at("caller_sets", format!("{} {fault}", text::quoted(name)));
            self.settable(name).map_err(fault)?;
            if self.fixed.contains_key(name) {
                return Err(fault("is also in `fields`".to_owned()));
            }
        }
        for (name, value) in &self.fixed {
            let field =
                self.settable(name).map_err(|fault| Invalid::at(name, fault).within("fields"))?;
            field.read(value).map_err(|error| Invalid::from_field(&error).within("fields"))?;
        }
        let is_sourced = |name| self.fixed.contains_key(name) || self.caller_sets.contains(name);
        let mut given = self.format.fields.iter().filter(|it| matches!(it.origin, Origin::Given));
        if let Some(Field { name, .. }) = given.find(|field| !is_sourced(&field.name)) {
            let fault = "is missing: give it a value, or list it in `caller_sets`";
            return Err(Invalid::at(name, fault).within("fields"));
        }
        self.rehearse().map_err(|error| Invalid::from_field(&error).within("fields"))
    }

    fn settable(&self, name: &str) -> Result<&Field, String> {
        match self.format.field(name) {
            Some(field) if field.origin.is_settable() => Ok(field),
            Some(_) => Err("is assigned by the service".to_owned()),
            None => {
                let settable = self.format.fields.iter().filter(|it| it.origin.is_settable());
                let known = text::choices(settable.map(|field| &field.name));
                Err(format!("is no field of this format, which has {known}"))
            }
        }
    }

    /// When the caller chooses only addresses, the contract's rules can be tried ahead of time.
    fn rehearse(&self) -> Result<()> {
        let sample = |name: &String| {
            let address = Value::from(Address::repeat_byte(1).to_string());
            (self.format.field(name)?.kind == "address").then(|| (name.clone(), address))
        };
        match self.caller_sets.iter().map(sample).collect::<Option<Fields>>() {
            Some(chosen) => self.format.voucher(&self.complete(&chosen, Time::now())?).map(drop),
            None => Ok(()),
        }
    }
}
