//! thirdweb's signature mint for `TokenERC1155`. The largest `tokenId` makes a new token.

use alloy_primitives::{Address, Bytes, U256};
use alloy_sol_types::sol;

use super::{
    require,
    thirdweb::{self, Request},
};
use crate::{
    platform::{error::Result, evm::Transaction},
    voucher::{field::Field, format::Format},
};

sol! {
    struct MintRequest {
        address to;
        address royaltyRecipient;
        uint256 royaltyBps;
        address primarySaleRecipient;
        uint256 tokenId;
        string uri;
        uint256 quantity;
        uint256 pricePerToken;
        address currency;
        uint128 validityStartTimestamp;
        uint128 validityEndTimestamp;
        bytes32 uid;
    }

    function mintWithSignature(MintRequest request, bytes signature) payable;
    function verify(MintRequest request, bytes signature);
}

pub(super) fn format() -> Format {
    thirdweb::format::<MintRequest>([
        thirdweb::recipient("royaltyRecipient"),
        thirdweb::royalty_bps(),
        thirdweb::recipient("primarySaleRecipient"),
        Field::given("tokenId", "uint256"),
        Field::given("uri", "string"),
        Field::given("quantity", "uint256"),
        Field::given("pricePerToken", "uint256"),
    ])
}

impl Request for MintRequest {
    const DOMAIN: Option<&str> = Some("TokenERC1155");

    fn check(&self) -> Result<()> {
        require(
            self.tokenId != U256::MAX || !self.uri.is_empty(),
            "uri",
            "must not be empty for a new token",
        )
    }

    fn quantity(&self) -> U256 {
        self.quantity
    }

    fn total(&self) -> Option<U256> {
        self.pricePerToken.checked_mul(self.quantity)
    }

    fn calls(&self, contract: Address, signature: Bytes) -> [Transaction; 2] {
        let arguments = (self.clone(), signature);
        let mint = Transaction::new(contract, &mintWithSignatureCall::from(arguments.clone()));
        [mint, Transaction::new(contract, &verifyCall::from(arguments))]
    }
}
