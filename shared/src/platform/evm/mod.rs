//! EVM chains: their nodes, and the values that go to them.

pub(crate) mod abi;
mod chain;
pub(crate) mod intercoin;
mod key;
pub(crate) mod le7el;
pub(crate) mod relayer;
mod rpc;
pub(crate) mod signature;
pub mod value;

use alloy_primitives::{Address, Bytes, U256};
use serde_json::{Value, json};

pub use self::key::SigningKey;
pub(crate) use self::{
    chain::{Chain, ChainSettings},
    key::Keyring,
    rpc::{Answer, Log, Query, Receipt},
};
use super::json::extended;

/// A transaction for a wallet to sign.
#[derive(Debug, Clone)]
pub(crate) struct Transaction {
    /// Set when the contract takes the transaction from this address only.
    pub(crate) from: Option<Address>,
    pub(crate) to: Address,
    pub(crate) data: Bytes,
    pub(crate) value: U256,
}

impl Transaction {
    pub(crate) fn new(to: Address, call: &impl alloy_sol_types::SolCall) -> Self {
        Self::raw(to, call.abi_encode().into())
    }

    pub(crate) fn raw(to: Address, data: Bytes) -> Self {
        Self { from: None, to, data, value: U256::ZERO }
    }

    pub(crate) fn from(self, sender: Address) -> Self {
        Self { from: Some(sender), ..self }
    }

    pub(crate) fn paying(self, value: U256) -> Self {
        Self { value, ..self }
    }

    /// `value` is in decimal, like every other amount we give.
    pub(crate) fn to_json(&self, chain_id: u64) -> Value {
        let (to, value) = (self.to.to_string(), self.value.to_string());
        let json = json!({ "chainId": chain_id, "to": to, "data": self.data, "value": value });
        extended(json, [("from", self.from.map(|from| from.to_string().into()))])
    }
}

/// An estimate plus a fifth, since the state may change before the transaction is mined.
pub(crate) fn with_margin(gas: u64) -> u64 {
    gas.saturating_add(gas / 5)
}
