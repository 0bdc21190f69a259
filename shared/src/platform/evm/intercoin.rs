//! How Intercoin's communities take an invite.

use alloy_primitives::Bytes;
use alloy_sol_types::{SolCall, sol};

sol! {
    function invitePrepare(bytes inviterSignature, bytes recipientSignature);
    function inviteAccept(string invite, bytes inviterSignature, string recipient, bytes recipientSignature);
}

/// A line of text, and its writer's signature.
pub(crate) struct Signed {
    pub(crate) text: String,
    pub(crate) signature: Bytes,
}

/// The two calls that redeem an invite, to be mined in this order.
pub(crate) fn redeem(invite: Signed, recipient: Signed) -> [Bytes; 2] {
    let prepare = invitePrepareCall::from((invite.signature.clone(), recipient.signature.clone()));
    let accept = inviteAcceptCall::from((
        invite.text,
        invite.signature,
        recipient.text,
        recipient.signature,
    ));
    [prepare.abi_encode().into(), accept.abi_encode().into()]
}

/// The contract's string library overflows on a part that is empty or a multiple of 32 bytes long.
pub(crate) fn can_read(part: &str) -> bool {
    !part.len().is_multiple_of(32)
}
