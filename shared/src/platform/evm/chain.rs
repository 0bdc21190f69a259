//! A configured chain, and the way to its node.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use alloy_primitives::U64;
use http::Method;
use serde::{Deserialize, Deserializer, de::Error as _};
use serde_json::{Value, json};
use url::Url;

use super::{
    rpc::{Answer, Query, unavailable},
    value::LARGEST_SAFE_NUMBER,
};
use crate::platform::{
    Platform,
    error::{Code, Result},
    secrets::Purpose,
    settings::{Invalid, SafeUrl, SecretName, ensure},
};

const ANSWER_LIMIT: usize = 2 * 1024 * 1024;

/// `[chains.NAME]`
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ChainSettings {
    id: u64,
    rpc_url: Endpoint,
}

enum Endpoint {
    Open(SafeUrl),
    /// For a URL that holds a key.
    Secret(SecretName),
}

impl<'de> Deserialize<'de> for Endpoint {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match toml::Value::deserialize(deserializer)? {
            toml::Value::String(url) => url.try_into().map(Self::Open),
            other => SecretName::from_value(&other).map(Self::Secret),
        }
        .map_err(D::Error::custom)
    }
}

pub(crate) struct Chain {
    pub(crate) id: u64,
    endpoint: Endpoint,
    /// Whether the node has told this instance that it serves chain `id`.
    confirmed: AtomicBool,
}

impl Chain {
    pub(crate) fn new(ChainSettings { id, rpc_url }: ChainSettings) -> Result<Self, Invalid> {
        ensure((1..=LARGEST_SAFE_NUMBER).contains(&id), "id", "must be from 1 to 2^53 - 1")?;
        Ok(Self { id, endpoint: rpc_url, confirmed: AtomicBool::new(false) })
    }

    /// Asks all the queries in one round trip.
    pub(crate) async fn ask<const N: usize>(
        &self,
        platform: &Platform,
        queries: [Query; N],
    ) -> Result<[Answer; N]> {
        let answers = self.ask_all(platform, queries.into()).await?;
        answers.try_into().map_err(|_| unavailable("answers are missing"))
    }

    /// Like [`Chain::ask`], for a number of queries that is not known beforehand, even none.
    pub(crate) async fn ask_all(
        &self,
        platform: &Platform,
        mut queries: Vec<Query>,
    ) -> Result<Vec<Answer>> {
        if queries.is_empty() {
            return Ok(Vec::new());
        }
        // A node of another chain would give wrong answers that look right.
        let confirming = !self.confirmed.load(Relaxed);
        queries.extend(confirming.then(|| Query::new("eth_chainId", json!([]))));
        let mut answers = exchange(platform, self.url(platform).await?, &queries).await?;
        if let Some(answer) = answers.pop_if(|_| confirming) {
            let (ours, theirs) = (self.id, answer.value::<U64>()?);
            if theirs != U64::from(ours) {
                let detail = format!("the node configured for chain {ours} serves chain {theirs}");
                return Err(Code::Misconfigured.with(detail));
            }
            self.confirmed.store(true, Relaxed);
        }
        Ok(answers)
    }

    async fn url(&self, platform: &Platform) -> Result<Url> {
        match &self.endpoint {
            Endpoint::Open(url) => Ok(url.to_url()),
            Endpoint::Secret(name) => {
                let secret = platform.secrets.named(Purpose::Rpc, name);
                let url = SafeUrl::try_from(secret.current().await?.expose().to_owned());
                url.map(|url| url.to_url()).map_err(|fault| secret.unusable(fault))
            }
        }
    }
}

/// One JSON-RPC batch. The answers come back in the order of the queries.
async fn exchange(platform: &Platform, url: Url, queries: &[Query]) -> Result<Vec<Answer>> {
    let batch: Value = queries.iter().enumerate().map(|(id, query)| query.to_json(id)).collect();
    let call = platform.outbound.call(Method::POST, url, ANSWER_LIMIT, |call| call.json(&batch));
    let response = call.await.map_err(unavailable)?;
    if !response.status().is_success() {
        return Err(unavailable(format!("the node answered {}", response.status())));
    }
    let mut answers: Vec<Answer> = serde_json::from_slice(response.body())
        .map_err(|_| unavailable("the node's answer is not a JSON-RPC batch"))?;
    answers.sort_by_key(|answer| answer.id);
    if !answers.iter().map(|answer| answer.id).eq(0..queries.len()) {
        return Err(unavailable("the node's answers do not match the queries"));
    }
    Ok(answers)
}
