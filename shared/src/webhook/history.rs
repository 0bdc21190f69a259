//! The operator's view of the events.

use std::{cmp::Reverse, collections::BTreeMap};

use serde::{Deserialize, Serialize, Serializer};

use super::{
    Inbox, Rules,
    delivery::{DEAD, Delivery, State},
};
use crate::platform::{
    clock::Time,
    error::{Code, Error, Result},
    events::Event,
    table::{Index, Page},
    text,
};

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    /// No forward and no rule is for it.
    Stored,
    Pending,
    Done,
    Dead,
}

#[derive(Serialize)]
pub struct EventSummary {
    pub id: String,
    pub source: String,
    pub topic: Option<String>,
    pub status: Status,
    #[serde(serialize_with = "as_text")]
    pub received_at: Time,
    expires_at: String,
    delivery_id: String,
    content_type: Option<String>,
    size: usize,
    pub tries: usize,
    next_try_at: Option<String>,
    forwarded: bool,
    rules: BTreeMap<String, String>,
    last_error: Option<String>,
}

pub struct Events<'a> {
    inbox: &'a Inbox,
    has_work: Box<dyn Fn(&Event) -> bool + Sync + 'a>,
}

impl<'a> Events<'a> {
    pub(crate) fn new(inbox: &'a Inbox, rules: &'a impl Rules) -> Self {
        Self { inbox, has_work: Box::new(|event| inbox.handling(event, rules).is_some()) }
    }

    /// The newest `limit` that fit.
    pub async fn list(
        &self,
        source: Option<&str>,
        status: Option<Status>,
        limit: usize,
    ) -> Result<Vec<EventSummary>> {
        let settings = &self.inbox.settings;
        let sources: Vec<_> =
            settings.names().filter(|it| source.is_none_or(|s| s == *it)).collect();
        if sources.is_empty() {
            let choices = text::choices(settings.names());
            return Err(Error::bad_field("source", format!("must be one of {choices}")));
        }
        let lists = match status {
            Some(Status::Dead) => vec![DEAD.to_owned()],
            _ => sources.into_iter().map(Event::list).collect(),
        };
        let fits = |it: &EventSummary| {
            status.is_none_or(|status| it.status == status) && source.is_none_or(|s| it.source == s)
        };
        let mut found = Vec::new();
        for list in lists {
            let (enough, mut cursor) = (found.len().saturating_add(limit), None);
            loop {
                let table = &self.inbox.platform.table;
                let Page { records, next } =
                    table.list(Index::Group, &list, 100, cursor.as_deref()).await?;
                found.extend(self.summaries(records).await?.into_iter().filter(fits));
                cursor = next.filter(|_| found.len() < enough);
                if cursor.is_none() {
                    break;
                }
            }
        }
        found.sort_by_key(|event| Reverse(event.received_at));
        found.truncate(limit);
        Ok(found)
    }

    pub async fn show(&self, id: &str) -> Result<(EventSummary, Vec<u8>)> {
        let event = self.find(id).await?;
        let body = event.body(&self.inbox.platform.table).await?;
        self.summaries(vec![event]).await?.pop().zip(body).ok_or_else(|| unknown(id))
    }

    /// Has each forwarded again, with a full set of tries. If one is unknown, none is replayed.
    pub async fn replay(&self, ids: &[String]) -> Result<()> {
        let mut writes = Vec::new();
        for id in ids {
            writes.push(self.find(id).await?.replay());
        }
        for write in writes {
            self.inbox.platform.table.apply([write]).await?;
        }
        Ok(())
    }

    async fn find(&self, id: &str) -> Result<Event> {
        let key = Event::key(&format!("{id:.64}"));
        self.inbox.platform.table.get(&key).await?.ok_or_else(|| unknown(id))
    }

    async fn summaries(&self, events: Vec<Event>) -> Result<Vec<EventSummary>> {
        let keys: Vec<_> = events.iter().map(|event| Delivery::key(&event.id)).collect();
        let mut items = self.inbox.platform.table.get_many(&keys).await?;
        let summary = |event: Event| {
            let Delivery { state, tries, forwarded, rules, last_error, .. } =
                Delivery::of(&event, &mut items)?;
            let (status, next_try_at) = match state {
                State::Done => (Status::Done, None),
                State::Dead => (Status::Dead, None),
                _ if !(self.has_work)(&event) => (Status::Stored, None),
                State::New => (Status::Pending, None),
                State::Waiting { until } => (Status::Pending, Some(until.to_string())),
            };
            Ok(EventSummary {
                id: event.id,
                source: event.source,
                topic: event.topic,
                status,
                received_at: event.received_at,
                expires_at: event.expires_at.to_string(),
                delivery_id: event.delivery_id,
                content_type: event.content_type,
                size: event.size,
                tries,
                next_try_at,
                forwarded,
                rules,
                last_error,
            })
        };
        events.into_iter().map(summary).collect()
    }
}

fn as_text<S: Serializer>(time: &Time, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(time)
}

fn unknown(id: &str) -> Error {
    Code::NotFound.with(format!("there is no event {}, or it has expired", text::quoted(id)))
}
