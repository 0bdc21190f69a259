//! A private mint in a round of `ERC1155RoundsUpgradeable`, which also signs the round's token.

use crate::voucher::{field::Field, format::Format};

pub(super) fn format() -> Format {
    super::rounds::format(Some(Field::given("tokenId", "uint256")))
}
