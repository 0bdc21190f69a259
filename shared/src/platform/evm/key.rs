//! A secp256k1 private key.

use std::{
    collections::HashMap,
    sync::{Mutex, PoisonError},
};

use alloy_primitives::{Address, B256, Signature};
use alloy_signer::SignerSync;
use alloy_signer_local::PrivateKeySigner;

use crate::platform::{
    error::{Error, Result},
    secrets::{Handle, Secret},
};

/// It signs, and has no way to be read back.
#[derive(Clone)]
pub struct SigningKey(PrivateKeySigner);

impl SigningKey {
    /// From 64 hex digits, with or without `0x`.
    pub fn parse(text: &str) -> Option<Self> {
        PrivateKeySigner::from_bytes(&text.trim().parse().ok()?).ok().map(Self)
    }

    pub fn address(&self) -> Address {
        self.0.address()
    }

    /// Deterministic (RFC 6979), with low s. It adds no prefix: the digest is signed as it is.
    pub fn sign(&self, digest: &B256) -> Result<Signature> {
        self.0.sign_hash_sync(digest).map_err(Error::internal)
    }
}

/// The keys parsed so far, each beside its secret. Finding a key's address costs as much as signing.
#[derive(Default)]
pub(crate) struct Keyring(Mutex<HashMap<String, (Secret, SigningKey)>>);

impl Keyring {
    pub(crate) async fn load(&self, handle: Handle<'_>) -> Result<SigningKey> {
        let secret = handle.current().await?;
        let mut keys = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, key)) = keys.get(&handle.id).filter(|(parsed, _)| parsed.is(&secret)) {
            return Ok(key.clone());
        }
        let key = SigningKey::parse(secret.expose());
        let key =
            key.ok_or_else(|| handle.unusable("is not a private key: 0x and 64 hex digits"))?;
        keys.insert(handle.id, (secret, key.clone()));
        Ok(key)
    }
}
