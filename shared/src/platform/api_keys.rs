//! API keys: `cs_<id>_<secret>`. The table holds only a hash of each.

use std::{fmt, str::FromStr};

use alloy_primitives::hex;
use serde::{Deserialize, Serialize};

use super::{
    clock::Time,
    crypto,
    error::{Code, Error, Result},
    http::Request,
    settings::Name,
    table::{Items, Key, Table, Write, record},
};

const PREFIX: &str = "cs_";
const ID_BYTES: usize = 6;

/// One thing a key may do, such as `campaign:NAME`. The name `*` stands for all of its kind.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Scope(String);

impl Scope {
    const KINDS: [&str; 4] = ["campaign", "contract", "upstream", "x402"];

    fn covers(&self, kind: &str, name: &str) -> bool {
        self.0.split_once(':').is_some_and(|own| own == (kind, name) || own == (kind, "*"))
    }
}

impl FromStr for Scope {
    type Err = Error;

    fn from_str(scope: &str) -> Result<Self> {
        let (kind, name) = scope.split_once(':').unwrap_or_default();
        if Self::KINDS.contains(&kind) && (name == "*" || Name::try_from(name.to_owned()).is_ok()) {
            return Ok(Self(scope.to_owned()));
        }
        let forms = Self::KINDS.map(|kind| format!("{kind}:NAME")).join(", ");
        Err(Error::bad_field("scope", format!("must be one of {forms}, where NAME may be *")))
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// What is kept of a key.
#[derive(Debug, Serialize, Deserialize)]
pub struct ApiKey {
    pub id: String,
    pub name: String,
    pub scopes: Vec<Scope>,
    pub created_at: Time,
    pub revoked_at: Option<Time>,
    hash: String,
}

record!(ApiKey, stored_api_key);

/// All keys share a partition, so that they can be listed without a scan.
fn key_of(id: &str) -> Key {
    Key::new("apikey", "all").child(id)
}

/// A key as a caller sent it, not checked yet.
pub(crate) struct Presented {
    id: String,
    hash: String,
}

/// Proof that a live key with the needed scope came with the request.
pub(crate) struct Permit {
    pub(crate) key_id: String,
}

impl Presented {
    pub(crate) fn is_offered(request: &Request) -> bool {
        request.bearer().is_some_and(|token| token.starts_with(PREFIX))
    }

    pub(crate) fn by(request: &Request) -> Result<Self> {
        let missing = || Code::BadApiKey.with("send an API key as `Authorization: Bearer cs_…`");
        request.bearer().and_then(Self::parse).ok_or_else(missing)
    }

    fn parse(token: &str) -> Option<Self> {
        let (id, _secret) = token.strip_prefix(PREFIX)?.split_once('_')?;
        let well_formed = id.len() == 2 * ID_BYTES && hex::check_raw(id);
        // The secret is 256 random bits, so a slow hash would add nothing.
        let hash = hex::encode(crypto::sha256(token.as_bytes()));
        well_formed.then(|| Self { id: id.to_owned(), hash })
    }

    /// The item to read, together with whatever else the route needs.
    pub(crate) fn key(&self) -> Key {
        key_of(&self.id)
    }

    /// For a route that has nothing else to read at the same time.
    pub(crate) async fn check(self, table: &Table, kind: &str, name: &str) -> Result<Permit> {
        let mut items = table.get_many(&[self.key()]).await?;
        self.permit(&mut items, kind, name)
    }

    pub(crate) fn permit(self, read: &mut Items, kind: &str, name: &str) -> Result<Permit> {
        let key = read.take::<ApiKey>(&self.key())?;
        let key = key.filter(|key| crypto::same(&key.hash, &self.hash) && key.revoked_at.is_none());
        let key = key.ok_or_else(|| Code::BadApiKey.with("the API key is unknown or revoked"))?;
        if !key.scopes.iter().any(|scope| scope.covers(kind, name)) {
            return Err(Code::OutOfScope.with(format!("the API key lacks the scope {kind}:{name}")));
        }
        Ok(Permit { key_id: key.id })
    }
}

/// The operator's view of the keys.
pub struct ApiKeys<'a>(pub(crate) &'a Table);

impl ApiKeys<'_> {
    /// The text of a new key, which is good for nothing until it is stored.
    pub fn generate() -> String {
        let id = hex::encode(crypto::random::<ID_BYTES>());
        format!("{PREFIX}{id}_{}", hex::encode(crypto::random::<32>()))
    }

    /// Makes `token` a live key and returns its id, or `None` if that id is taken.
    pub async fn store(&self, token: &str, name: &str, scopes: &[Scope]) -> Result<Option<String>> {
        let Presented { id, hash } =
            Presented::parse(token).ok_or_else(|| Error::bad_field("key", "is malformed"))?;
        if name.len() > 100 || name.contains(char::is_control) {
            return Err(Error::bad_field("name", "must be one line of at most 100 bytes"));
        }
        let (name, scopes) = (name.to_owned(), scopes.to_vec());
        let key = ApiKey { id, name, scopes, created_at: Time::now(), revoked_at: None, hash };
        let written = self.0.commit([Write::create(key_of(&key.id), &key)]).await?;
        Ok(written.is_done().then_some(key.id))
    }

    /// Oldest first, revoked ones included.
    pub async fn list(&self) -> Result<Vec<ApiKey>> {
        let mut keys: Vec<ApiKey> = self.0.partition(&key_of("-")).await?;
        keys.sort_by_key(|key| key.created_at);
        Ok(keys)
    }

    /// Takes effect on the key's next use: keys are never cached.
    pub async fn revoke(&self, id: &str) -> Result<()> {
        let unknown =
            || Code::NotFound.with("no key has that id; `countersign key list` shows them");
        if id.len() != 2 * ID_BYTES {
            return Err(unknown());
        }
        let revoke = Write::update::<ApiKey>(key_of(id)).set("revoked_at", Time::now());
        let written = self.0.commit([revoke.only_if("attribute_exists(pk)")]).await?;
        if written.is_done() { Ok(()) } else { Err(unknown()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scope_covers_its_own_name_or_with_a_star_its_kind() {
        let scope = |text: &str| text.parse::<Scope>().unwrap();
        assert!(scope("campaign:drop").covers("campaign", "drop"));
        assert!(!scope("campaign:drop").covers("campaign", "drop2"));
        assert!(scope("campaign:*").covers("campaign", "drop"));
        assert!(!scope("campaign:*").covers("upstream", "drop"));
        assert!("drop".parse::<Scope>().is_err());
    }
}
