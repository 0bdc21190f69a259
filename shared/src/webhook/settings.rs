//! `[webhooks.NAME]`

use serde::Deserialize;

use super::schemes::Scheme;
use crate::platform::settings::{SecretName, Span};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Source {
    pub(super) scheme: &'static Scheme,
    pub(super) key: SecretName,
    /// How far a signed time may be from ours.
    #[serde(default = "five_minutes")]
    pub(super) tolerance: Span,
    /// How long an event is kept, and so how long a repeat is recognised.
    #[serde(default = "thirty_days")]
    pub(super) retention: Span,
}

fn five_minutes() -> Span {
    Span::secs(300)
}

fn thirty_days() -> Span {
    Span::days(30)
}
