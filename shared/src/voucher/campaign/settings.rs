//! `[campaigns.NAME]`

use std::{collections::BTreeMap, sync::Arc};

use alloy_dyn_abi::DynSolType;
use alloy_primitives::{Address, U256};
use serde::Deserialize;

use super::{Campaign, Target};
use crate::{
    platform::{
        error::Result,
        evm::{
            Chain,
            value::{Amount, Checked},
        },
        json::Object,
        settings::{
            Invalid, Moment, Name, Named, SafeUrl, SecretName, Span, ensure, refer, required,
        },
        text,
    },
    voucher::{
        bounds::{Bounds, BoundsSettings},
        field::{Field, Origin},
        format::{Format, Holder},
        formats::{self, Definition, Eip712Settings},
        requirements::{Requirements, RoleSettings, TokenSettings},
    },
};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct CampaignSettings<Payment> {
    format: String,
    chain: Option<String>,
    contract: Option<Checked>,
    endpoint: Option<SafeUrl>,
    eip712: Option<Eip712Settings>,
    signer: SecretName,
    #[serde(default)]
    pub(crate) require: Requirements,
    /// Read here, and understood by whoever takes the payment.
    pub(crate) payment: Option<Payment>,
    pub(crate) role: Option<RoleSettings>,
    pub(crate) token: Option<TokenSettings>,
    #[serde(default)]
    caller_sets: Vec<String>,
    #[serde(default)]
    fields: Object,
    #[serde(default)]
    bounds: BTreeMap<String, BoundsSettings>,
    valid_for: Option<Span>,
    opens_at: Option<Moment>,
    closes_at: Option<Moment>,
    supply: Option<Amount>,
    per_wallet: Option<Amount>,
    #[serde(default)]
    estimate_gas: bool,
    gas_ceiling: Option<u64>,
}

/// DynamoDB counts exactly to 38 digits.
const LARGEST_CAP: u128 = 10u128.pow(37);

impl Campaign {
    pub(crate) fn new<P>(
        name: &Name,
        mut settings: CampaignSettings<P>,
        chains: &Named<Arc<Chain>>,
    ) -> Result<Self, Invalid> {
        let (format, definition, target) = Self::aim(&mut settings, chains)?;

        let expires = format.expiry().is_some() || settings.valid_for.is_none();
        ensure(expires, "valid_for", "is of no use: this format never expires")?;
        let (opens_at, closes_at) =
            (settings.opens_at.map(|it| it.0), settings.closes_at.map(|it| it.0));
        ensure(
            closes_at.is_none() || opens_at < closes_at,
            "closes_at",
            "must be after `opens_at`",
        )?;
        let cap = |key, cap: Option<Amount>| {
            ensure(
                cap.is_none_or(|cap| cap.0 <= U256::from(LARGEST_CAP)),
                key,
                "must be at most 10^37",
            )?;
            Ok(cap.map(|cap| cap.0))
        };
        let mut bounds = BTreeMap::new();
        for (name, limits) in settings.bounds {
            let field = format.field(&name).filter(|_| settings.caller_sets.contains(&name));
            let field = field
                .ok_or_else(|| Invalid::at(&name, "is not in `caller_sets`").within("bounds"))?;
            let limits =
                Bounds::new(limits, field).map_err(|it| it.within(&name).within("bounds"))?;
            bounds.insert(name, limits);
        }
        let mut campaign = Self {
            name: name.clone(),
            format_name: settings.format,
            format,
            definition,
            target,
            signer: settings.signer,
            supply: cap("supply", settings.supply)?,
            per_wallet: cap("per_wallet", settings.per_wallet)?,
            gas_ceiling: settings.gas_ceiling.or(settings.estimate_gas.then_some(u64::MAX)),
            valid_for: settings.valid_for.unwrap_or(Span::secs(15 * 60)).0,
            opens_at,
            closes_at,
            fixed: settings.fields,
            caller_sets: settings.caller_sets,
            recipient: None,
            bounds,
        };
        if settings.require.is_personal() {
            campaign.find_recipient()?;
        }
        campaign.check_fields()?;
        Ok(campaign)
    }

