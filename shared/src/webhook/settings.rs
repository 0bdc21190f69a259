//! `[webhooks.NAME]` and `[own_events]`

use std::time::Duration;

use serde::Deserialize;

use super::{
    forward::{Forward, ForwardSettings},
    schemes::{LE7EL, Scheme},
};
use crate::platform::{
    events::OWN_SOURCE,
    evm::value::Checked,
    settings::{Invalid, Named, SecretName, Several, Span, check_each, ensure, required},
};

/// The pauses between tries, in seconds. They add up to about three days.
const RETRIES: [u64; 11] = [5, 30, 120, 600, 1800, 3600, 10_800, 21_600, 43_200, 86_400, 86_400];

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SourceSettings {
    scheme: &'static Scheme,
    key: Option<Several<SecretName>>,
    signers: Option<Several<Checked>>,
    topics: Option<Topics>,
    #[serde(default)]
    deduplicate: Deduplicate,
    tolerance: Option<Span>,
    retention: Option<Span>,
    forward: Option<ForwardSettings>,
    retries: Option<Vec<Span>>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct OwnEvents {
    forward: Option<ForwardSettings>,
    retries: Option<Vec<Span>>,
}

/// What makes two deliveries one event.
#[derive(Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Deduplicate {
    #[default]
    Id,
    Body,
}

/// Topics, of which any may end in `*`.
#[derive(Deserialize)]
pub(crate) struct Topics(Several<String>);

impl Topics {
    pub(crate) fn include(&self, topic: Option<&str>) -> bool {
        let topic = topic.unwrap_or_default();
        self.0
            .0
            .iter()
            .any(|it| it.strip_suffix('*').map_or(it == topic, |it| topic.starts_with(it)))
    }
}

pub(crate) struct Settings {
    pub(super) sources: Named<Source>,
    own: Handling,
}

pub(super) struct Source {
    pub(super) scheme: &'static Scheme,
    pub(super) keys: Keys,
    pub(super) topics: Option<Topics>,
    pub(super) deduplicate: Deduplicate,
    /// How far a signed time may be from ours.
    pub(super) tolerance: Duration,
    /// How long an event is kept, and so how long a repeat is recognised.
    pub(super) retention: Duration,
    handling: Handling,
}

pub(super) enum Keys {
    Secret(Vec<SecretName>),
    Public(String),
}

/// What becomes of a source's events once they are stored.
pub(super) struct Handling {
    pub(super) forward: Option<Forward>,
    pub(super) retries: Vec<Duration>,
}

impl Settings {
    pub(crate) fn new(sources: Named<SourceSettings>, own: OwnEvents) -> Result<Self, Invalid> {
        let own_source = format!("webhooks.{OWN_SOURCE}");
        ensure(!sources.contains_key(OWN_SOURCE), &own_source, "is the source of our own events")?;
        Ok(Self {
            sources: check_each("webhooks", sources, |_, source| Source::new(source))?,
            own: Handling::new(own.forward, own.retries).map_err(|it| it.within("own_events"))?,
        })
    }

    /// Our own is among them.
    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.sources.keys().map(|name| &**name).chain([OWN_SOURCE])
    }

    /// Whether a captured delivery could be sent again as a new event.
    pub(crate) fn is_replayable(&self, source: &str) -> bool {
        self.sources.get(source).is_some_and(|it| it.scheme.has_unsigned_labels)
    }

    pub(crate) fn organization_field(&self, source: &str) -> Option<&'static str> {
        self.sources.get(source)?.scheme.organization_field
    }

    /// What keeps `text` from serving the sources whose key is the secret `name`.
    pub(crate) fn fault_in_key(&self, name: &str, text: &str) -> Option<&'static str> {
        let is_named = |keys: &Keys| matches!(keys, Keys::Secret(names) if names.iter().any(|it| it.0 == name));
        self.sources
            .values()
            .filter(|it| is_named(&it.keys))
            .find_map(|it| it.scheme.fault_in(text))
    }

    pub(crate) fn queues(&self) -> impl Iterator<Item = &str> {
        self.names().filter_map(|name| self.handling(name)?.forward.as_ref()?.queue())
    }

    pub(super) fn handling(&self, source: &str) -> Option<&Handling> {
        let own = (source == OWN_SOURCE).then_some(&self.own);
        own.or_else(|| Some(&self.sources.get(source)?.handling))
    }
}

impl Source {
    fn new(settings: SourceSettings) -> Result<Self, Invalid> {
        let keys = match settings.signers {
            None => Keys::Secret(required(settings.key, "key")?.0),
            Some(Several(signers)) => {
                let fits = std::ptr::eq(settings.scheme, LE7EL) && settings.key.is_none();
                ensure(fits, "signers", "is for the scheme `le7el`, in place of `key`")?;
                Keys::Public(signers.iter().map(|it| format!("{} ", it.0)).collect())
            }
        };
        Ok(Self {
            scheme: settings.scheme,
            keys,
            topics: settings.topics,
            deduplicate: settings.deduplicate,
            tolerance: settings.tolerance.unwrap_or(Span::secs(300)).0,
            retention: settings.retention.unwrap_or(Span::days(30)).0,
            handling: Handling::new(settings.forward, settings.retries)?,
        })
    }
}

impl Handling {
    fn new(forward: Option<ForwardSettings>, retries: Option<Vec<Span>>) -> Result<Self, Invalid> {
        let retries = retries.unwrap_or_else(|| RETRIES.map(Span::secs).into());
        Ok(Self {
            forward: forward.map(Forward::new).transpose().map_err(|it| it.within("forward"))?,
            retries: retries.into_iter().map(|pause| pause.0).collect(),
        })
    }
}
