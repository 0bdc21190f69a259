//! One browser's sign-in.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::platform::{
    clock::Time,
    crypto,
    json::Object,
    table::{Key, Record, Write},
};

#[derive(Serialize, Deserialize)]
pub(crate) struct Login {
    /// The hash of its token.
    pub(crate) id: String,
    pub(crate) provider: String,
    pub(crate) user: User,
    pub(crate) created_at: Time,
    pub(crate) ends_at: Time,
}

impl Record for Login {}

impl Login {
    pub(crate) fn key(id: &str) -> Key {
        Key::new("login", id)
    }

    pub(crate) fn create(&self) -> Write {
        Write::create(Self::key(&self.id), self).expires(self.ends_at)
    }
}

/// The person, as their provider describes them.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct User {
    pub(crate) sub: String,
    pub(crate) email: Option<String>,
    pub(crate) email_verified: bool,
    pub(crate) name: Option<String>,
}

impl User {
    pub(crate) fn from_claims(claims: &Object) -> Option<Self> {
        let text = |name| claims.get(name).and_then(Value::as_str).map(str::to_owned);
        Some(Self {
            sub: text("sub").filter(|sub| !sub.is_empty())?,
            email: text("email"),
            // Cognito and Apple send this one as a string.
            email_verified: claims
                .get("email_verified")
                .is_some_and(|it| it == true || it == "true"),
            name: text("name"),
        })
    }
}

/// The random value that the browser holds. The table has only its hash.
pub(crate) struct LoginToken(String);

impl LoginToken {
    pub(crate) fn generate() -> Self {
        Self(crypto::random_token())
    }

    pub(crate) fn presented(text: String) -> Self {
        Self(text)
    }

    pub(crate) fn expose(&self) -> &str {
        &self.0
    }

    pub(crate) fn login_id(&self) -> String {
        crypto::fingerprint(&[&self.0])
    }

    /// Known without reading the login, so that both come in one round trip.
    pub(crate) fn credential_id(&self) -> String {
        self.login_id()
    }

    /// Derived and not stored, so a copy of the table does not yield it.
    pub(crate) fn csrf_token(&self) -> String {
        crypto::base64url(crypto::hmac_sha256(self.0.as_bytes(), &[b"countersign csrf"]))
    }
}
