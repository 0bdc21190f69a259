//! The ways senders prove a delivery is theirs, one file each. The source's configuration picks
//! the scheme; the request's headers never do.

mod standard;

use serde::{Deserialize, Deserializer, de::Error as _};

use crate::platform::{clock::Time, http::Request, text};

static ALL: [&Scheme; 1] = [&standard::SCHEME];

pub(crate) struct Scheme {
    name: &'static str,
    /// Checks the request's exact bytes against one key.
    pub(super) verify: fn(&Request, key: &str) -> Result<Authentic, Rejection>,
}

/// What a delivery says of itself, once its signature has matched. It may still be a replay.
#[derive(Debug)]
pub(super) struct Authentic {
    /// The same on every copy of one event.
    pub(super) delivery_id: String,
    pub(super) topic: Option<String>,
    pub(super) signed_at: Option<Time>,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Rejection {
    /// Another key might match.
    Mismatch,
    Malformed(&'static str),
    /// Our fault, not the sender's. The text completes "the secret NAME …".
    BadKey(&'static str),
}

impl<'de> Deserialize<'de> for &'static Scheme {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let name = String::deserialize(deserializer)?;
        ALL.into_iter().find(|scheme| scheme.name == name).ok_or_else(|| {
            let (name, known) = (text::quoted(&name), text::choices(ALL.map(|it| it.name)));
            D::Error::custom(format!("{name} is no scheme; the choices are {known}"))
        })
    }
}
