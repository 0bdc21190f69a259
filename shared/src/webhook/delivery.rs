//! How far the work on an event has come. It is an item of its own beside the event, so that a
//! try neither rewrites the body nor starts the worker anew.

use std::{collections::BTreeMap, time::Duration};

use serde::{Deserialize, Serialize};

use super::GRANTED;
use crate::platform::{
    clock::Time,
    crypto,
    error::Result,
    events::Event,
    table::{Index, Items, Key, Table, Write, record},
};

/// The list, in [`Index::Group`], of the events whose tries are used up.
pub(super) const DEAD: &str = "event#dead";

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Delivery {
    /// The event's round that this is about.
    round: Time,
    pub(super) state: State,
    pub(super) tries: usize,
    pub(super) forwarded: bool,
    /// What each rule made of the event. One that has failed so far is not listed.
    pub(super) rules: BTreeMap<String, String>,
    pub(super) last_error: Option<String>,
    revision: Option<String>,
}

record!(Delivery, stored_delivery);

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(tag = "name", rename_all = "snake_case")]
pub(super) enum State {
    #[default]
    New,
    /// For a try that is under way, or for the pause after one that failed.
    Waiting {
        until: Time,
    },
    Done,
    Dead,
}

impl Delivery {
    pub(super) fn key(id: &str) -> Key {
        Event::key(id).child("delivery")
    }

    pub(super) fn of(event: &Event, read: &mut Items) -> Result<Self> {
        Ok(match read.take::<Self>(&Self::key(&event.id))?.unwrap_or_default() {
            stored if stored.round == event.round() => stored,
            Self { revision, mut rules, .. } => {
                rules.retain(|_, outcome| outcome == GRANTED);
                Self { round: event.round(), revision, rules, ..Self::default() }
            }
        })
    }

    /// `false` if another instance stored its own first.
    pub(super) async fn store(&mut self, table: &Table, event: &Event) -> Result<bool> {
        let (key, read) = (Self::key(&event.id), self.revision.replace(crypto::random_id()));
        let mut write = Write::replace(key, self, read).expires(event.expires_at);
        if matches!(self.state, State::Dead) {
            write = write.listed(Index::Group, DEAD.to_owned(), event.received_at);
        }
        Ok(table.commit([write]).await?.is_done())
    }

    /// After a failed try. The pause grows by up to a tenth, so that a backlog does not return as one.
    pub(super) fn next_try(
        &self,
        pauses: &[Duration],
        at_least: Duration,
        expires_at: Time,
    ) -> State {
        let Some(&pause) = pauses.get(self.tries.saturating_sub(1)) else { return State::Dead };
        let [jitter] = crypto::random();
        let pause = pause.max(at_least);
        let until = Time::now() + pause + pause / 2550 * u32::from(jitter);
        if until < expires_at { State::Waiting { until } } else { State::Dead }
    }
}
