//! Events, from senders or our own, each recorded once.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use serde_json::{Value, json};

use super::{
    clock::Time,
    crypto,
    table::{Key, Record, Write, blob},
};

/// The largest body. With its head it still fits one transaction, which takes 4 MB.
pub(crate) const BODY_LIMIT: usize = 2 * 1024 * 1024;

/// The source of our own events.
pub(crate) const OWN_SOURCE: &str = "countersign";
const OWN_RETENTION: Duration = Duration::from_secs(30 * 86_400);

/// The writes that record one of our own events. `subject` names what it is about: there is one
/// event for each topic and subject.
pub(crate) fn own(topic: &str, subject: &str, data: &Value) -> Vec<Write> {
    let body =
        json!({ "type": topic, "timestamp": Time::now().to_string(), "data": data }).to_string();
    let event = NewEvent {
        source: OWN_SOURCE,
        delivery_id: &format!("{topic}:{subject}"),
        topic: Some(topic),
        content_type: Some("application/json"),
        body: body.as_bytes(),
    };
    event.writes(OWN_RETENTION)
}

/// An event on its way into the table.
pub(crate) struct NewEvent<'a> {
    pub(crate) source: &'a str,
    /// The sender's name for it: the same on every copy.
    pub(crate) delivery_id: &'a str,
    pub(crate) topic: Option<&'a str>,
    pub(crate) content_type: Option<&'a str>,
    pub(crate) body: &'a [u8],
}

#[derive(Serialize, Deserialize)]
struct Event {
    id: String,
    source: String,
    delivery_id: String,
    topic: Option<String>,
    content_type: Option<String>,
    received_at: Time,
    size: usize,
    /// The first part.
    body: ByteBuf,
}

impl Record for Event {}

impl NewEvent<'_> {
    pub(crate) fn id(&self) -> String {
        format!("evt_{}", crypto::fingerprint(&[self.source, self.delivery_id]))
    }

    /// The writes that store the event, and that are refused if it is stored already. The event is
    /// its own duplicate mark, so neither can exist without the other.
    pub(crate) fn writes(&self, retention: Duration) -> Vec<Write> {
        let (id, received_at) = (self.id(), Time::now());
        let key = Key::new("event", &id);
        let (first, rest) = self.body.split_at(self.body.len().min(blob::PART_SIZE));
        let event = Event {
            id,
            source: self.source.to_owned(),
            delivery_id: self.delivery_id.to_owned(),
            topic: self.topic.map(str::to_owned),
            content_type: self.content_type.map(str::to_owned),
            received_at,
            size: self.body.len(),
            body: first.to_vec().into(),
        };
        let mut writes = vec![Write::create(key.clone(), &event)];
        writes.extend(blob::writes(&key, rest));
        writes.into_iter().map(|write| write.expires(received_at + retention)).collect()
    }
}
