//! Applies writes all together or not at all, and exactly once.
//!
//! A write whose reply was lost may have happened, and its retry then fails its own condition.
//! So each write leaves an attempt id on its item, and a refusal by our own id is a success.

use std::time::Duration;

use aws_sdk_dynamodb::{
    Error as Fault,
    types::{CancellationReason, TransactWriteItem},
};

use super::{
    Items, Key, Record, Table, Write,
    item::{self, Attributes},
    unavailable,
};
use crate::platform::{
    clock::{Backoff, Time},
    crypto,
    error::{Error, Result},
};

/// How long writes that collide with other transactions are tried again.
const CONTENTION_LIMIT: Duration = Duration::from_secs(15);

#[must_use]
pub(crate) enum Written {
    Done,
    /// A condition failed, and nothing was written.
    Refused(Refusals),
}

impl Written {
    pub(crate) fn is_done(&self) -> bool {
        matches!(self, Self::Done)
    }
}

/// The writes whose conditions failed, and the items that stood in their way.
#[derive(Default)]
pub(crate) struct Refusals {
    keys: Vec<Key>,
    items: Items,
}

impl Refusals {
    pub(crate) fn includes(&self, key: &Key) -> bool {
        self.keys.contains(key)
    }

    pub(crate) fn any_beside(&self, keys: &[Key]) -> bool {
        self.keys.iter().any(|key| !keys.contains(key))
    }

    pub(crate) fn blocker<R: Record>(&mut self, key: &Key) -> Result<Option<R>> {
        self.items.take(key)
    }
}

/// What one request to DynamoDB came to.
enum Attempt {
    Applied,
    /// For each failed condition: the write's position, and the item that is there.
    Refused(Vec<(usize, Option<Attributes>)>),
    /// It met another transaction or a throttle, and did not happen.
    Collided,
    /// An earlier try of this very transaction is still running.
    InProgress,
}

impl Table {
    /// One write is sent alone, at half the price; several are sent as a transaction.
    pub(crate) async fn commit(&self, writes: impl Into<Vec<Write>>) -> Result<Written> {
        self.commit_all(writes.into()).await
    }

    /// For writes that have no condition, or whose refusal needs no answer.
    pub(crate) async fn apply(&self, writes: impl Into<Vec<Write>>) -> Result<()> {
        self.commit(writes).await.map(drop)
    }

    async fn commit_all(&self, writes: Vec<Write>) -> Result<Written> {
        if writes.is_empty() {
            return Ok(Written::Done);
        }
        let id = crypto::random_id();
        let keys: Vec<Key> = writes.iter().map(|write| write.key.clone()).collect();
        let requests = writes.into_iter().map(|write| write.into_request(&self.name, &id));
        let requests = requests.collect::<Result<Vec<_>>>()?;
        let mut token = crypto::random_id();
        let mut backoff = Backoff::until(Time::now() + CONTENTION_LIMIT);
        loop {
            match Box::pin(self.attempt(&requests, &token)).await? {
                Attempt::Applied => return Ok(Written::Done),
                Attempt::Refused(failed) => return Ok(judge(failed, &keys, &id)),
                Attempt::Collided => token = crypto::random_id(),
                Attempt::InProgress => {}
            }
            if !backoff.wait().await {
                return Err(unavailable("writes kept colliding"));
            }
        }
    }

    async fn attempt(&self, requests: &[TransactWriteItem], token: &str) -> Result<Attempt> {
        // The SDK's builders have these methods in common but share no trait.
        macro_rules! send {
            ($call:expr, $write:ident) => {
                $call
                    .table_name($write.table_name)
                    .set_condition_expression($write.condition_expression)
                    .set_expression_attribute_names($write.expression_attribute_names)
                    .set_expression_attribute_values($write.expression_attribute_values)
                    .set_return_values_on_condition_check_failure(
                        $write.return_values_on_condition_check_failure,
                    )
                    .send()
                    .await
                    .map(drop)
                    .map_err(Fault::from)
            };
        }
        let client = self.client();
        let sent = match requests {
            [TransactWriteItem { put: Some(put), .. }] => {
                let put = put.clone();
                send!(client.put_item().set_item(Some(put.item)), put)
            }
            [TransactWriteItem { update: Some(update), .. }] => {
                let update = update.clone();
                let call = client.update_item().set_key(Some(update.key));
                send!(call.update_expression(update.update_expression), update)
            }
            [TransactWriteItem { delete: Some(delete), .. }] => {
                let delete = delete.clone();
                send!(client.delete_item().set_key(Some(delete.key)), delete)
            }
            several => {
                let call = client.transact_write_items().client_request_token(token);
                let sent = call.set_transact_items(Some(several.to_vec())).send().await;
                sent.map(drop).map_err(Fault::from)
            }
        };
        match sent {
            Ok(()) => Ok(Attempt::Applied),
            Err(Fault::ConditionalCheckFailedException(refusal)) => {
                Ok(Attempt::Refused(vec![(0, refusal.item)]))
            }
            Err(Fault::TransactionCanceledException(cancellation)) => {
                read_reasons(cancellation.cancellation_reasons.unwrap_or_default())
            }
            Err(Fault::TransactionConflictException(_)) => Ok(Attempt::Collided),
            Err(Fault::TransactionInProgressException(_)) => Ok(Attempt::InProgress),
            Err(fault) => Err(unavailable(fault)),
        }
    }
}

fn read_reasons(reasons: Vec<CancellationReason>) -> Result<Attempt> {
    let mut failed = Vec::new();
    for (position, reason) in reasons.into_iter().enumerate() {
        match reason.code() {
            None | Some("None") => {}
            Some("ConditionalCheckFailed") => failed.push((position, reason.item)),
            // This hides whether the item's own condition holds, so no refusal is final yet.
            Some("TransactionConflict" | "ThrottlingError" | "ProvisionedThroughputExceeded") => {
                return Ok(Attempt::Collided);
            }
            Some(code) => return Err(Error::internal(format!("DynamoDB cancelled with {code}"))),
        }
    }
    Ok(if failed.is_empty() { Attempt::Collided } else { Attempt::Refused(failed) })
}

fn judge(failed: Vec<(usize, Option<Attributes>)>, keys: &[Key], attempt: &str) -> Written {
    let mut refusals = Refusals::default();
    for (position, blocker) in failed {
        refusals.keys.extend(keys.get(position).cloned());
        match blocker {
            Some(item) if item::text(&item, "attempt") == Some(attempt) => return Written::Done,
            Some(item) => refusals.items.add(item),
            None => {}
        }
    }
    Written::Refused(refusals)
}
