//! `[contracts.NAME]`

use std::{
    collections::BTreeMap,
    path::Path,
    sync::{Arc, OnceLock},
};

use alloy_primitives::Address;
use serde::Deserialize;

use super::{
    interface::Interface,
    kinds::Kind,
    relay::{Relay, RelaySettings},
};
use crate::platform::{
    error::{Error, Result},
    evm::{Chain, value::Checked},
    http::Endpoint,
    settings::{Invalid, Named, ensure, refer},
};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ContractSettings {
    chain: String,
    address: Checked,
    kind: Option<&'static Kind>,
    abi: Option<Abi>,
    #[serde(default)]
    require_api_key: bool,
    gas_ceiling: Option<u64>,
    subgraph: Option<Endpoint>,
    #[serde(default)]
    queries: BTreeMap<String, String>,
    relay: Option<RelaySettings>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "must be the name of a JSON file, or a list of signatures")]
enum Abi {
    File(String),
    Signatures(Vec<String>),
}

pub(crate) struct Contract {
    pub(super) chain: Arc<Chain>,
    pub(super) address: Address,
    pub(super) kind: Option<&'static Kind>,
    pub(super) require_api_key: bool,
    pub(super) gas_ceiling: Option<u64>,
    pub(super) subgraph: Option<Endpoint>,
    pub(super) queries: BTreeMap<String, String>,
    pub(super) relay: Option<Relay>,
    /// A kind's is read on first use, which spares every other function's cold start.
    interface: OnceLock<Result<Interface, String>>,
}

impl Contract {
    /// An ABI's file is looked for in `folder`.
    pub(crate) fn new(
        settings: ContractSettings,
        chains: &Named<Arc<Chain>>,
        folder: &Path,
    ) -> Result<Self, Invalid> {
        let ContractSettings { kind, abi, subgraph, queries, .. } = settings;
        ensure(kind.is_some() != abi.is_some(), "kind", "or else `abi` must be given")?;
        ensure(subgraph.is_some() || queries.is_empty(), "queries", "needs `subgraph`")?;
        let own = abi.map(|abi| match abi {
            Abi::File(file) => {
                Interface::load(&folder.join(&file)).map_err(|it| format!("{file}: {it}"))
            }
            Abi::Signatures(lines) => Interface::parse(lines.iter().map(String::as_str)),
        });
        let own = own.transpose().map_err(|fault| Invalid::at("abi", fault))?;
        let mut contract = Self {
            chain: Arc::clone(refer(chains, "chain", &settings.chain)?),
            address: settings.address.0,
            require_api_key: settings.require_api_key,
            gas_ceiling: settings.gas_ceiling,
            interface: own.map_or_else(OnceLock::new, |own| Ok(own).into()),
            relay: None,
            kind,
            subgraph,
            queries,
        };
        let has_key = !contract.chain.relaying.keys.is_empty();
        ensure(
            has_key || settings.relay.is_none(),
            "relay",
            "needs a `relayer` on the contract's chain",
        )?;
        let relay = settings.relay.map(|relay| Relay::new(relay, &contract));
        contract.relay = relay.transpose().map_err(|invalid| invalid.within("relay"))?;
        Ok(contract)
    }

    pub(super) fn interface(&self) -> Result<&Interface> {
        let lines = || self.kind.into_iter().flat_map(|kind| kind.lines());
        let read = self.interface.get_or_init(|| Interface::parse(lines()));
        read.as_ref().map_err(|fault| Error::internal(fault.clone()))
    }
}
