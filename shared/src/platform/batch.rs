//! The batches that Lambda hands over from the table's stream and from a queue.

use futures_util::future::join_all;
use serde::Deserialize;
use serde_json::{Value, json, value::RawValue};

use super::error::{Error, Result};

#[derive(Default, Deserialize)]
pub(crate) struct Batch {
    #[serde(rename = "Records", default)]
    records: Vec<Record>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Record {
    Change {
        dynamodb: Change,
    },
    Message {
        #[serde(rename = "messageId")]
        id: String,
        body: String,
    },
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Change {
    keys: Value,
    sequence_number: String,
}

pub(crate) enum Notice<'a> {
    /// The item with this id was written.
    Changed(&'a str),
    Message(&'a str),
}

impl Batch {
    pub(crate) fn read(event: &RawValue) -> Result<Self> {
        serde_json::from_str::<Option<Self>>(event.get())
            .map(Option::unwrap_or_default)
            .map_err(|_| Error::internal("the event is from neither a stream nor a queue"))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.records.is_empty()
    }

    /// Handles the messages, and the changes to items of one `kind`, side by side. The answer asks
    /// Lambda for the failed ones again.
    pub(crate) async fn each<'a, F>(&'a self, kind: &str, handle: impl Fn(Notice<'a>) -> F) -> Value
    where
        F: Future<Output = Result<()>>,
    {
        let mut running = Vec::new();
        for record in &self.records {
            let (name, notice) = match record {
                Record::Message { id, body } => (id, Some(Notice::Message(body))),
                Record::Change { dynamodb: Change { keys, sequence_number } } => {
                    let key = keys.pointer("/pk/S").and_then(Value::as_str);
                    let key = key.and_then(|key| key.split_once('#')).filter(|key| key.0 == kind);
                    (sequence_number, key.map(|(_, id)| Notice::Changed(id)))
                }
            };
            running.extend(notice.map(&handle).map(|work| async move {
                work.await.inspect_err(Error::log).err().map(|_| json!({ "itemIdentifier": name }))
            }));
        }
        json!({ "batchItemFailures": join_all(running).await.into_iter().flatten().collect::<Value>() })
    }
}
