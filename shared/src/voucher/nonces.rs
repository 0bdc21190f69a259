//! Chooses nonces above both the contract's last one and ours.

use std::{
    collections::HashMap,
    hash::{BuildHasher, RandomState},
};

use alloy_primitives::U256;
use alloy_sol_types::SolValue;
use serde_json::Value;
use tokio::sync::{Mutex, MutexGuard};

use super::{campaign::Campaign, field::Fields, order::Order, records::LastNonce};
use crate::platform::{
    Platform,
    error::{Code, Error, Result},
    evm::Query,
    table::{Items, Key, Write},
};

/// The counters that an order's nonces come from.
pub(super) fn counters(campaign: &Campaign, order: &Order) -> Vec<Key> {
    order.lookups.iter().map(|lookup| LastNonce::key(campaign, &lookup.holder)).collect()
}

/// The contract's answer to each of the order's lookups, in one round trip.
pub(super) async fn look_up(
    platform: &Platform,
    campaign: &Campaign,
    order: &Order,
) -> Result<Vec<U256>> {
    let queries = order.lookups.iter().map(|lookup| Query::call(&lookup.view)).collect();
    let answers = campaign.chain.ask_all(platform, queries).await?;
    let numbers = answers.iter().map(|answer| {
        answer.output()?.and_then(|word| U256::abi_decode(&word).ok()).ok_or_else(|| {
            let detail =
                "the campaign's contract did not tell its nonce; check `contract` and `format`";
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
    let mut chosen: HashMap<&str, Vec<Value>> = HashMap::new();
    let mut writes = Vec::new();
    for (lookup, &theirs) in order.lookups.iter().zip(on_chain) {
        let key = LastNonce::key(campaign, &lookup.holder);
        let ours = counters.take::<LastNonce>(&key)?.map(|last| last.nonce);
        let nonce =
            theirs.max(ours.unwrap_or_default()).checked_add(U256::ONE).ok_or_else(exhausted)?;
        writes.push(LastNonce::advance(key, ours, nonce));
        chosen.entry(lookup.field).or_default().push(nonce.to_string().into());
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
