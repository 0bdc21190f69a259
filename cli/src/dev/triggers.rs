//! Starts the functions that no route leads to, as AWS would: from a schedule, the table's stream
//! and the worker's queue.

use std::{sync::Arc, time::Duration};

use anyhow::Result;
use aws_sdk_sqs::{Client, types::Message};
use countersign::{
    App,
    functions::{Function, SWEEP, WORKER},
};
use dynoxide::actions::{
    get_records::GetRecordsRequest, get_shard_iterator::encode_shard_iterator,
};
use serde_json::{Value, json, value::to_raw_value};
use tokio::{sync::Semaphore, time::sleep};

use super::{
    aws::{LocalAws, TABLE},
    gateway::FUNCTION_TIMEOUT,
};

/// More often than the template's schedule, so that nobody waits a minute to see it work.
const SWEEP_EVERY: Duration = Duration::from_secs(5);
const POLL_EVERY: Duration = Duration::from_millis(100);
const BATCHES_AT_ONCE: usize = 8;

pub(super) fn start(app: &Arc<App>, aws: &LocalAws) {
    tokio::spawn(schedule(Arc::clone(app)));
    tokio::spawn(stream(Arc::clone(app), aws.database.clone(), &WORKER, "event#"));
    tokio::spawn(stream(Arc::clone(app), aws.database.clone(), &SWEEP, "errand#"));
    tokio::spawn(queue(Arc::clone(app), aws.sqs(), aws.queue.clone()));
}

async fn schedule(app: Arc<App>) {
    loop {
        sleep(SWEEP_EVERY).await;
        report(invoke(&SWEEP, &app, json!({})).await);
    }
}

/// It reads from the stream's beginning, since the queue does not outlive a restart. Events that are
/// finished stay so.
async fn stream(app: Arc<App>, database: dynoxide::Database, function: &Function, prefix: &str) {
    let mut position = encode_shard_iterator(TABLE, &dynoxide::streams::shard_id(TABLE), 0);
    let is_wanted = |record: &Value| {
        let key =
            |name| record.pointer(&format!("/dynamodb/Keys/{name}/S")).and_then(Value::as_str);
        let is_removal = record.get("eventName").is_some_and(|name| name == "REMOVE");
        key("pk").is_some_and(|pk| pk.starts_with(prefix)) && key("sk") == Some("-") && !is_removal
    };
    loop {
        let step = async {
            let request = GetRecordsRequest { shard_iterator: position.clone(), limit: Some(100) };
            let page = tokio::task::block_in_place(|| database.get_records(request))?;
            let records: Vec<_> =
                page.records.iter().map(|it| json!(it)).filter(is_wanted).collect();
            let failed = match records.is_empty() {
                true => Vec::new(),
                false => invoke(function, &app, json!({ "Records": records })).await?,
            };
            Ok(page.next_shard_iterator.filter(|_| failed.is_empty() && !page.records.is_empty()))
        };
        match report(step.await).flatten() {
            Some(next) => position = next,
            None => sleep(POLL_EVERY).await,
        }
    }
}

async fn queue(app: Arc<App>, sqs: Client, url: String) {
    let slots = Arc::new(Semaphore::new(BATCHES_AT_ONCE));
    while let Ok(slot) = Arc::clone(&slots).acquire_owned().await {
        let received =
            sqs.receive_message().queue_url(&url).max_number_of_messages(10).send().await;
        let messages = report(received.map_err(Into::into)).and_then(|it| it.messages);
        let Some(messages) = messages.filter(|messages| !messages.is_empty()) else {
            sleep(POLL_EVERY).await;
            continue;
        };
        let (app, sqs, url) = (Arc::clone(&app), sqs.clone(), url.clone());
        tokio::spawn(async move {
            report(deliver(&app, &sqs, &url, messages).await);
            drop(slot);
        });
    }
}

async fn deliver(app: &App, sqs: &Client, url: &str, messages: Vec<Message>) -> Result<()> {
    let records = messages.iter().map(|it| json!({ "messageId": it.message_id, "body": it.body }));
    let failed = invoke(&WORKER, app, json!({ "Records": records.collect::<Value>() })).await?;
    for Message { message_id, receipt_handle, .. } in messages {
        if !failed.contains(&json!({ "itemIdentifier": message_id })) {
            sqs.delete_message().queue_url(url).set_receipt_handle(receipt_handle).send().await?;
        }
    }
    Ok(())
}

/// Returns the records that failed.
async fn invoke(function: &Function, app: &App, event: Value) -> Result<Vec<Value>> {
    let answer = function.invoke(app, &to_raw_value(&event)?, FUNCTION_TIMEOUT).await?;
    let answer: Value = serde_json::from_str(answer.get())?;
    Ok(answer.get("batchItemFailures").and_then(Value::as_array).cloned().unwrap_or_default())
}

fn report<T>(outcome: Result<T>) -> Option<T> {
    outcome.inspect_err(|error| tracing::warn!("a triggered function failed: {error:#}")).ok()
}
