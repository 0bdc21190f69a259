//! Merkle rounds: lists of claims that need no signature, only a root on the contract.

mod publish;
mod records;
mod routes;
mod tree;

use std::sync::Arc;

use alloy_primitives::{Address, U256};
use alloy_sol_types::sol;
use serde::Deserialize;
use serde_json::{Value, json};

use self::records::Round;
pub use self::{
    publish::Publication,
    tree::{Entry, Tree},
};
use crate::platform::{
    Platform,
    error::{Code, Result},
    evm::{Chain, Transaction, value::Checked},
    settings::{Invalid, Named, find, refer},
};

sol! {
    function claim(uint256 index, address account, uint256 amount, bytes32[] proof);
    /// LE7EL's. The type of `round` is inferred from its README.
    function adminSetNewRound(uint256 round, bytes32 root, bytes32 ipfsCid);
}

/// `[merkle.NAME]`
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct DistributorSettings {
    chain: String,
    contract: Checked,
}

pub(crate) struct Distributor {
    chain_id: u64,
    contract: Address,
}

impl Distributor {
    pub(crate) fn new(
        settings: &DistributorSettings,
        chains: &Named<Arc<Chain>>,
    ) -> Result<Self, Invalid> {
        Ok(Self {
            chain_id: refer(chains, "chain", &settings.chain)?.id,
            contract: settings.contract.0,
        })
    }

    /// The round, and the transaction by which the contract's owner opens it.
    fn describe(&self, round: &Round) -> Value {
        let call =
            adminSetNewRoundCall::from((U256::from(round.number), round.root, round.ipfs_cid));
        json!({
            "round": round.number,
            "root": round.root,
            "entries": round.entries,
            "total": round.total.to_string(),
            "published_at": round.published_at.secs(),
            "transaction": Transaction::new(self.contract, &call).to_json(self.chain_id),
        })
    }
}

pub(crate) struct Rounds {
    platform: Arc<Platform>,
    distributors: Named<Distributor>,
}

impl Rounds {
    pub(crate) fn new(platform: Arc<Platform>, distributors: Named<Distributor>) -> Self {
        Self { platform, distributors }
    }

    fn distributor(&self, name: &str) -> Result<&Distributor> {
        find(&self.distributors, name, "`[merkle]` section", Code::NotFound)
    }
}
