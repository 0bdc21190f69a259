//! The methods that an SDK has and its contract lacks.

use alloy_primitives::U256;
use alloy_sol_types::{SolCall, SolValue, sol};

use crate::platform::evm::le7el::Reward;

pub(super) struct Method {
    pub(super) selector: [u8; 4],
    pub(super) compute: fn(&[u8]) -> alloy_sol_types::Result<Vec<u8>>,
}

sol! {
    function roleTokenId(uint8 role, address account);
    function upgradeMembership(uint256 tokenId, uint8 level, uint8 category, string tokenUri);
    function updateMembership(uint256 tokenId, uint256 data, string tokenUri);
    interface Holder {
        function prepareOffchainClaim(bytes4 claimInterface, address token, uint256 tokenId, uint256 nftId);
    }
    interface Tickets {
        function prepareOffchainClaim(
            bytes4 claimInterface, address token, uint256 tokenId,
            address user, uint256 amount, uint256 claimedAmount, uint32 nonce, bytes ticketSignature
        );
    }
}

pub(super) const ROLE_TOKEN_ID: Method = Method {
    selector: roleTokenIdCall::SELECTOR,
    compute: |calldata| {
        let roleTokenIdCall { role, account } = SolCall::abi_decode(calldata)?;
        let id: U256 = (U256::from(role) << 160) | U256::from_be_slice(account.as_slice());
        Ok(id.abi_encode())
    },
};

pub(super) const UPGRADE_MEMBERSHIP: Method = Method {
    selector: upgradeMembershipCall::SELECTOR,
    compute: |calldata| {
        let call = upgradeMembershipCall::abi_decode(calldata)?;
        let data = U256::from(u16::from_be_bytes([call.level, call.category]));
        Ok(updateMembershipCall::from((call.tokenId, data, call.tokenUri)).abi_encode())
    },
};

pub(super) const HOLDER_CLAIM: Method = Method {
    selector: Holder::prepareOffchainClaimCall::SELECTOR,
    compute: |calldata| {
        let call = Holder::prepareOffchainClaimCall::abi_decode(calldata)?;
        let reward =
            Reward { interface: call.claimInterface, token: call.token, token_id: call.tokenId };
        Ok(reward.claim(call.nftId.abi_encode()).abi_encode())
    },
};

pub(super) const TICKET_CLAIM: Method = Method {
    selector: Tickets::prepareOffchainClaimCall::SELECTOR,
    compute: |calldata| {
        let call = Tickets::prepareOffchainClaimCall::abi_decode(calldata)?;
        let reward =
            Reward { interface: call.claimInterface, token: call.token, token_id: call.tokenId };
        let ticket = (call.user, call.amount, call.claimedAmount, call.nonce, call.ticketSignature);
        Ok(reward.claim(ticket.abi_encode_params()).abi_encode())
    },
};
