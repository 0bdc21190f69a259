//! A configured chain, and the way to its nodes.

use std::{
    sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
    time::Duration,
};

use alloy_primitives::{U64, U256};
use http::Method;
use serde::Deserialize;
use serde_json::{Value, json};
use url::Url;

use super::{
    rpc::{Answer, Query, unavailable},
    value::{Amount, LARGEST_SAFE_NUMBER},
};
use crate::platform::{
    Platform,
    error::{Code, Result},
    http::Endpoint,
    settings::{Invalid, SecretName, Several, ensure},
};

const ANSWER_LIMIT: usize = 2 * 1024 * 1024;
const TIMEOUT: Duration = Duration::from_secs(4);
const GWEI: u128 = 1_000_000_000;

/// `[chains.NAME]`
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ChainSettings {
    id: u64,
    rpc_url: Several<Endpoint>,
    pub(crate) relayer: Option<Several<SecretName>>,
    max_fee_per_gas: Option<Amount>,
    low_balance: Option<Amount>,
}

pub(crate) struct Chain {
    pub(crate) id: u64,
    pub(crate) relaying: Relaying,
    nodes: Vec<Node>,
    /// The node that answered last, and so is asked first.
    preferred: AtomicUsize,
}

/// The keys that send our transactions, if any, and their limits in wei.
pub(crate) struct Relaying {
    pub(crate) keys: Vec<SecretName>,
    pub(super) max_fee_per_gas: u128,
    pub(super) low_balance: U256,
}

struct Node {
    endpoint: Endpoint,
    /// Whether it has told this instance that it serves the right chain.
    confirmed: AtomicBool,
}

impl Chain {
    pub(crate) fn new(settings: ChainSettings) -> Result<Self, Invalid> {
        let ChainSettings { id, rpc_url, relayer, max_fee_per_gas, low_balance } = settings;
        ensure((1..=LARGEST_SAFE_NUMBER).contains(&id), "id", "must be from 1 to 2^53 - 1")?;
        let relaying = Relaying {
            keys: relayer.map(|keys| keys.0).unwrap_or_default(),
            max_fee_per_gas: max_fee_per_gas.map_or(500 * GWEI, |cap| cap.0.saturating_to()),
            low_balance: low_balance.map_or(U256::from(5_000_000 * GWEI), |low| low.0),
        };
        let node = |endpoint| Node { endpoint, confirmed: AtomicBool::new(false) };
        Ok(Self {
            id,
            relaying,
            nodes: rpc_url.0.into_iter().map(node).collect(),
            preferred: AtomicUsize::new(0),
        })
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

    /// Like [`Chain::ask`], for a number of queries that is not known beforehand, even none. If a
    /// node fails any of them, the next is asked them all.
    pub(crate) async fn ask_all(
        &self,
        platform: &Platform,
        queries: Vec<Query>,
    ) -> Result<Vec<Answer>> {
        let mut outcome = Ok(Vec::new());
        if queries.is_empty() {
            return outcome;
        }
        let (count, first) = (self.nodes.len(), self.preferred.load(Relaxed));
        for at in (first..count).chain(0..first) {
            let Some(node) = self.nodes.get(at) else { break };
            if let Err(error) = &outcome {
                error.log();
            }
            outcome = node.ask(platform, self.id, &queries).await;
            if outcome.as_ref().is_ok_and(|answers| !answers.iter().any(Answer::is_fault)) {
                self.preferred.store(at, Relaxed);
                break;
            }
        }
        outcome
    }
}

impl Node {
    async fn ask(
        &self,
        platform: &Platform,
        chain_id: u64,
        queries: &[Query],
    ) -> Result<Vec<Answer>> {
        // A node of another chain would give wrong answers that look right.
        let confirmation =
            (!self.confirmed.load(Relaxed)).then(|| Query::new("eth_chainId", json!([])));
        let batch: Vec<_> = queries
            .iter()
            .chain(&confirmation)
            .enumerate()
            .map(|(id, it)| it.to_json(id))
            .collect();
        let mut answers = exchange(platform, self.endpoint.url(platform).await?, &batch).await?;
        if let Some(answer) = answers.pop_if(|_| confirmation.is_some()) {
            let theirs = answer.value::<U64>()?;
            if theirs != U64::from(chain_id) {
                let detail =
                    format!("the node configured for chain {chain_id} serves chain {theirs}");
                return Err(Code::Misconfigured.with(detail));
            }
            self.confirmed.store(true, Relaxed);
        }
        Ok(answers)
    }
}

/// One JSON-RPC batch. The answers come back in the order of the queries.
async fn exchange(platform: &Platform, url: Url, batch: &[Value]) -> Result<Vec<Answer>> {
    let call = platform
        .outbound
        .call(Method::POST, url, ANSWER_LIMIT, |call| call.json(batch).timeout(TIMEOUT));
    let response = call.await.map_err(unavailable)?;
    if !response.status().is_success() {
        return Err(unavailable(format!("the node answered {}", response.status())));
    }
    let mut answers: Vec<Answer> = serde_json::from_slice(response.body())
        .map_err(|_| unavailable("the node's answer is not a JSON-RPC batch"))?;
    answers.sort_by_key(|answer| answer.id);
    if !answers.iter().map(|answer| answer.id).eq(0..batch.len()) {
        return Err(unavailable("the node's answers do not match the queries"));
    }
    Ok(answers)
}
