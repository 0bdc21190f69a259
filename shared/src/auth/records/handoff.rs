//! A new login, waiting for the page that began it to collect its bearer token.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::LoginToken;
use crate::platform::{
    clock::Time,
    crypto,
    error::Result,
    sealing::{Sealed, Sealer, SealingKey},
    table::{Key, Write, record},
};

const LIFE: Duration = Duration::from_secs(60);

#[derive(Serialize, Deserialize)]
pub(crate) struct Handoff {
    token: Sealed,
    spent: bool,
}

record!(Handoff, stored_handoff);

impl Handoff {
    /// It takes both halves to find it: the code from the URL, and the page's own secret.
    pub(crate) fn key(code: &str, challenge: &str) -> Key {
        Key::new("handoff", crypto::fingerprint(&[code, challenge]))
    }

    pub(crate) fn create(key: Key, token: &LoginToken, sealing: &SealingKey) -> Result<Write> {
        let handoff =
            Self { token: sealing.seal(&token.expose(), &key.to_string())?, spent: false };
        Ok(Write::create(key, &handoff).expires(Time::now() + LIFE))
    }

    pub(crate) async fn token(&self, key: &Key, sealer: &Sealer<'_>) -> Result<Option<LoginToken>> {
        Ok(sealer.open(&self.token, &key.to_string()).await?.map(LoginToken::presented))
    }
}
