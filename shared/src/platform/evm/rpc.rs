//! The JSON-RPC messages we exchange with a node.

use alloy_primitives::{Address, B256, Bytes, LogData, U64, U256};
use alloy_sol_types::{SolCall, SolValue};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::{Value, json};

use super::Transaction;
use crate::platform::error::{Code, Error, Result};

#[derive(Clone)]
pub(crate) struct Query {
    method: &'static str,
    params: Value,
}

impl Query {
    pub(crate) fn new(method: &'static str, params: Value) -> Self {
        Self { method, params }
    }

    /// Runs the transaction on the latest block, without sending it.
    pub(crate) fn call(transaction: &Transaction) -> Self {
        Self::new("eth_call", json!([call_object(transaction), "latest"]))
    }

    pub(crate) fn estimate(transaction: &Transaction) -> Self {
        Self::new("eth_estimateGas", json!([call_object(transaction)]))
    }

    pub(crate) fn view(contract: Address, call: &impl SolCall) -> Self {
        Self::call(&Transaction::new(contract, call))
    }

    pub(crate) fn block_number() -> Self {
        Self::new("eth_blockNumber", json!([]))
    }

    pub(crate) fn receipt(hash: B256) -> Self {
        Self::new("eth_getTransactionReceipt", json!([hash]))
    }

    pub(super) fn send(raw: &Bytes) -> Self {
        Self::new("eth_sendRawTransaction", json!([raw]))
    }

    pub(crate) fn code(address: Address) -> Self {
        Self::new("eth_getCode", json!([address, "latest"]))
    }

    pub(super) fn to_json(&self, id: usize) -> Value {
        json!({ "jsonrpc": "2.0", "id": id, "method": self.method, "params": self.params })
    }
}

fn call_object(transaction: &Transaction) -> Value {
    let Transaction { from, to, data, value } = transaction;
    // Some nodes refuse a null or zero member where they would take an absent one.
    let members = [
        ("from", from.map(|from| json!(from))),
        ("to", Some(json!(to))),
        ("data", Some(json!(data))),
        ("value", (*value != U256::ZERO).then(|| json!(value))),
    ];
    members.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Receipt {
    pub(crate) transaction_hash: B256,
    pub(crate) block_number: U64,
    status: U64,
    pub(crate) logs: Vec<Log>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Log {
    pub(crate) address: Address,
    pub(crate) topics: Vec<B256>,
    pub(crate) data: Bytes,
    pub(crate) transaction_hash: Option<B256>,
}

impl Receipt {
    pub(crate) fn succeeded(&self) -> bool {
        self.status == U64::ONE
    }
}

impl Log {
    pub(crate) fn is(&self, event: &LogData) -> bool {
        self.topics == event.topics() && self.data == event.data
    }
}

/// The node's answer to one query.
#[derive(Deserialize)]
pub(crate) struct Answer {
    pub(super) id: usize,
    #[serde(default)]
    result: Value,
    error: Option<Failure>,
}

#[derive(Deserialize)]
struct Failure {
    code: i64,
    #[serde(default)]
    message: String,
    #[serde(default)]
    data: Value,
}

impl Failure {
    /// Whether the contract said no, as opposed to the node. Only geth's code 3 is a convention;
    /// other nodes, and other halts, are told by their wording.
    fn is_revert(&self) -> bool {
        const WORDS: [&str; 7] = [
            "revert",
            "insufficient funds",
            "evm error",
            "invalid opcode",
            "invalid jump",
            "out of gas",
            "stack underflow",
        ];
        let words = format!("{} {}", self.message, self.data.as_str().unwrap_or_default());
        let words = words.to_lowercase();
        self.code == 3 || WORDS.iter().any(|word| words.contains(word))
    }
}

impl Answer {
    /// Whether another node might do better.
    pub(super) fn is_fault(&self) -> bool {
        self.error.as_ref().is_some_and(|failure| !failure.is_revert())
    }

    /// What the contract reverted with. Some nodes put it one level down.
    pub(crate) fn revert_data(&self) -> Bytes {
        let data =
            self.error.as_ref().map(|failure| failure.data.get("data").unwrap_or(&failure.data));
        let text = data.and_then(Value::as_str).and_then(|text| text.split(' ').next_back());
        text.and_then(|text| text.parse().ok()).unwrap_or_default()
    }

    pub(crate) fn lacks_funds(&self) -> bool {
        let words = self.error.as_ref().map(|it| it.message.to_lowercase()).unwrap_or_default();
        self.revert_data().is_empty()
            && ["insufficient funds", "outoffunds"].iter().any(|it| words.contains(it))
    }

    /// The result of a query that cannot revert.
    pub(crate) fn value<T: DeserializeOwned>(&self) -> Result<T> {
        match &self.error {
            // The node's message may quote the request, and with it a payment.
            Some(failure) => Err(unavailable(format!("the node gave error {}", failure.code))),
            None => T::deserialize(&self.result).map_err(|_| unavailable("a result is malformed")),
        }
    }

    /// What a call returned, or `None` if it reverted. A fault of the node is an error, never a
    /// revert.
    pub(crate) fn output(&self) -> Result<Option<Bytes>> {
        self.unless_reverted()
    }

    pub(crate) fn unless_reverted<T: DeserializeOwned>(&self) -> Result<Option<T>> {
        match &self.error {
            Some(failure) if failure.is_revert() => Ok(None),
            _ => self.value().map(Some),
        }
    }

    /// `None` if the call reverted or returned no number.
    pub(crate) fn number(&self) -> Result<Option<U256>> {
        Ok(self.output()?.and_then(|word| U256::abi_decode(&word).ok()))
    }

    /// `None` if the call reverted or returned something else than `C` does.
    pub(crate) fn returned<C: SolCall>(&self) -> Result<Option<C::Return>> {
        Ok(self.output()?.and_then(|output| C::abi_decode_returns(&output).ok()))
    }
}

pub(super) fn unavailable(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Error {
    Code::ChainUnavailable.with("the chain's node did not answer; try again shortly").because(cause)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn output(error: Value) -> Result<Option<Bytes>> {
        Answer::deserialize(json!({ "id": 0, "error": error })).unwrap().output()
    }

    #[test]
    fn reverts_are_told_from_faults_of_the_node() {
        for revert in [
            json!({ "code": 3, "message": "execution reverted: no" }),
            json!({ "code": -32000, "message": "execution reverted" }),
            json!({ "code": -32015, "message": "VM execution error.", "data": "Reverted 0x" }),
        ] {
            assert_eq!(output(revert).unwrap(), None);
        }
        for fault in [
            json!({ "code": -32005, "message": "rate limit exceeded" }),
            json!({ "code": -32000, "message": "header not found" }),
            Value::Null,
        ] {
            assert!(output(fault).unwrap_err().is(Code::ChainUnavailable));
        }
    }
}
