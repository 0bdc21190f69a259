//! An invite to an Intercoin Community, version 2, which adds the chain and a deadline.

use alloy_primitives::{Address, B256, Bytes, U256};
use alloy_sol_types::sol;
use serde::Deserialize;

use super::intercoin::{self, Invite, check_part};
use crate::{
    platform::error::Result,
    voucher::{
        field::{Field, Origin},
        format::{Format, Holder, Probe, Progress, Redemption, Voucher},
    },
};

sol! {
    struct Stored { bytes aSig; bytes rSig; bool used; bool exists; }

    function inviteView(bytes signature) returns (Stored);
    /// Zero for each role that the account may not grant.
    function getRolesWhichAccountCanGrant(address account, string[] roles) returns (uint8[]);
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct InviteV2 {
    chain_id: U256,
    deadline: U256,
    /// The community's `getAuthorizedInviteManager()`, which takes the calls. It is not signed.
    invite_manager: Option<Address>,
    #[serde(flatten)]
    invite: Invite,
}

pub(super) fn format() -> Format {
    let own = [
        Field::new("deadline", "uint256", Origin::Expiry),
        Field::new("inviteManager", "address", Origin::Omittable),
    ];
    Format::on_chain::<InviteV2>(intercoin::fields().into_iter().chain(own))
}

impl InviteV2 {
    fn extra(&self) -> String {
        format!("{}:{}:", self.chain_id, self.deadline)
    }
}

impl Voucher for InviteV2 {
    fn check(&self) -> Result<()> {
        check_part("chainId", &self.chain_id.to_string(), &[])?;
        check_part("deadline", &self.deadline.to_string(), &[])?;
        self.invite.check()
    }

    fn allotments(&self) -> Vec<(Holder, U256)> {
        self.invite.allotments()
    }

    fn digest(&self) -> B256 {
        self.invite.digest(&self.extra())
    }

    fn redemption(&self, signature: Bytes) -> Redemption {
        self.invite.redemption(&self.extra(), signature, self.invite_manager)
    }

    fn acceptance(&self, signer: Address) -> Option<Probe<bool>> {
        let view =
            getRolesWhichAccountCanGrantCall { account: signer, roles: self.invite.roles.clone() };
        Probe::view(self.invite.contract, &view, |roles| !roles.contains(&0))
    }

    fn progress(&self, signature: Bytes) -> Option<Probe<Progress>> {
        Probe::view(self.invite_manager?, &inviteViewCall { signature }, |it| {
            Progress::redeemed_if(it.used)
        })
    }
}
