//! A sign-in under way, between the redirect to the provider and its callback.

use std::time::Duration;

use oauth2::PkceCodeVerifier;
use serde::{Deserialize, Serialize};
use url::Url;

use crate::platform::{
    clock::Time,
    crypto,
    table::{Key, Write, record},
};

#[derive(Serialize, Deserialize)]
pub(crate) struct Flow {
    pub(crate) provider: String,
    pub(crate) organization: Option<String>,
    pub(crate) goal: Goal,
    pub(crate) nonce: String,
    /// The hash of the cookie that was given to the browser which began.
    browser: String,
    salt: String,
    pub(crate) spent: bool,
}

/// What the callback does once it knows the person.
#[derive(Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub(crate) enum Goal {
    Login {
        return_to: Url,
        /// Binds the sign-in to a page whose cookies may be blocked.
        handoff_challenge: Option<String>,
    },
    Metabase {
        return_to: Option<String>,
    },
}

record!(Flow, stored_flow);

impl Flow {
    pub(crate) const LIFE: Duration = Duration::from_secs(600);

    pub(crate) fn new(
        provider: &str,
        organization: Option<String>,
        goal: Goal,
        cookie: &str,
    ) -> Self {
        Self {
            provider: provider.to_owned(),
            organization,
            goal,
            nonce: crypto::random_token(),
            browser: crypto::fingerprint(&[cookie]),
            salt: crypto::random_token(),
            spent: false,
        }
    }

    pub(crate) fn key(state: &str) -> Key {
        Key::new("flow", crypto::fingerprint(&[state]))
    }

    pub(crate) fn began_with(&self, cookie: &str) -> bool {
        crypto::same(&self.browser, crypto::fingerprint(&[cookie]))
    }

    /// The salt is only in the table and the state only in URLs, so neither alone gives it away.
    pub(crate) fn verifier(&self, state: &str) -> PkceCodeVerifier {
        let mac = crypto::hmac_sha256(self.salt.as_bytes(), &[state.as_bytes()]);
        PkceCodeVerifier::new(crypto::base64url(mac))
    }

    pub(crate) fn begin(&self, state: &str) -> Write {
        Write::create(Self::key(state), self).expires(Time::now() + Self::LIFE)
    }
}
