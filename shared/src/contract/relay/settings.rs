//! `[contracts.NAME.relay]`

use std::{num::NonZeroU32, time::Duration};

use alloy_primitives::{Address, Selector};
use serde::Deserialize;

use crate::{
    contract::Contract,
    platform::{
        evm::value::Checked,
        settings::{Invalid, Several, Span, ensure},
        text,
    },
};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct RelaySettings {
    forwarder: Option<Checked>,
    #[serde(default)]
    methods: Vec<String>,
    inviters: Option<Several<Checked>>,
    gas_ceiling: Option<u64>,
    per_wallet: NonZeroU32,
    in_all: NonZeroU32,
    period: Option<Span>,
    wait_for_receipt: Option<Span>,
}

pub(crate) struct Relay {
    pub(super) forwarder: Option<Address>,
    pub(super) selectors: Vec<Selector>,
    pub(super) inviters: Vec<Address>,
    pub(super) gas_ceiling: u64,
    pub(super) per_wallet: NonZeroU32,
    pub(super) in_all: NonZeroU32,
    pub(super) period: Duration,
    pub(super) wait_for_receipt: Duration,
}

impl Relay {
    pub(crate) fn new(settings: RelaySettings, contract: &Contract) -> Result<Self, Invalid> {
        let RelaySettings { forwarder, methods, inviters, .. } = settings;
        ensure(
            forwarder.is_some() || inviters.is_some(),
            "forwarder",
            "or `inviters` must be given",
        )?;
        ensure(
            forwarder.is_some() != methods.is_empty(),
            "methods",
            "and `forwarder` go together",
        )?;
        let known = &contract.interface().map_err(|error| Invalid::from_field(&error))?.methods;
        let takes_invites = known.iter().any(|method| method.is_called("inviteAccept"));
        ensure(
            inviters.is_none() || takes_invites,
            "inviters",
            "needs a contract with `inviteAccept`",
        )?;
        let mut selectors = Vec::new();
        for name in &methods {
            let before = selectors.len();
            let named = known.iter().filter(|it| it.is_called(name) && !it.only_reads());
            let named = named
                .filter(|it| !contract.kind.is_some_and(|kind| kind.is_local(it.abi.selector())));
            selectors.extend(named.map(|method| method.abi.selector()));
            let fault = format!(
                "{} is no method that the contract itself has and that changes state",
                text::quoted(name)
            );
            ensure(selectors.len() > before, "methods", &fault)?;
        }
        Ok(Self {
            forwarder: forwarder.map(|it| it.0),
            selectors,
            inviters: inviters.into_iter().flat_map(|it| it.0).map(|it| it.0).collect(),
            gas_ceiling: settings.gas_ceiling.unwrap_or(1_000_000),
            per_wallet: settings.per_wallet,
            in_all: settings.in_all,
            period: settings.period.unwrap_or(Span::days(1)).0,
            wait_for_receipt: settings.wait_for_receipt.unwrap_or(Span::secs(24)).0,
        })
    }
}
