//! A secp256k1 private key.

use alloy_primitives::{Address, B256, Signature};
use alloy_signer::SignerSync;
use alloy_signer_local::PrivateKeySigner;

use crate::platform::{
    error::{Error, Result},
    secrets::Handle,
};

/// It signs, and has no way to be read back.
pub struct SigningKey(PrivateKeySigner);

impl SigningKey {
    /// From 64 hex digits, with or without `0x`.
    pub fn parse(text: &str) -> Option<Self> {
        PrivateKeySigner::from_bytes(&text.trim().parse().ok()?).ok().map(Self)
    }

    pub(crate) async fn load(secret: Handle<'_>) -> Result<Self> {
        let key = Self::parse(secret.current().await?.expose());
        key.ok_or_else(|| secret.unusable("is not a private key: 0x and 64 hex digits"))
    }

    pub fn address(&self) -> Address {
        self.0.address()
    }

    /// Deterministic (RFC 6979), with low s. It adds no prefix: the digest is signed as it is.
    pub fn sign(&self, digest: &B256) -> Result<Signature> {
        self.0.sign_hash_sync(digest).map_err(Error::internal)
    }
}
