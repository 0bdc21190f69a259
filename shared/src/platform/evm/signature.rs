//! Whether an account signed a digest, be it a key (ECDSA) or a contract (EIP-1271).

use alloy_primitives::{Address, B256, Bytes, Signature};
use alloy_sol_types::{SolCall, SolValue, sol};

use super::{Answer, Query};
use crate::platform::error::Result;

sol! { function isValidSignature(bytes32 digest, bytes signature) returns (bytes4); }

/// What ends an ERC-6492 wrapper.
const WRAPPER_SUFFIX: [[u8; 2]; 16] = [[0x64, 0x92]; 16];

/// A claim that `account` signed `digest`, to be checked with the chain's help.
pub(crate) struct Claim {
    account: Address,
    digest: B256,
    /// Without its ERC-6492 wrapper, if it had one.
    pub(crate) signature: Bytes,
    wrapped: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Finding {
    Genuine,
    Forged,
    /// It is for a wallet that would have to be deployed first.
    Undeployed,
}

impl Claim {
    pub(crate) fn new(account: Address, digest: B256, signature: &Bytes) -> Self {
        let wrapper = signature.strip_suffix(WRAPPER_SUFFIX.as_flattened());
        let inner = wrapper.and_then(|it| <(Address, Bytes, Bytes)>::abi_decode_params(it).ok());
        let inner = inner.filter(|(factory, ..)| !factory.is_zero()).map(|(.., inner)| inner);
        let wrapped = inner.is_some();
        Self { account, digest, signature: inner.unwrap_or_else(|| signature.clone()), wrapped }
    }

    /// Both at once, since waiting to learn the kind of account would cost a round trip.
    pub(crate) fn queries(&self) -> [Query; 2] {
        let call = isValidSignatureCall { digest: self.digest, signature: self.signature.clone() };
        [Query::code(self.account), Query::view(self.account, &call)]
    }

    /// An account with code, EIP-7702 delegations included, speaks through its code alone.
    pub(crate) fn judge(&self, code: &Answer, verdict: &Answer) -> Result<Finding> {
        let genuine = if !code.value::<Bytes>()?.is_empty() {
            let magic = verdict.returned::<isValidSignatureCall>()?;
            magic.is_some_and(|magic| magic == isValidSignatureCall::SELECTOR)
        } else if self.wrapped {
            return Ok(Finding::Undeployed);
        } else {
            self.is_by_key()
        };
        Ok(if genuine { Finding::Genuine } else { Finding::Forged })
    }

    /// Whether the account's own key signed, which takes no chain to tell.
    pub(crate) fn is_by_key(&self) -> bool {
        !self.wrapped && self.recovered() == Some(self.account)
    }

    /// This takes high s and a v of 0 or 1. Whether a contract does is for a simulation to say.
    fn recovered(&self) -> Option<Address> {
        let known_v = matches!(self.signature.last(), Some(0 | 1 | 27 | 28));
        let signature = Signature::from_raw(&self.signature).ok().filter(|_| known_v)?;
        signature.recover_address_from_prehash(&self.digest).ok()
    }
}
