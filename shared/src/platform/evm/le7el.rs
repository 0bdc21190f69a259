//! The claims that LE7EL's oracles take.

use alloy_primitives::{Address, Bytes, FixedBytes, U256, keccak256};
use alloy_sol_types::SolValue;

/// What an oracle pays out, and by which of the token's methods.
pub(crate) struct Reward {
    pub(crate) interface: FixedBytes<4>,
    pub(crate) token: Address,
    pub(crate) token_id: U256,
}

impl Reward {
    pub(crate) fn integrity_hash(&self) -> FixedBytes<32> {
        keccak256((self.token, self.token_id, self.interface).abi_encode_packed())
    }

    /// `proof` is the part that differs by oracle.
    pub(crate) fn claim(&self, proof: Vec<u8>) -> Bytes {
        (self.integrity_hash(), Bytes::from(proof)).abi_encode_params().into()
    }
}
