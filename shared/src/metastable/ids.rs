//! Sui's ids and coin types, each in its one long spelling.

use std::{fmt, str::FromStr};

use alloy_primitives::B256;
use serde::{Deserialize, Serialize};

/// An address, an object, a package or a Pyth feed.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Id(pub(super) B256);

impl FromStr for Id {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let digits = text.strip_prefix("0x").filter(|digits| !digits.is_empty());
        let id = digits.and_then(|digits| format!("0x{digits:0>64}").parse().ok());
        id.map(Self).ok_or("must be 0x and up to 64 hex digits")
    }
}

impl TryFrom<String> for Id {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct CoinType(String);

impl CoinType {
    pub(super) fn sui() -> Self {
        Self(format!("{}::sui::SUI", B256::with_last_byte(2)))
    }
}

impl FromStr for CoinType {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_name = |name: &str| {
            let plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
            plain
                && name.len() <= 128
                && name.starts_with(|first: char| first.is_ascii_alphabetic())
        };
        let fault = "must be a coin type such as 0x2::sui::SUI";
        match text.split("::").collect::<Vec<_>>()[..] {
            [package, module, name] if is_name(module) && is_name(name) => {
                let Id(package) = package.parse().map_err(|_| fault)?;
                Ok(Self(format!("{package}::{module}::{name}")))
            }
            _ => Err(fault),
        }
    }
}

impl TryFrom<String> for CoinType {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl fmt::Display for CoinType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
