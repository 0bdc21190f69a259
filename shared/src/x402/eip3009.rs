//! EIP-3009: a token transfer that its owner signs and someone else sends.

use alloy_primitives::{Address, B256, Bytes, U256};
use alloy_sol_types::{Eip712Domain, SolStruct, sol};

use crate::platform::evm::Transaction;

sol! {
    struct TransferWithAuthorization {
        address from;
        address to;
        uint256 value;
        uint256 validAfter;
        uint256 validBefore;
        bytes32 nonce;
    }

    function transferWithAuthorization(
        address, address, uint256, uint256, uint256, bytes32, uint8 v, bytes32 r, bytes32 s
    );
    function transferWithAuthorization(address, address, uint256, uint256, uint256, bytes32, bytes);

    function authorizationState(address authorizer, bytes32 nonce) returns (bool);
    function balanceOf(address owner) returns (uint256);
    function name() returns (string);
    function version() returns (string);

    event AuthorizationUsed(address indexed authorizer, bytes32 indexed nonce);
    event AuthorizationCanceled(address indexed authorizer, bytes32 indexed nonce);
    event Transfer(address indexed from, address indexed to, uint256 value);
}

impl TransferWithAuthorization {
    pub(super) fn digest(&self, name: &str, version: &str, chain_id: u64, token: Address) -> B256 {
        let (name, version) = (Some(name.to_owned().into()), Some(version.to_owned().into()));
        let domain =
            Eip712Domain::new(name, version, Some(U256::from(chain_id)), Some(token), None);
        self.eip712_signing_hash(&domain)
    }

    /// The call that moves the money. Every token has the v, r, s form; only newer ones take bytes.
    pub(super) fn transfer(&self, token: Address, signature: &Bytes) -> Transaction {
        let &Self { from, to, value, validAfter: after, validBefore: before, nonce } = self;
        if let (&[r, s], &[v]) = signature.as_chunks::<32>() {
            let arguments = (from, to, value, after, before, nonce, v, r.into(), s.into());
            Transaction::new(token, &transferWithAuthorization_0Call::from(arguments))
        } else {
            let arguments = (from, to, value, after, before, nonce, signature.clone());
            Transaction::new(token, &transferWithAuthorization_1Call::from(arguments))
        }
    }
}
