//! Chooses nonces above both the contract's last one and ours.

use std::{
    collections::HashMap,
    hash::{BuildHasher, RandomState},
    time::Duration,
};

use alloy_primitives::{Address, U256};
use serde_json::Value;
use tokio::sync::{Mutex, MutexGuard};

use super::{campaign::Campaign, field::Fields, format::Rule, order::Order, records::LastNonce};
use crate::platform::{
    Platform,
    clock::Time,
    error::{Code, Error, Result},
    evm::Query,
    table::{Items, Key, Write},
};

/// How long a millisecond stays marked as taken: far longer than clocks differ.
const CLOCK_MARK_LIFE: Duration = Duration::from_secs(86_400);

/// The counters that an order's nonces come from.
pub(super) fn counters(campaign: &Campaign, order: &Order) -> Vec<Key> {
    let counted = order.lookups.iter().filter_map(|lookup| match lookup.rule {
        Rule::After(holder) | Rule::From(holder) => Some(LastNonce::key(campaign, holder)),
        Rule::Copy | Rule::Clock => None,
    });
    counted.collect()
}

/// The contract's answer to each of the order's lookups, in one round trip; zero where none is asked.
pub(super) async fn look_up(
    platform: &Platform,
    campaign: &Campaign,
    order: &Order,
    signer: Address,
) -> Result<Vec<U256>> {
    let views = order.lookups.iter().filter_map(|lookup| lookup.view.clone());
    let queries: Vec<_> = views.map(|view| Query::call(&view.from(signer))).collect();
    let mut answers = match campaign.chain() {
        Some(chain) => chain.ask_all(platform, queries).await?.into_iter(),
        None => Vec::new().into_iter(),
    };
    let numbers = order.lookups.iter().map(|lookup| {
        let Some(answer) = lookup.view.as_ref().and_then(|_| answers.next()) else {
            return Ok(U256::ZERO);
        };
        answer.number()?.ok_or_else(|| {
            let detail =
                "the contract did not tell the nonce; check the campaign's `contract` and `signer`";
            Code::Misconfigured.with(detail)
        })
    });
    numbers.collect()
}

/// The order's fields with their nonces, and the writes that take those nonces.
pub(super) fn allocate(
    campaign: &Campaign,
    order: &Order,
    on_chain: &[U256],
    counters: &mut Items,
) -> Result<(Fields, Vec<Write>)> {
    let mut writes = Vec::new();
    // A holder who is named twice gets one nonce for both.
    let mut taken = HashMap::new();
    let mut take = |holder, lowest: Option<U256>| {
        let key = LastNonce::key(campaign, holder);
        if let Some(&nonce) = taken.get(&key) {
            return Ok(nonce);
        }
        let ours = counters.take::<LastNonce>(&key)?.map(|last| last.nonce);
        let next = ours.unwrap_or_default().checked_add(U256::ONE);
        let nonce =
            next.zip(lowest).map(|(next, lowest)| next.max(lowest)).ok_or_else(exhausted)?;
        taken.insert(key.clone(), nonce);
        writes.push(LastNonce::advance(key, ours, nonce));
        Ok::<_, Error>(nonce)
    };
    let mut chosen: HashMap<&str, Vec<Value>> = HashMap::new();
    let now = Time::now();
    for (lookup, &theirs) in order.lookups.iter().zip(on_chain) {
        let value = match lookup.rule {
            Rule::After(holder) => take(holder, theirs.checked_add(U256::ONE))?,
            Rule::From(holder) => take(holder, Some(theirs))?,
            Rule::Copy => theirs,
            Rule::Clock => U256::from(now.millis()),
        };
        chosen.entry(&lookup.field).or_default().push(value.to_string().into());
    }
    if order.lookups.iter().any(|lookup| matches!(lookup.rule, Rule::Clock)) {
        let mark = LastNonce::advance(LastNonce::key(campaign, now.millis()), None, U256::ZERO);
        writes.push(mark.expires(now + CLOCK_MARK_LIFE));
    }
    let fields = campaign.format.fill(|field, _| {
        let stand_in = order.fields.get(&field.name)?;
        match chosen.get(field.name.as_str()) {
            Some(values) if stand_in.is_array() => Some(values.clone().into()),
            Some(values) => values.first().cloned(),
            None => Some(stand_in.clone()),
        }
    });
    // The other fields were read before, so only a nonce can fail to fit its type.
    Ok((fields.map_err(|_| exhausted())?, writes))
}

fn exhausted() -> Error {
    Code::NoncesExhausted.with("the recipient has no nonce left on this contract")
}

/// Lets the requests of one process that lost a race for a counter retry one at a time. This only
/// saves wasted tries: the table decides who gets a nonce.
#[derive(Default)]
pub(super) struct Turns {
    lanes: [Mutex<()>; 32],
    hasher: RandomState,
}

impl Turns {
    pub(super) async fn take(&self, counters: &[Key]) -> Option<MutexGuard<'_, ()>> {
        let lane = self.hasher.hash_one(counters) as usize % self.lanes.len();
        Some(self.lanes.get(lane)?.lock().await)
    }
}
