//! The fields of a voucher format: their types, and who supplies each.

use alloy_dyn_abi::DynSolType;
use serde_json::Value;

use crate::platform::{
    error::{Error, Result},
    evm::abi,
    json::Object,
};

/// Values by field name, in canonical JSON (see [`abi`]).
pub(super) type Fields = Object;

#[derive(Clone)]
pub(super) struct Field {
    pub(super) name: String,
    pub(super) kind: String,
    pub(super) origin: Origin,
}

#[derive(Clone, Copy)]
pub(super) enum Origin {
    /// The operator or the caller.
    Given,
    /// The same, or if neither does, this function of the fields before it.
    Optional(fn(&Fields) -> Value),
    /// The campaign's `chain` and `contract`.
    Campaign,
    /// The time of issue plus the campaign's `valid_for`.
    Expiry,
    /// One of the voucher's lookups. Until that is answered, this function stands in.
    Lookup(fn(&Fields) -> Value),
}

impl Origin {
    pub(super) fn is_settable(self) -> bool {
        matches!(self, Self::Given | Self::Optional(_))
    }
}

impl Field {
    /// `kind` is a Solidity type.
    pub(super) fn new(name: &str, kind: &str, origin: Origin) -> Self {
        Self { name: name.to_owned(), kind: kind.to_owned(), origin }
    }

    pub(super) fn given(name: &str, kind: &str) -> Self {
        Self::new(name, kind, Origin::Given)
    }

    /// The value in canonical form, so that two spellings of it are one.
    pub(super) fn read(&self, value: &Value) -> Result<Value> {
        let kind = DynSolType::parse(&self.kind).map_err(Error::internal)?;
        abi::from_json(&kind, value, &self.name).map(|sol| abi::to_json(&sol))
    }
}
