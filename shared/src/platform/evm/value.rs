//! Reads addresses, integers and bytes from JSON. Each error completes the sentence "`field` …".

use alloy_primitives::{Address, Bytes, U256, hex};
use serde::{Deserialize, Deserializer, de::Error as _};
use serde_json::Value;

/// Above this a JSON number may have been rounded by whoever wrote it.
pub(crate) const LARGEST_SAFE_NUMBER: u64 = (1 << 53) - 1;

type Read<T> = Result<T, &'static str>;

pub fn address(value: &Value) -> Read<Address> {
    parse_address(value.as_str().unwrap_or_default())
}

/// Mixed case must be the EIP-55 checksum, which catches a mistyped digit.
pub fn parse_address(text: &str) -> Read<Address> {
    let digits = text.strip_prefix("0x").filter(|digits| hex::check_raw(digits));
    let (digits, address) = digits
        .and_then(|digits| Some((digits, digits.parse::<Address>().ok()?)))
        .ok_or("must be an address: 0x and 40 hex digits")?;
    let has = |case: fn(&u8) -> bool| digits.as_bytes().iter().any(case);
    let mixed = has(u8::is_ascii_lowercase) && has(u8::is_ascii_uppercase);
    if mixed && address.to_checksum_buffer(None).as_str() != text {
        return Err("has a wrong checksum; check it for a typing error");
    }
    Ok(address)
}

/// A decimal string, a hex string, or a JSON number that is whole and cannot have been rounded.
pub fn uint(value: &Value) -> Read<U256> {
    match value {
        Value::String(text) => parse_uint(text),
        Value::Number(number) => match number.as_u64() {
            Some(safe @ ..=LARGEST_SAFE_NUMBER) => Ok(U256::from(safe)),
            _ => Err("must be a whole number from 0 to 2^53 - 1, or a string for larger ones"),
        },
        _ => Err("must be a whole number, or a string that holds one"),
    }
}

pub fn parse_uint(text: &str) -> Read<U256> {
    let (digits, radix) = text.strip_prefix("0x").map_or((text, 10), |digits| (digits, 16));
    // The library alone would take underscores and the empty string.
    if digits.is_empty() || !digits.chars().all(|digit| digit.is_digit(radix)) {
        return Err("must be a whole number in decimal digits, or 0x and hex digits");
    }
    U256::from_str_radix(digits, radix.into()).map_err(|_| "is larger than 256 bits")
}

/// An exact decimal such as `0.01` in a token's smallest unit. `None` if it would need rounding.
pub fn smallest_units(decimal: &str, decimals: u8) -> Option<U256> {
    let (whole, fraction) = decimal.split_once('.').unwrap_or((decimal, "0"));
    let is_number = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    let (significant, width) = (fraction.trim_end_matches('0'), usize::from(decimals));
    let fits = is_number(whole) && is_number(fraction) && significant.len() <= width;
    parse_uint(&format!("{whole}{significant:0<width$}")).ok().filter(|_| fits)
}

pub(crate) fn boolean(value: &Value) -> Read<bool> {
    value.as_bool().ok_or("must be true or false")
}

pub(crate) fn bytes(value: &Value) -> Read<Bytes> {
    let digits = value.as_str().and_then(|text| text.strip_prefix("0x"));
    let digits = digits.filter(|digits| hex::check_raw(digits));
    let bytes = digits.and_then(|digits| hex::decode(digits).ok());
    bytes.map(Bytes::from).ok_or("must be 0x and an even number of hex digits")
}

/// An address in the configuration.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Checked(pub(crate) Address);

impl<'de> Deserialize<'de> for Checked {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        parse_address(&String::deserialize(deserializer)?).map(Self).map_err(D::Error::custom)
    }
}

/// An integer in the configuration. One beyond 2^53 is written as a string.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Amount(pub(crate) U256);

impl<'de> Deserialize<'de> for Amount {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        uint(&Value::deserialize(deserializer)?).map(Self).map_err(D::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;
    use crate::testing::seeded;

    #[test]
    fn what_is_not_exactly_an_integer_is_refused() {
        let too_big = format!("0x1{}", "0".repeat(64));
        let texts = ["", "0x", "1_000", "1,000", "1.0", "1e3", " 1", "+1", "-1", "0b1", &too_big];
        let others = [json!(1.5), json!(1e18), json!(-1), json!(1u64 << 53), json!(true)];
        for value in texts.map(Value::from).iter().chain(&others) {
            assert!(uint(value).is_err(), "{value}");
        }
    }

    #[test]
    fn a_mistyped_address_is_refused() {
        for text in [
            "0x70997970C51812dc3A010C7d01b50e0d17dc79C9",
            "70997970c51812dc3a010c7d01b50e0d17dc79c8",
            "0x0x70997970c51812dc3a010c7d01b50e0d17dc79c8",
            "0x70997970c51812dc3a010c7d01b50e0d17dc79",
        ] {
            assert!(parse_address(text).is_err(), "{text}");
        }
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn every_spelling_of_an_integer_is_the_same(limbs: [u64; 4], small in ..=LARGEST_SAFE_NUMBER) {
            let big = U256::from_limbs(limbs);
            prop_assert_eq!(uint(&json!(big.to_string())), Ok(big));
            prop_assert_eq!(uint(&json!(format!("{big:#x}"))), Ok(big));
            prop_assert_eq!(uint(&json!(small)), Ok(U256::from(small)));
        }

        #[test]
        fn every_spelling_of_an_address_is_the_same(bytes: [u8; 20]) {
            let address = Address::from(bytes);
            let upper = format!("0x{}", hex::encode_upper(bytes));
            for text in [address.to_string(), format!("{address:#x}"), upper] {
                prop_assert_eq!(parse_address(&text), Ok(address));
            }
        }
    }

    #[test]
    fn a_price_is_never_rounded_or_guessed() {
        assert_eq!(smallest_units("0.07", 6), Some(U256::from(70_000)));
        assert_eq!(smallest_units("12", 0), Some(U256::from(12)));
        for price in ["0.0000001", "1,000", "1e3", ".5", "5.", "-1", "0x10", "", "1.2.3"] {
            assert_eq!(smallest_units(price, 6), None, "{price}");
        }
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn every_amount_survives_being_written_as_a_price(units: u64) {
            let price = format!("{}.{:06}", units / 1_000_000, units % 1_000_000);
            prop_assert_eq!(smallest_units(&price, 6), Some(U256::from(units)));
        }
    }
}
