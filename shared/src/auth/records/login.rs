//! One browser's sign-in.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::platform::{
    clock::Time,
    crypto,
    json::Object,
    table::{Index, Key, Write, record},
};

#[derive(Serialize, Deserialize)]
pub(crate) struct Login {
    /// The hash of its token.
    pub(crate) id: String,
    pub(crate) provider: String,
    pub(crate) user: User,
    pub(crate) organization: Option<String>,
    pub(crate) scopes: Vec<String>,
    pub(crate) credential_id: String,
    /// Of its credential. A later credential under the same id does not revive this login.
    pub(crate) generation: String,
    pub(crate) created_at: Time,
    pub(crate) ends_at: Time,
    /// Kept up only when there is an idle timeout.
    pub(crate) seen_at: Time,
}

record!(Login, stored_login);

impl Login {
    pub(crate) fn key(id: &str) -> Key {
        Key::new("login", id)
    }

    /// The name under which an index lists the logins of a user or an organization.
    pub(crate) fn list(provider: &str, holder: &str) -> String {
        format!("login#{}", crypto::fingerprint(&[provider, holder]))
    }

    pub(crate) fn create(&self) -> Write {
        let listed = |write: Write, (index, holder): (_, &String)| {
            write.listed(index, Self::list(&self.provider, holder), self.created_at)
        };
        let of_organization = self.organization.iter().map(|name| (Index::Group, name));
        let lists = of_organization.chain([(Index::Owner, &self.user.sub)]);
        lists.fold(Write::create(Self::key(&self.id), self).expires(self.ends_at), listed)
    }

    /// The condition keeps it from reviving a login that was deleted meanwhile.
    pub(crate) fn touch(&self, now: Time) -> Write {
        let write = Write::update::<Self>(Self::key(&self.id)).set("seen_at", now);
        write.only_if("attribute_exists(pk)")
    }
}

/// The person, as their provider describes them.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct User {
    pub(crate) sub: String,
    pub(crate) email: Option<String>,
    pub(crate) email_verified: bool,
    pub(crate) name: Option<String>,
    pub(crate) groups: Vec<String>,
}

impl User {
    pub(crate) fn from_claims(claims: &Object) -> Option<Self> {
        let text = |name| claims.get(name).and_then(Value::as_str).map(str::to_owned);
        let groups = claims.get("cognito:groups").or_else(|| claims.get("groups"));
        Some(Self {
            sub: text("sub").filter(|sub| !sub.is_empty())?,
            email: text("email"),
            // Cognito and Apple send this one as a string.
            email_verified: claims
                .get("email_verified")
                .is_some_and(|it| it == true || it == "true"),
            name: text("name"),
            groups: groups.and_then(|it| Vec::deserialize(it).ok()).unwrap_or_default(),
        })
    }

    pub(crate) fn known_only_as(sub: String) -> Self {
        Self { sub, email: None, email_verified: false, name: None, groups: Vec::new() }
    }
}

/// The random value that the browser holds. The table has only its hash.
///
/// With a shared credential it is `<random>.<credential id>`, so that the login and the credential
/// come in one round trip. The hash covers both parts, so the second cannot be swapped.
pub(crate) struct LoginToken(String);

impl LoginToken {
    /// Tells it from an API key or a JWT in an `Authorization` header.
    const BEARER_PREFIX: &str = "csl_";

    pub(crate) fn generate(shared_credential: Option<&str>) -> Self {
        let random = crypto::random_token();
        Self(shared_credential.map_or_else(|| random.clone(), |id| format!("{random}.{id}")))
    }

    pub(crate) fn presented(text: String) -> Self {
        Self(text)
    }

    pub(crate) fn from_bearer(bearer: &str) -> Option<Self> {
        bearer.strip_prefix(Self::BEARER_PREFIX).map(str::to_owned).map(Self)
    }

    pub(crate) fn expose(&self) -> &str {
        &self.0
    }

    pub(crate) fn expose_as_bearer(&self) -> String {
        format!("{}{}", Self::BEARER_PREFIX, self.0)
    }

    pub(crate) fn login_id(&self) -> String {
        crypto::fingerprint(&[&self.0])
    }

    pub(crate) fn credential_id(&self) -> String {
        let shared = self.0.split_once('.').map(|(_, id)| id).filter(|id| id.len() == 32);
        shared.map_or_else(|| self.login_id(), str::to_owned)
    }

    /// Derived and not stored, so a copy of the table does not yield it.
    pub(crate) fn csrf_token(&self) -> String {
        crypto::base64url(crypto::hmac_sha256(self.0.as_bytes(), &[b"countersign csrf"]))
    }
}
