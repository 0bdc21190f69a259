//! The fields of a voucher format: their types, and who supplies each.

use alloy_dyn_abi::DynSolType;
use alloy_primitives::{Address, B256, hex};
use serde_json::Value;

use crate::platform::{
    crypto,
    error::{Error, Result},
    evm::{abi, value::LARGEST_SAFE_NUMBER},
    json::Object,
};

/// Values by field name, in canonical JSON (see [`abi`]).
pub(super) type Fields = Object;

#[derive(Clone)]
pub(super) struct Field {
    pub(super) name: String,
    /// `None` for any JSON at all.
    pub(super) kind: Option<DynSolType>,
    pub(super) origin: Origin,
}

#[derive(Clone, Copy)]
pub(super) enum Origin {
    /// The operator or the caller.
    Given,
    /// The same, or if neither does, this function of the fields before it.
    Optional(fn(&Fields) -> Value),
    /// The same, or left out.
    Omittable,
    /// The caller, or this function. It must differ for each voucher, so it cannot be fixed.
    Fresh(fn() -> Value),
    /// The campaign's `chain` and `contract`.
    Campaign,
    /// The time of issue plus the campaign's `valid_for`.
    Expiry,
    /// One of the voucher's lookups. Until that is answered, this function stands in.
    Lookup(fn(&Fields) -> Value),
}

impl Origin {
    pub(super) const NONCE: Self = Self::Lookup(|_| 1.into());
    pub(super) const UID: Self =
        Self::Fresh(|| B256::from(crypto::random::<32>()).to_string().into());

    pub(super) fn is_settable(self) -> bool {
        matches!(self, Self::Given | Self::Optional(_) | Self::Omittable | Self::Fresh(_))
    }
}

impl Field {
    /// `kind` is a Solidity type, or `json`.
    pub(super) fn new(name: &str, kind: &str, origin: Origin) -> Self {
        let parsed = DynSolType::parse(kind).ok();
        debug_assert!(parsed.is_some() || kind == "json", "{kind} is no type");
        Self { name: name.to_owned(), kind: parsed, origin }
    }

    pub(super) fn given(name: &str, kind: &str) -> Self {
        Self::new(name, kind, Origin::Given)
    }

    /// The two that begin every format for a contract.
    pub(super) fn target() -> [Self; 2] {
        [
            Self::new("chainId", "uint256", Origin::Campaign),
            Self::new("contract", "address", Origin::Campaign),
        ]
    }

    /// The value in canonical form, so that two spellings of it are one.
    pub(super) fn read(&self, value: &Value) -> Result<Value> {
        match &self.kind {
            Some(kind) => abi::from_json(kind, value, &self.name).map(|sol| abi::to_json(&sol)),
            None if is_exact(value) => Ok(value.clone()),
            None => {
                Err(Error::bad_field(&self.name, "holds a number beyond 2^53; send it as a string"))
            }
        }
    }

    /// The address, or for a list one that has only it.
    pub(super) fn holding(&self, address: Address) -> Value {
        let address = Value::from(address.to_string());
        if matches!(self.kind, Some(DynSolType::Array(_))) { vec![address].into() } else { address }
    }

    /// Some value of this field's type.
    pub(super) fn sample(&self) -> Value {
        self.kind.as_ref().map_or_else(|| Object::new().into(), sample)
    }
}

/// The number of items in the list `name`.
pub(super) fn length_of(fields: &Fields, name: &str) -> usize {
    fields.get(name).and_then(Value::as_array).map_or(0, Vec::len)
}

fn is_exact(json: &Value) -> bool {
    match json {
        Value::Number(number) => {
            number.as_f64().is_some_and(|it| it.abs() <= LARGEST_SAFE_NUMBER as f64)
        }
        Value::Array(items) => items.iter().all(is_exact),
        Value::Object(members) => members.values().all(is_exact),
        _ => true,
    }
}

fn sample(kind: &DynSolType) -> Value {
    match kind {
        DynSolType::Address => Address::repeat_byte(1).to_string().into(),
        DynSolType::Bool => true.into(),
        DynSolType::Int(_) | DynSolType::Uint(_) => 1.into(),
        DynSolType::FixedBytes(size) => hex::encode_prefixed(vec![1; *size]).into(),
        DynSolType::String | DynSolType::Bytes | DynSolType::Function => "0x".into(),
        DynSolType::Array(item) => vec![sample(item)].into(),
        DynSolType::FixedArray(item, length) => vec![sample(item); *length].into(),
        DynSolType::Tuple(kinds) | DynSolType::CustomStruct { tuple: kinds, .. } => {
            kinds.iter().map(sample).collect()
        }
    }
}
