//! Verifies JWTs against an issuer's published keys.

use std::time::Duration;

use jsonwebtoken::{
    AlgorithmFamily, DecodingKey, Header, Validation,
    errors::ErrorKind,
    jwk::{Jwk, PublicKeyUse},
};
use serde::Deserialize;
use serde_json::Value;
use url::Url;

use super::provider::{fetch_json, provider_unavailable};
use crate::platform::{
    cache::{Cached, Recheck},
    error::{Code, Error, Result},
    http::Outbound,
    json::Object,
};

const KEYS_LIFE: Duration = Duration::from_secs(3600);

/// How far the issuer's clock may run ahead of ours.
const CLOCK_SKEW_SECS: u64 = 60;

/// The claims of a token whose signature and times were checked. Whom it is from and for is the
/// provider's to check.
pub(super) struct Signed(pub(super) Object);

impl Signed {
    pub(super) fn text(&self, claim: &str) -> Option<&str> {
        self.0.get(claim)?.as_str()
    }

    pub(super) fn scopes(&self) -> Vec<String> {
        self.0.get("scope").or_else(|| self.0.get("scp")).and_then(scope_list).unwrap_or_default()
    }

    pub(super) fn has_audience(&self, audience: &str) -> bool {
        match self.0.get("aud") {
            Some(Value::Array(several)) => several.iter().any(|one| one == audience),
            one => one.is_some_and(|one| one == audience),
        }
    }
}

pub(super) struct KeySet(Cached<Vec<PublicKey>>);

struct PublicKey {
    jwk: Jwk,
    key: DecodingKey,
}

impl PublicKey {
    fn could_have_signed(&self, header: &Header) -> bool {
        let common = &self.jwk.common;
        let algorithm = common.key_algorithm.map(|algorithm| algorithm.to_string().parse().ok());
        (header.kid.is_none() || header.kid == common.key_id)
            && self.key.family().algorithms().contains(&header.alg)
            && algorithm.is_none_or(|algorithm| algorithm == Some(header.alg))
    }
}

impl KeySet {
    pub(super) fn new() -> Self {
        Self(Cached::living(KEYS_LIFE))
    }

    /// Fetches the keys ahead of need.
    pub(super) async fn load(&self, outbound: &Outbound, url: &Url) -> Result<()> {
        self.0.get(fetch(outbound, url)).await.map(drop)
    }

    pub(super) async fn verify(
        &self,
        outbound: &Outbound,
        url: &Url,
        token: &str,
    ) -> Result<Signed> {
        let header = jsonwebtoken::decode_header(token).map_err(|_| bad_token("is malformed"))?;
        let keys = self.0.get(fetch(outbound, url)).await?;
        if let Some(verdict) = check(&keys, &header, token) {
            return verdict;
        }
        // The issuer may have rotated its keys since we fetched them.
        let Recheck::Recent(keys) = self.0.recheck(fetch(outbound, url)).await? else {
            return Err(provider_unavailable("its keys could not be fetched moments ago"));
        };
        check(&keys, &header, token)
            .unwrap_or_else(|| Err(bad_token("is not signed by the provider")))
    }
}

/// `None` if none of the keys signed the token.
fn check(keys: &[PublicKey], header: &Header, token: &str) -> Option<Result<Signed>> {
    let mut rules = Validation::new(header.alg);
    rules.validate_aud = false;
    rules.validate_nbf = true;
    // Together these forgive an early start but no late use.
    rules.leeway = CLOCK_SKEW_SECS;
    rules.reject_tokens_expiring_in_less_than = CLOCK_SKEW_SECS;
    let candidates = keys.iter().filter(|key| key.could_have_signed(header));
    let decoded = candidates
        .map(|key| jsonwebtoken::decode(token, &key.key, &rules).map_err(|e| e.into_kind()))
        .find(|decoded| !matches!(decoded, Err(ErrorKind::InvalidSignature)))?;
    Some(match decoded.map(|token| Signed(token.claims)) {
        Ok(signed) => Ok(signed),
        Err(ErrorKind::ExpiredSignature) => Err(bad_token("has expired")),
        Err(ErrorKind::ImmatureSignature) => Err(bad_token("is not valid yet")),
        Err(_) => Err(bad_token("is malformed")),
    })
}

async fn fetch(outbound: &Outbound, url: &Url) -> Result<Vec<PublicKey>> {
    #[derive(Deserialize)]
    struct Document {
        keys: Vec<Value>,
    }
    let Document { keys } = fetch_json(outbound, url, None, "key set").await?;
    // One key of a kind we do not know must not hide the others.
    let usable = keys.into_iter().filter_map(|key| {
        let jwk: Jwk = serde_json::from_value(key).ok()?;
        let key = DecodingKey::from_jwk(&jwk).ok()?;
        let signs = matches!(jwk.common.public_key_use, None | Some(PublicKeyUse::Signature));
        // Anyone can read a published HMAC key, and so sign with it.
        (signs && key.family() != AlgorithmFamily::Hmac).then_some(PublicKey { jwk, key })
    });
    Ok(usable.collect())
}

/// Providers write scopes as one text or as a list.
pub(super) fn scope_list(scopes: &Value) -> Option<Vec<String>> {
    match scopes {
        Value::String(text) => Some(text.split_whitespace().map(str::to_owned).collect()),
        list => Vec::deserialize(list).ok(),
    }
}

pub(super) fn bad_token(fault: &str) -> Error {
    Code::BadToken.with(format!("the token {fault}"))
}
