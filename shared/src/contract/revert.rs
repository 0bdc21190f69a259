//! Why a contract refused.

use alloy_primitives::Bytes;
use alloy_sol_types::{Panic, Revert, SolError};
use serde_json::{Value, json};

use super::Contract;
use crate::platform::{
    error::{Code, Error, Result},
    evm::Answer,
};

impl Contract {
    /// What the call returned. A revert is an error that gives its reason.
    pub(super) fn output(&self, answer: &Answer) -> Result<Bytes> {
        answer.output()?.ok_or_else(|| self.revert(answer))
    }

    pub(super) fn revert(&self, answer: &Answer) -> Error {
        if answer.lacks_funds() {
            return Code::Reverted
                .with("the sender cannot pay for this")
                .member("reason", "insufficient funds");
        }
        self.refusal(&answer.revert_data())
    }

    pub(super) fn refusal(&self, data: &Bytes) -> Error {
        let (reason, error) = self.explain(data).unzip();
        let detail = format!(
            "the contract refused: {:.200}",
            reason.as_deref().unwrap_or("no known reason")
        );
        Code::Reverted
            .with(detail)
            .member("reason", reason)
            .member("error", error)
            .member("data", data.to_string())
    }

    fn explain(&self, data: &[u8]) -> Option<(String, Value)> {
        let described = |name: &str, args| json!({ "name": name, "args": args });
        if let Ok(Revert { reason }) = Revert::abi_decode(data) {
            return Some((reason.clone(), described("Error", json!({ "reason": reason }))));
        }
        if let Ok(panic) = Panic::abi_decode(data) {
            return Some((
                panic.to_string(),
                described("Panic", json!({ "code": panic.code.to_string() })),
            ));
        }
        self.interface().ok()?.errors.iter().find_map(|(name, selector, members)| {
            let args = members.decode(data.strip_prefix(selector.as_slice())?)?;
            Some((name.clone(), described(name, args)))
        })
    }
}
