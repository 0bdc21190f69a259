//! thirdweb's signature mint for `TokenERC721`.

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
        string uri;
        uint256 price;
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
        Field::given("uri", "string"),
        Field::given("price", "uint256"),
    ])
}

impl Request for MintRequest {
    const DOMAIN: Option<&str> = Some("TokenERC721");

    fn check(&self) -> Result<()> {
        require(!self.uri.is_empty(), "uri", "must not be empty")
    }

    fn quantity(&self) -> U256 {
        U256::ONE
    }

    fn total(&self) -> Option<U256> {
        Some(self.price)
    }

    fn calls(&self, contract: Address, signature: Bytes) -> [Transaction; 2] {
        let arguments = (self.clone(), signature);
        let mint = Transaction::new(contract, &mintWithSignatureCall::from(arguments.clone()));
        [mint, Transaction::new(contract, &verifyCall::from(arguments))]
    }
}
