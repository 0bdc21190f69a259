//! The voucher formats, one file each. A new one is a file and its lines in the list below.

mod eip712;
mod intercoin;
mod intercoin_invite_v1;
mod intercoin_invite_v2;
mod le7el_event;
mod le7el_ticket;
mod phosphor_mint;
mod rep3;
mod rep3_badge;
mod rep3_membership;
mod rep3_membership_v1;
mod rounds;
mod rounds_erc1155;
mod rounds_erc721;
mod thirdweb;
mod thirdweb_erc1155;
mod thirdweb_erc20;
mod thirdweb_erc721;

use alloy_primitives::{B256, U256, eip191_hash_message, keccak256};
use serde_json::Value;

pub(super) use self::eip712::{Definition, Eip712Settings};
use super::format::Format;
use crate::platform::{
    error::{Error, Result},
    evm::value::LARGEST_SAFE_NUMBER,
    text,
};

/// The format whose fields the operator defines.
pub(super) const EIP712: &str = "eip712";

type Build = fn() -> Format;

const ALL: &[(&str, Build)] = &[
    ("intercoin-invite-v1", intercoin_invite_v1::format),
    ("intercoin-invite-v2", intercoin_invite_v2::format),
    ("le7el-event", le7el_event::format),
    ("le7el-ticket", le7el_ticket::format),
    ("phosphor-mint", phosphor_mint::format),
    ("rep3-badge", rep3_badge::format),
    ("rep3-membership", rep3_membership::format),
    ("rep3-membership-v1", rep3_membership_v1::format),
    ("rounds-erc1155", rounds_erc1155::format),
    ("rounds-erc721", rounds_erc721::format),
    ("thirdweb-erc1155", thirdweb_erc1155::format),
    ("thirdweb-erc20", thirdweb_erc20::format),
    ("thirdweb-erc721", thirdweb_erc721::format),
];

/// A built-in format by its name, or the one that `definition` describes.
pub(super) fn find(name: &str, definition: Option<&Definition>) -> Result<Format> {
    let fault = match (ALL.iter().find(|(known, _)| *known == name), definition) {
        (_, Some(definition)) => return definition.format(),
        (Some((_, build)), None) => return Ok(build()),
        _ if name == "merkle-distributor" => {
            "signs nothing: see `[merkle.NAME]` and `countersign merkle`".to_owned()
        }
        _ => format!(
            "must be one of {}",
            text::choices(ALL.iter().map(|(name, _)| *name).chain([EIP712]))
        ),
    };
    Err(Error::bad_field("format", fault))
}

/// Fails, naming the field, unless the contract's rule holds.
fn require(holds: bool, field: &str, fault: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::bad_field(field, fault)) }
}

fn require_someone(address: alloy_primitives::Address, field: &str) -> Result<()> {
    require(!address.is_zero(), field, "must not be the zero address")
}

fn require_some(amount: U256, field: &str) -> Result<()> {
    require(!amount.is_zero(), field, "must be at least 1")
}

/// `personal_sign` over the 32 bytes of the data's hash, never over their hex text.
fn hash191(data: &[u8]) -> B256 {
    eip191_hash_message(keccak256(data))
}

/// For SDKs that expect a JSON number: one where it is exact, else a string.
fn number(value: U256) -> Value {
    let safe = u64::try_from(value).ok().filter(|value| *value <= LARGEST_SAFE_NUMBER);
    safe.map_or_else(|| value.to_string().into(), Value::from)
}
