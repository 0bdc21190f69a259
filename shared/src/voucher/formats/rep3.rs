//! What rep3's vouchers have in common.

use alloy_primitives::{Address, U256};
use alloy_sol_types::Eip712Domain;

use super::require;
use crate::platform::error::Result;

const MOST_RECIPIENTS: usize = 25;

/// The chain id goes into `salt`, unhashed; there is no `chainId` member.
pub(super) fn domain(chain_id: U256, contract: Address) -> Eip712Domain {
    let (name, version) = (Some("REP3Signer".into()), Some("0.0.1".into()));
    Eip712Domain::new(name, version, None, Some(contract), Some(chain_id.into()))
}

pub(super) fn check_recipients(field: &str, count: usize) -> Result<()> {
    require((1..=MOST_RECIPIENTS).contains(&count), field, "must have 1 to 25 items")
}

pub(super) fn check_uris(field: &str, uris: &str, count: usize) -> Result<()> {
    let fits = uris.ends_with(',') && uris.matches(',').count() == count;
    require(fits, field, &format!("must have {count} item(s), each followed by a comma"))
}
