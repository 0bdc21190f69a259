//! A sign-in under way, between the redirect to the provider and its callback.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use url::Url;

use crate::platform::{
    clock::Time,
    crypto,
    table::{Key, Record, Write},
};

#[derive(Serialize, Deserialize)]
pub(crate) struct Flow {
    pub(crate) provider: String,
    pub(crate) nonce: String,
    pub(crate) return_to: Url,
    #[serde(default)]
    pub(crate) spent: bool,
}

impl Record for Flow {}

impl Flow {
    pub(crate) const LIFE: Duration = Duration::from_secs(600);

    /// The verifier is in a cookie and nowhere else, so only the browser that began can find it.
    pub(crate) fn key(state: &str, verifier: &str) -> Key {
        Key::new("flow", crypto::fingerprint(&[state, verifier]))
    }

    pub(crate) fn begin(&self, key: Key) -> Write {
        Write::create(key, self).expires(Time::now() + Self::LIFE)
    }

    /// A mark and not a delete: a delete's retry could not tell whose delete it had been.
    pub(crate) fn spend(key: Key) -> Write {
        Write::update::<Self>(key).set("spent", true).only_if("#spent = :no").with("no", false)
    }
}
