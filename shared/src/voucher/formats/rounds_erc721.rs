//! A private mint in a round of `ERC721RoundsUpgradeable`.

use crate::voucher::format::Format;

pub(super) fn format() -> Format {
    super::rounds::format(None)
}
