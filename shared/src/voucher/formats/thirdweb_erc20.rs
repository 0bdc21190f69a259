//! thirdweb's signature mint for `TokenERC20`. Its `price` is for the whole quantity.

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
        address primarySaleRecipient;
        uint256 quantity;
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
        Field::given("tokenName", "string"),
        thirdweb::recipient("primarySaleRecipient"),
        Field::given("quantity", "uint256"),
        Field::given("price", "uint256"),
    ])
}

impl Request for MintRequest {
    const DOMAIN: Option<&str> = None;

    fn check(&self) -> Result<()> {
        // Its supply is also counted as votes, in 224 bits.
        require(self.quantity.bit_len() <= 224, "quantity", "is more than the token can hold")
    }

    fn quantity(&self) -> U256 {
        self.quantity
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
