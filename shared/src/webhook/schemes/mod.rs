//! The ways senders prove a delivery is theirs, one file each. The source's configuration picks
//! the scheme; the request's headers never do.

mod github;
mod le7el;
mod riseact;
mod shopify;
mod standard;
mod stripe;

use http::{HeaderName, HeaderValue};
use serde::{Deserialize, Deserializer, de::Error as _};

pub(crate) use self::standard::sign;
use crate::platform::{clock::Time, http::Request, json, text};

pub(super) static LE7EL: &Scheme = &le7el::SCHEME;

static ALL: [&Scheme; 7] = [
    &standard::SCHEME,
    &standard::SVIX,
    &stripe::SCHEME,
    &github::SCHEME,
    &shopify::SCHEME,
    &riseact::SCHEME,
    &le7el::SCHEME,
];

/// A rotation needs only two.
const MOST_SIGNATURES: usize = 8;

/// Checks the request's exact bytes against one key.
type Verify = fn(&Request, key: &str) -> Result<Authentic, Rejection>;

pub(crate) struct Scheme {
    name: &'static str,
    pub(super) verify: Verify,
    /// Its id and topic are in headers that the signature does not cover.
    pub(super) has_unsigned_labels: bool,
    pub(super) organization_field: Option<&'static str>,
}

impl Scheme {
    const fn new(name: &'static str, verify: Verify) -> Self {
        Self { name, verify, has_unsigned_labels: false, organization_field: None }
    }

    /// What keeps this text from being one of its keys.
    pub(super) fn fault_in(&self, key: &str) -> Option<&'static str> {
        // With these, every scheme gets as far as the key.
        let headers = ["webhook-id", "webhook-timestamp", "webhook-signature"];
        let headers = headers.map(|name| (HeaderName::from_static(name), HeaderValue::from(0)));
        let request = Request { headers: headers.into_iter().collect(), ..Request::default() };
        if let Err(Rejection::BadKey(fault)) = (self.verify)(&request, key) {
            Some(fault)
        } else {
            None
        }
    }
}

/// What a delivery says of itself, once its signature has matched. It may still be a replay.
#[derive(Debug)]
pub(super) struct Authentic {
    /// The same on every copy of one event. Without one, the body tells copies apart.
    pub(super) delivery_id: Option<String>,
    pub(super) topic: Option<String>,
    pub(super) signed_at: Option<Time>,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Rejection {
    /// Another key might match.
    Mismatch,
    Malformed(String),
    /// Our fault, not the sender's. The text completes "the secret NAME …".
    BadKey(&'static str),
}

/// The first of these headers that came.
fn header<'a>(request: &'a Request, names: &[&str]) -> Result<&'a str, Rejection> {
    let value = names.iter().find_map(|name| request.header(name).filter(|it| !it.is_empty()));
    let name = names.first().unwrap_or(&"");
    value.ok_or_else(|| Rejection::Malformed(format!("the header {name} is missing")))
}

fn field(request: &Request, name: &str) -> Option<String> {
    json::scalar_at(&request.body, name).filter(|text| !text.is_empty())
}

fn signed_time(name: &str, secs: &str) -> Result<Time, Rejection> {
    let secs = secs.parse().map_err(|_| Rejection::Malformed(format!("{name} is no number")));
    secs.map(Time::from_secs)
}

fn matching(matches: bool) -> Result<(), Rejection> {
    if matches { Ok(()) } else { Err(Rejection::Mismatch) }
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

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{request, seeded};

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn no_header_passes_without_the_key(
            value in "((t=|v1=|v1,|v1a,|sha256=|Bearer 0x|,| )([A-Za-z0-9+/=]{0,44}|[0-9a-f]{64}|[0-9a-f]{128}1[bc])){1,4}",
            body: Vec<u8>,
        ) {
            let names = ["webhook-signature", "stripe-signature", "x-hub-signature-256", "x-shopify-hmac-sha256", "authorization"];
            let headers = [&names.map(|name| (name, &*value))[..], &[("webhook-id", "a"), ("webhook-timestamp", "1")]];
            let request = request(&headers.concat(), &body);
            for scheme in ALL {
                for key in ["whsec_c2VjcmV0c2VjcmV0c2VjcmV0", "0x7E5F4552091A69125d5DfCb7b8C2659029395Bdf"] {
                    prop_assert!((scheme.verify)(&request, key).is_err());
                }
            }
        }
    }
}
