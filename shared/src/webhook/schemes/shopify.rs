//! Shopify. It signs the body alone, and its Events product leaves `x-` off the headers' names.

use base64::{Engine, prelude::BASE64_STANDARD};

use super::{Authentic, Rejection, Scheme, header, matching};
use crate::platform::{crypto, http::Request};

pub(super) static SCHEME: Scheme =
    Scheme { has_unsigned_labels: true, ..Scheme::new("shopify", verify) };

fn verify(request: &Request, key: &str) -> Result<Authentic, Rejection> {
    let read = |name| header(request, &[&format!("x-shopify-{name}"), &format!("shopify-{name}")]);
    let tag = BASE64_STANDARD.encode(crypto::hmac_sha256(key.as_bytes(), &[&request.body]));
    matching(crypto::same(tag, read("hmac-sha256")?))?;
    let [delivery_id, topic] = ["webhook-id", "topic"].map(|it| read(it).ok().map(str::to_owned));
    Ok(Authentic { delivery_id, topic, signed_at: None })
}
