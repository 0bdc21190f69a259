//! AES-256-GCM for values that must not be readable in the table.
//!
//! The sealing secret holds one or more keys, separated by white space. The first seals and all
//! of them open, as do those of the secret's previous version.

use aes_gcm::{
    Aes256Gcm, KeyInit,
    aead::{Aead, Payload},
};
use alloy_primitives::hex;
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use zeroize::Zeroizing;

use super::{
    crypto,
    error::{Code, Error, Result},
    secrets::{Handle, Secret, Secrets},
};

const FORMAT: &str = "v1";
const SHORTEST_KEY: usize = 32;

/// `v1.<key id>.<nonce, ciphertext and tag in base64url>`
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Sealed(pub(crate) String);

impl Sealed {
    fn parts(&self) -> Option<(&str, Vec<u8>)> {
        let (key_id, data) = self.0.strip_prefix(FORMAT)?.strip_prefix('.')?.split_once('.')?;
        Some((key_id, BASE64_URL_SAFE_NO_PAD.decode(data).ok()?))
    }
}

pub(crate) struct Sealer<'a>(Option<Handle<'a>>);

impl<'a> Sealer<'a> {
    pub(crate) fn new(secrets: &'a Secrets, secret_id: Option<&str>) -> Self {
        Self(secret_id.map(|id| secrets.at(id.to_owned())))
    }

    /// The key that seals. Fetch it before a step that cannot be repeated, not after.
    pub(crate) async fn key(&self) -> Result<SealingKey> {
        let handle = self.handle()?;
        let secret = handle.current().await?;
        let first = secret.expose().split_whitespace().next();
        let first = first.filter(|key| key.len() >= SHORTEST_KEY);
        first
            .map(SealingKey::derive)
            .ok_or_else(|| handle.unusable("has a key under 32 characters"))
    }

    /// Opens a value from the table. `None` if it was altered, was sealed for another `place`, or its
    /// key is gone. An unknown key is looked for afresh: another instance may just have got it.
    pub(crate) async fn open<T: DeserializeOwned>(
        &self,
        sealed: &Sealed,
        place: &str,
    ) -> Result<Option<T>> {
        self.open_with(sealed, place, self.handle()?.reread()).await
    }

    /// The same for a value from a caller, who must not be able to make us fetch at will.
    pub(crate) async fn open_presented<T: DeserializeOwned>(
        &self,
        sealed: &Sealed,
        place: &str,
    ) -> Result<Option<T>> {
        self.open_with(sealed, place, self.handle()?.after_rotation()).await
    }

    /// Puts a new key first and keeps the others, so that even a login idle for many rotations
    /// opens. Returns how many keys there are now.
    pub(crate) async fn rotate(&self) -> Result<usize> {
        let handle = self.handle()?;
        let (current, previous) = handle.reread().await?;
        let new = crypto::random_token();
        let mut keys = vec![new.as_str()];
        for key in
            [&current].into_iter().chain(&previous).flat_map(|it| it.expose().split_whitespace())
        {
            if !keys.contains(&key) {
                keys.push(key);
            }
        }
        handle.replace(&Zeroizing::new(keys.join("\n"))).await.map(|()| keys.len())
    }

    async fn open_with<T: DeserializeOwned>(
        &self,
        sealed: &Sealed,
        place: &str,
        newer: impl Future<Output = Result<(Secret, Option<Secret>)>>,
    ) -> Result<Option<T>> {
        let Some((key_id, data)) = sealed.parts() else { return Ok(None) };
        let find = |secret: &Secret| {
            secret.expose().split_whitespace().map(SealingKey::derive).find(|key| key.id == key_id)
        };
        let mut key = find(&self.handle()?.current().await?);
        if key.is_none() {
            let (current, previous) = newer.await?;
            key = find(&current).or_else(|| find(&previous?));
        }
        Ok(key.and_then(|key| key.open(&data, place)))
    }

    fn handle(&self) -> Result<&Handle<'a>> {
        let unset = || Code::Misconfigured.with("COUNTERSIGN_SEALING_SECRET is not set");
        self.0.as_ref().ok_or_else(unset)
    }
}

pub(crate) struct SealingKey {
    id: String,
    bytes: Zeroizing<Vec<u8>>,
}

impl SealingKey {
    /// CloudFormation generates text, not bytes, so the key and its public id are derived.
    fn derive(text: &str) -> Self {
        let derive = |label: &[u8]| crypto::hmac_sha256(text.as_bytes(), &[label]);
        let mut id = hex::encode(derive(b"countersign key id"));
        id.truncate(12);
        Self { id, bytes: derive(b"countersign sealing key").as_ref().to_vec().into() }
    }

    /// The value opens only at the same `place`, so it cannot be moved to another item.
    pub(crate) fn seal(&self, value: &impl Serialize, place: &str) -> Result<Sealed> {
        let plain = Zeroizing::new(serde_json::to_vec(value).map_err(Error::internal)?);
        let nonce: [u8; 12] = crypto::random();
        let payload = Payload { msg: &plain, aad: place.as_bytes() };
        let data = self.cipher().and_then(|cipher| cipher.encrypt(&nonce.into(), payload).ok());
        let data = data.ok_or_else(|| Error::internal("sealing failed"))?;
        let data = crypto::base64url([nonce.as_slice(), &data].concat());
        Ok(Sealed(format!("{FORMAT}.{}.{data}", self.id)))
    }

    fn open<T: DeserializeOwned>(&self, data: &[u8], place: &str) -> Option<T> {
        let (nonce, msg) = data.split_first_chunk::<12>()?;
        let payload = Payload { msg, aad: place.as_bytes() };
        let plain = Zeroizing::new(self.cipher()?.decrypt(&(*nonce).into(), payload).ok()?);
        serde_json::from_slice(&plain).ok()
    }

    fn cipher(&self) -> Option<Aes256Gcm> {
        Aes256Gcm::new_from_slice(&self.bytes).ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const KEY: &str = "an example key of over 32 characters";

    #[test]
    fn a_value_opens_only_in_its_place_and_unaltered() {
        let key = SealingKey::derive(KEY);
        let (_, mut data) = key.seal(&"token", "item-1").unwrap().parts().unwrap();
        assert_eq!(key.open::<String>(&data, "item-1").as_deref(), Some("token"));
        assert_eq!(key.open::<String>(&data, "item-2"), None);
        assert_eq!(SealingKey::derive("another").open::<String>(&data, "item-1"), None);
        data[14] ^= 1;
        assert_eq!(key.open::<String>(&data, "item-1"), None);
    }

    #[test]
    fn a_value_of_format_1_opens() {
        let sealed =
            Sealed("v1.d92e4e9e813d.5Xof_lMAWDbr9IFCjmKl3z2zNj50OQyqo_jiYQtMgmdjKe4".to_owned());
        let (key, (id, data)) = (SealingKey::derive(KEY), sealed.parts().unwrap());
        assert_eq!((id, key.open::<String>(&data, "item").as_deref()), (&*key.id, Some("token")));
    }

    #[test]
    fn sealing_twice_gives_different_text() {
        let key = SealingKey::derive(KEY);
        assert_ne!(key.seal(&"token", "item").unwrap().0, key.seal(&"token", "item").unwrap().0);
    }
}
