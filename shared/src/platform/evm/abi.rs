//! Solidity values to and from JSON, led by their type.
//!
//! The JSON we write is canonical: addresses carry their checksum, and an integer is a number if
//! its type has at most 32 bits and a decimal string otherwise.

use alloy_dyn_abi::{DynSolType as Type, DynSolValue as Sol};
use alloy_primitives::{B256, I256, Sign, hex};
use serde_json::Value;

use super::value;
use crate::platform::{
    error::{Error, Result},
    text,
};

const LONGEST_LIST: usize = 1000;

/// `place` names the value in an error. Nothing is rounded, cut or padded to make it fit.
pub(crate) fn from_json(kind: &Type, json: &Value, place: &str) -> Result<Sol> {
    let fault = |fault: &str| Error::bad_field(place, fault);
    Ok(match kind {
        Type::Address => Sol::Address(value::address(json).map_err(fault)?),
        Type::Bool => Sol::Bool(value::boolean(json).map_err(fault)?),
        Type::String => Sol::String(json.as_str().ok_or_else(|| fault("must be a string"))?.into()),
        Type::Bytes => Sol::Bytes(value::bytes(json).map_err(fault)?.into()),
        &Type::FixedBytes(size) => match value::bytes(json).map_err(fault)? {
            bytes if bytes.len() == size => Sol::FixedBytes(B256::right_padding_from(&bytes), size),
            _ => return Err(fault(&format!("must be {size} bytes long"))),
        },
        &Type::Uint(bits) => match value::uint(json).map_err(fault)? {
            number if number.bit_len() <= bits => Sol::Uint(number, bits),
            _ => return Err(fault(&format!("does not fit a uint{bits}"))),
        },
        &Type::Int(bits) => match int(json).map_err(fault)? {
            Some(number) if number.bits() as usize <= bits => Sol::Int(number, bits),
            _ => return Err(fault(&format!("does not fit an int{bits}"))),
        },
        Type::Array(item) => {
            let length = json.as_array().map_or(0, Vec::len);
            if length > LONGEST_LIST {
                return Err(fault(&format!("has more than {LONGEST_LIST} items")));
            }
            Sol::Array(list(std::iter::repeat_n(&**item, length), json, place)?)
        }
        Type::FixedArray(item, length) => {
            Sol::FixedArray(list(std::iter::repeat_n(&**item, *length), json, place)?)
        }
        Type::Tuple(kinds) => Sol::Tuple(list(kinds.iter(), json, place)?),
        Type::CustomStruct { name, prop_names, tuple } => Sol::CustomStruct {
            name: name.clone(),
            prop_names: prop_names.clone(),
            tuple: members(prop_names, tuple, json, place)?,
        },
        Type::Function => return Err(fault("has a type that is not supported")),
    })
}

pub(crate) fn to_json(sol: &Sol) -> Value {
    let integer = |digits: String, bits: usize| match digits.parse::<i64>() {
        Ok(number) if bits <= 32 => number.into(),
        _ => digits.into(),
    };
    match sol {
        Sol::Address(address) => address.to_string().into(),
        Sol::Bool(flag) => (*flag).into(),
        Sol::String(text) => text.as_str().into(),
        Sol::Bytes(bytes) => hex::encode_prefixed(bytes).into(),
        Sol::FixedBytes(word, size) => hex::encode_prefixed(word.split_at(*size).0).into(),
        Sol::Function(pointer) => hex::encode_prefixed(pointer).into(),
        Sol::Uint(number, bits) => integer(number.to_string(), *bits),
        Sol::Int(number, bits) => integer(number.to_string(), *bits),
        Sol::Array(items) | Sol::FixedArray(items) | Sol::Tuple(items) => {
            items.iter().map(to_json).collect()
        }
        Sol::CustomStruct { prop_names, tuple, .. } => {
            prop_names.iter().zip(tuple.iter().map(to_json)).collect()
        }
    }
}

/// Structs as lists, for a type that has no names for their members.
pub(crate) fn unnamed(json: &Value) -> Value {
    match json {
        Value::Object(members) => members.values().map(unnamed).collect(),
        Value::Array(items) => items.iter().map(unnamed).collect(),
        other => other.clone(),
    }
}

/// `None` if it is beyond 256 bits.
fn int(json: &Value) -> Result<Option<I256>, &'static str> {
    let negated = match json {
        Value::String(text) => text.strip_prefix('-').map(Value::from),
        number => number.as_i64().filter(|it| *it < 0).map(|it| it.unsigned_abs().into()),
    };
    let sign = if negated.is_some() { Sign::Negative } else { Sign::Positive };
    Ok(I256::checked_from_sign_and_abs(sign, value::uint(negated.as_ref().unwrap_or(json))?))
}

fn list<'a>(
    kinds: impl ExactSizeIterator<Item = &'a Type>,
    json: &Value,
    place: &str,
) -> Result<Vec<Sol>> {
    let items = json.as_array().ok_or_else(|| Error::bad_field(place, "must be a list"))?;
    if items.len() != kinds.len() {
        return Err(Error::bad_field(place, format!("must have {} items", kinds.len())));
    }
    let items = kinds.zip(items).enumerate();
    items.map(|(index, (kind, item))| from_json(kind, item, &format!("{place}[{index}]"))).collect()
}

fn members(names: &[String], kinds: &[Type], json: &Value, place: &str) -> Result<Vec<Sol>> {
    let Some(object) = json.as_object() else { return list(kinds.iter(), json, place) };
    if let Some(stray) = object.keys().find(|key| !names.contains(key)) {
        return Err(Error::bad_field(place, format!("has no member {}", text::quoted(stray))));
    }
    let member = |(name, kind): (&String, _)| {
        let place = format!("{place}.{name}");
        let json = object.get(name).ok_or_else(|| Error::bad_field(&place, "is missing"))?;
        from_json(kind, json, &place)
    };
    names.iter().zip(kinds).map(member).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;
    use crate::testing::seeded;

    fn canonical(kind: &str, json: Value) -> Result<Value, String> {
        let sol = from_json(&kind.parse().unwrap(), &json, "x");
        sol.map(|sol| to_json(&sol)).map_err(|error| error.to_string())
    }

    #[test]
    fn small_types_are_numbers_and_large_ones_strings() {
        assert_eq!(canonical("(uint32,uint64)", json!(["0x10", 16])), Ok(json!([16, "16"])));
    }

    #[test]
    fn a_fault_names_its_place_in_a_list() {
        assert_eq!(
            canonical("uint8[]", json!([1, 256])).unwrap_err(),
            "`x[1]` does not fit a uint8"
        );
        assert_eq!(canonical("bytes4", json!("0x01")).unwrap_err(), "`x` must be 4 bytes long");
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn an_int8_takes_exactly_its_range(number in -300i64..300) {
            let expected = i8::try_from(number).ok().map(Value::from);
            prop_assert_eq!(canonical("int8", json!(number)).ok(), expected.clone());
            prop_assert_eq!(canonical("int8", json!(number.to_string())).ok(), expected);
        }
    }
}
