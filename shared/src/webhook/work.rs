//! The worker. From the stream it only passes an event's id to the queue, so that no receiver can
//! hold up the stream; from the queue it makes one try.
//!
//! A message is let go only once the event is finished or a later message is queued.

use std::{collections::BTreeMap, time::Duration};

use serde_json::{Value, value::RawValue};

use super::{
    Inbox,
    delivery::{Delivery, State},
    forward::{Failure, Forward},
    settings::Handling,
};
use crate::platform::{
    batch::{Batch, Notice},
    clock::Time,
    error::{Code, Result},
    events::Event,
    telemetry,
};

/// What a try is given beside its receiver's timeout.
const MARGIN: Duration = Duration::from_secs(3);

/// The outcome that stands through a replay: a rule that has changed since must not grant again.
pub(crate) const GRANTED: &str = "granted";

/// What else is done with events, beside forwarding them.
pub(crate) trait Rules: Sync {
    fn concern(&self, event: &Event) -> bool;

    /// Whether applying them calls another service.
    fn may_be_slow(&self, event: &Event) -> bool;

    /// Applies the rules that are not in `outcomes` yet, and enters them. It must be safe to repeat.
    fn apply(
        &self,
        event: &Event,
        body: &[u8],
        outcomes: &mut BTreeMap<String, String>,
        deadline: Time,
    ) -> impl Future<Output = Result<()>> + Send;
}

impl Inbox {
    pub(crate) async fn work(
        &self,
        rules: &impl Rules,
        batch: &RawValue,
        deadline: Time,
    ) -> Result<Value> {
        let handle = |notice| async move {
            let (id, again_at) = match notice {
                Notice::Changed(id) => (id, Some(Time::now())),
                Notice::Message(id) => (id, self.attend(id, rules, deadline - MARGIN).await?),
            };
            match again_at {
                Some(at) => self.platform.queues.remind(id, at.remaining()).await,
                None => Ok(()),
            }
        };
        Ok(Batch::read(batch)?.each(Event::KIND, handle).await)
    }

    /// `None` if there is nothing to do for this event.
    pub(super) fn handling(&self, event: &Event, rules: &impl Rules) -> Option<&Handling> {
        let handling = self.settings.handling(&event.source);
        handling.filter(|it| forward_for(it, event).is_some() || rules.concern(event))
    }

    /// Returns when the event needs looking at again.
    async fn attend(&self, id: &str, rules: &impl Rules, deadline: Time) -> Result<Option<Time>> {
        let (table, key) = (&self.platform.table, Event::key(id));
        let mut items = table.get_many(&[key.clone(), Delivery::key(id)]).await?;
        let Some(event) = items.take::<Event>(&key)? else { return Ok(None) };
        let mut delivery = Delivery::of(&event, &mut items)?;
        // During a deployment, the receiving function can know a source before we do.
        let unknown = || Code::Misconfigured.with(format!("the source of {id} is not configured"));
        self.settings.handling(&event.source).ok_or_else(unknown)?;
        let Some(handling) = self.handling(&event, rules) else { return Ok(None) };
        match delivery.state {
            State::Done | State::Dead => return Ok(None),
            State::Waiting { until } if !until.has_passed() => return Ok(Some(until)),
            State::New | State::Waiting { .. } => {}
        }
        let Some(body) = event.body(table).await? else { return Ok(None) };

        // This keeps a twin of the message from sending too. If we die, it takes over.
        let forward = forward_for(handling, &event).filter(|_| !delivery.forwarded);
        let sent_by = Time::now() + forward.map_or(Duration::ZERO, |it| it.timeout);
        let until = if rules.may_be_slow(&event) { deadline } else { sent_by } + MARGIN;
        (delivery.state, delivery.tries) = (State::Waiting { until }, delivery.tries + 1);
        if !delivery.store(table, &event).await? {
            return Ok(Some(until));
        }

        let send = async { Some(forward?.send(&self.platform, &event, &body).await) };
        let (sent, applied) =
            tokio::join!(send, rules.apply(&event, &body, &mut delivery.rules, deadline));
        delivery.forwarded |= matches!(sent, Some(Ok(())));
        delivery.state = match sent.and_then(Result::err).or(applied.err().map(Failure::from)) {
            None => State::Done,
            Some(Failure { error, retry_after }) => {
                tracing::warn!(event = event.id, tries = delivery.tries, "a try failed");
                error.log();
                delivery.last_error = Some(error.to_string());
                delivery.next_try(&handling.retries, retry_after, event.expires_at)
            }
        };
        if !delivery.store(table, &event).await? {
            return Ok(Some(Time::now()));
        }
        if matches!(delivery.state, State::Dead) {
            telemetry::metric("DeadEvents", 1, &event.id);
        }
        Ok(if let State::Waiting { until } = delivery.state { Some(until) } else { None })
    }
}

fn forward_for<'a>(handling: &'a Handling, event: &Event) -> Option<&'a Forward> {
    handling.forward.as_ref().filter(|forward| forward.wants(event))
}