    /// The format, and where its vouchers go.
    fn aim<P>(
        settings: &mut CampaignSettings<P>,
        chains: &Named<Arc<Chain>>,
    ) -> Result<(Format, Option<Definition>, Target), Invalid> {
        let contract = |settings: &CampaignSettings<P>| {
            ensure(
                settings.endpoint.is_none(),
                "endpoint",
                "is for a format that is not on a chain",
            )?;
            let chain = refer(chains, "chain", required(settings.chain.as_ref(), "chain")?)?;
            Ok((Arc::clone(chain), required(settings.contract, "contract")?.0))
        };
        if settings.format == formats::EIP712 {
            let (chain, address) = contract(settings)?;
            let definition = Definition::for_campaign(
                required(settings.eip712.take(), "eip712")?,
                chain.id,
                address,
            );
            let format = formats::find(&settings.format, Some(&definition));
            let format = format.map_err(|error| Invalid::from_field(&error).within("eip712"))?;
            return Ok((format, Some(definition), Target::Contract { chain, address }));
        }
        ensure(settings.eip712.is_none(), "eip712", "is for the format `eip712`")?;
        let format =
            formats::find(&settings.format, None).map_err(|it| Invalid::from_field(&it))?;
        if format.on_chain {
            let (chain, address) = contract(settings)?;
            return Ok((format, None, Target::Contract { chain, address }));
        }
        let unused = settings.chain.is_none() && settings.contract.is_none();
        ensure(
            unused,
            "format",
            "is not on a chain: give `endpoint`, and no `chain` or `contract`",
        )?;
        Ok((format, None, Target::Endpoint(required(settings.endpoint.take(), "endpoint")?)))
    }

    /// The recipient is the field whose address the tokens go to, so each is tried.
    fn find_recipient(&mut self) -> Result<(), Invalid> {
        let wallet = Address::repeat_byte(2);
        let receives = |field: &&Field| {
            let sample = self.format.fill(|it, _| match self.fixed.get(&it.name) {
                _ if it.name == field.name => Some(it.holding(wallet)),
                Some(fixed) => Some(fixed.clone()),
                None => matches!(
                    it.origin,
                    Origin::Given | Origin::Campaign | Origin::Expiry | Origin::Lookup(_)
                )
                .then(|| it.sample()),
            });
            let voucher = sample.and_then(|fields| (self.format.read)(&fields));
            voucher.is_ok_and(|it| it.allotments().iter().any(|it| it.0 == Holder::Wallet(wallet)))
        };
        let open =
            |field: &&Field| field.origin.is_settable() && !self.fixed.contains_key(&field.name);
        let name = self.format.fields.iter().filter(open).find(receives).map(|it| it.name.clone());
        let fault =
            "needs a format with a wallet as its recipient, and that field left out of `fields`";
        let name = name.ok_or_else(|| Invalid::at("require", fault))?;
        if !self.caller_sets.contains(&name) {
            self.caller_sets.push(name.clone());
        }
        self.recipient = Some(name);
        Ok(())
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
        self.check_fixed().map_err(|invalid| invalid.within("fields"))
    }

    fn check_fixed(&self) -> Result<(), Invalid> {
        for (name, value) in &self.fixed {
            let field = self.settable(name).map_err(|fault| Invalid::at(name, fault))?;
            ensure(
                !matches!(field.origin, Origin::Fresh(_)),
                name,
                "must differ for each voucher",
            )?;
            field.read(value).map_err(|error| Invalid::from_field(&error))?;
        }
        let is_sourced = |name| self.fixed.contains_key(name) || self.caller_sets.contains(name);
        let mut given = self.format.fields.iter().filter(|it| matches!(it.origin, Origin::Given));
        if let Some(Field { name, .. }) = given.find(|field| !is_sourced(&field.name)) {
            return Err(Invalid::at(
                name,
                "is missing: give it a value, or list it in `caller_sets`",
            ));
        }
        // When the caller chooses only addresses, the contract's rules can be tried ahead of time.
        let mut chosen = self.caller_sets.iter().filter_map(|name| self.format.field(name));
        if chosen.all(|field| field.kind == Some(DynSolType::Address)) {
            let rehearsal = self.sample().and_then(|fields| self.format.voucher(&fields));
            rehearsal.map_err(|error| Invalid::from_field(&error))?;
        }
        Ok(())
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
}
