//! Events, from senders or our own, each recorded once. The table's stream takes each to the worker.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use serde_json::{Value, json};

use super::{
    clock::Time,
    crypto,
    error::Result,
    table::{Index, Key, Table, Write, blob, record},
};

/// The largest body. With its head it still fits one transaction, which takes 4 MB.
pub(crate) const BODY_LIMIT: usize = 2 * 1024 * 1024;

/// The sender's labels are cut to this many characters, so that the head fits its item.
const LABEL_LIMIT: usize = 256;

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

/// Only a replay changes it, since every change starts the worker.
#[derive(Serialize, Deserialize)]
pub(crate) struct Event {
    pub(crate) id: String,
    pub(crate) source: String,
    pub(crate) delivery_id: String,
    pub(crate) topic: Option<String>,
    pub(crate) content_type: Option<String>,
    pub(crate) received_at: Time,
    pub(crate) replayed_at: Option<Time>,
    pub(crate) expires_at: Time,
    pub(crate) size: usize,
    /// The first part.
    body: ByteBuf,
}

record!(Event, stored_event);

impl NewEvent<'_> {
    pub(crate) fn id(&self) -> String {
        format!("evt_{}", crypto::fingerprint(&[self.source, self.delivery_id]))
    }

    /// The writes that store the event, and that are refused if it is stored already. The event is
    /// its own duplicate mark, so neither can exist without the other.
    pub(crate) fn writes(&self, retention: Duration) -> Vec<Write> {
        let (id, received_at) = (self.id(), Time::now());
        let key = Event::key(&id);
        let (first, rest) = self.body.split_at(self.body.len().min(blob::PART_SIZE));
        let label = |text: &str| text.chars().take(LABEL_LIMIT).collect();
        let event = Event {
            id,
            source: self.source.to_owned(),
            delivery_id: label(self.delivery_id),
            topic: self.topic.map(label),
            content_type: self.content_type.map(label),
            received_at,
            replayed_at: None,
            expires_at: received_at + retention,
            size: self.body.len(),
            body: first.to_vec().into(),
        };
        let head = Write::create(key.clone(), &event);
        let mut writes = vec![head.listed(Index::Group, Event::list(self.source), received_at)];
        writes.extend(blob::writes(&key, rest));
        writes.into_iter().map(|write| write.expires(event.expires_at)).collect()
    }
}

impl Event {
    pub(crate) const KIND: &str = "event";

    pub(crate) fn key(id: &str) -> Key {
        Key::new(Self::KIND, id)
    }

    /// The name under which [`Index::Group`] lists a source's events.
    pub(crate) fn list(source: &str) -> String {
        format!("event#source#{source}")
    }

    /// Tells the work on it from the work before a replay.
    pub(crate) fn round(&self) -> Time {
        self.replayed_at.unwrap_or(self.received_at)
    }

    /// `None` if it expired just now.
    pub(crate) async fn body(&self, table: &Table) -> Result<Option<Vec<u8>>> {
        let rest = blob::read(table, &Self::key(&self.id), self.size - self.body.len()).await?;
        Ok(rest.map(|rest| [self.body.as_slice(), &rest].concat()))
    }

    pub(crate) fn replay(&self) -> Write {
        let write = Write::update::<Self>(Self::key(&self.id)).set("replayed_at", Time::now());
        write.only_if("attribute_exists(pk)")
    }
}
