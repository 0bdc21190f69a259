//! An invite to an Intercoin Community, version 1. It never expires and is bound to no chain.

use alloy_primitives::{Address, B256, Bytes, U256};
use alloy_sol_types::sol;
use serde::Deserialize;

use super::intercoin::{self, Invite};
use crate::{
    platform::error::Result,
    voucher::format::{Format, Holder, Probe, Progress, Redemption, Voucher},
};

sol! {
    struct Stored { bytes sSig; bytes rSig; uint256 gasCost; uint8 reimbursed; bool used; bool exists; }

    function inviteView(bytes signature) returns (Stored);
    function getRoles(address[] accounts) returns (uint8[][]);
}

#[derive(Deserialize)]
#[serde(transparent)]
struct InviteV1(Invite);

pub(super) fn format() -> Format {
    Format::on_chain::<InviteV1>(intercoin::fields())
}

impl Voucher for InviteV1 {
    fn check(&self) -> Result<()> {
        self.0.check()
    }

    fn allotments(&self) -> Vec<(Holder, U256)> {
        self.0.allotments()
    }

    fn digest(&self) -> B256 {
        self.0.digest("")
    }

    fn redemption(&self, signature: Bytes) -> Redemption {
        self.0.redemption("", signature, Some(self.0.contract))
    }

    /// This version does not tell who may grant what, so it can only be seen that the signer has a role.
    fn acceptance(&self, signer: Address) -> Option<Probe<bool>> {
        let view = getRolesCall { accounts: vec![signer] };
        Probe::view(self.0.contract, &view, |roles| roles.iter().any(|own| !own.is_empty()))
    }

    fn progress(&self, signature: Bytes) -> Option<Probe<Progress>> {
        Probe::view(self.0.contract, &inviteViewCall { signature }, |it| {
            Progress::redeemed_if(it.used)
        })
    }
}
