//! GitHub. It signs the body alone.

use alloy_primitives::hex;

use super::{Authentic, Rejection, Scheme, header, matching};
use crate::platform::{crypto, http::Request};

pub(super) static SCHEME: Scheme =
    Scheme { has_unsigned_labels: true, ..Scheme::new("github", verify) };

fn verify(request: &Request, key: &str) -> Result<Authentic, Rejection> {
    let tag = hex::encode(crypto::hmac_sha256(key.as_bytes(), &[&request.body]));
    matching(crypto::same(format!("sha256={tag}"), header(request, &["x-hub-signature-256"])?))?;
    let label = |name| header(request, &[name]).ok().map(str::to_owned);
    let (delivery_id, topic) = (label("x-github-delivery"), label("x-github-event"));
    Ok(Authentic { delivery_id, topic, signed_at: None })
}
