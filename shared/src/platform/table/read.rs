//! Reads by key.

use std::collections::HashSet;

use aws_sdk_dynamodb::types::{AttributeValue, KeysAndAttributes};

use super::{Items, Key, Record, Table, item, unavailable};
use crate::platform::{
    AWS_CALL_LIMIT,
    clock::{Backoff, Time},
    error::{Error, Result},
};

/// DynamoDB's limit on the keys of one batch.
const BATCH: usize = 100;

impl Table {
    pub(crate) async fn get<R: Record>(&self, key: &Key) -> Result<Option<R>> {
        self.get_many(std::slice::from_ref(key)).await?.take(key)
    }

    /// Up to 100 items in one round trip.
    pub(crate) async fn get_many(&self, keys: &[Key]) -> Result<Items> {
        // DynamoDB refuses a batch that names a key twice.
        let distinct: HashSet<_> = keys.iter().collect();
        let mut pending: Vec<_> = distinct.into_iter().map(Key::attributes).collect();
        let mut items = Items::default();
        let mut backoff = Backoff::until(Time::now() + AWS_CALL_LIMIT);
        while !pending.is_empty() {
            let keys = pending.split_off(pending.len().saturating_sub(BATCH));
            let batch = KeysAndAttributes::builder().set_keys(Some(keys)).consistent_read(true);
            let batch = batch.build().map_err(Error::internal)?;
            let call = self.client().batch_get_item().request_items(&self.name, batch);
            let reply = Box::pin(call.send()).await.map_err(unavailable)?;
            for item in reply.responses.into_iter().flatten().flat_map(|(_, found)| found) {
                items.add(item);
            }
            // Throttled keys come back unread, which must not pass for "absent".
            let unread = reply.unprocessed_keys.unwrap_or_default().remove(&self.name);
            let unread = unread.map(|batch| batch.keys).unwrap_or_default();
            if !unread.is_empty() && !backoff.wait().await {
                return Err(unavailable("reads are being throttled"));
            }
            pending.extend(unread);
        }
        Ok(items)
    }

    /// Every record in the partition of `key`, in the order of their names.
    pub(crate) async fn partition<R: Record>(&self, key: &Key) -> Result<Vec<R>> {
        let query = self.client().query().table_name(&self.name).consistent_read(true);
        let query = query
            .key_condition_expression("pk = :pk")
            .expression_attribute_values(":pk", AttributeValue::S(key.pk.clone()));
        let items = query.into_paginator().items().send().try_collect().await;
        let opened = items.map_err(unavailable)?.into_iter().map(item::open);
        opened.filter_map(Result::transpose).collect()
    }
}
