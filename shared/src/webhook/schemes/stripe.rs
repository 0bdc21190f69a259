//! Stripe. Its key is the whole text of the secret, `whsec_` included.

use alloy_primitives::hex;

use super::{Authentic, MOST_SIGNATURES, Rejection, Scheme, field, header, matching, signed_time};
use crate::platform::{crypto, http::Request};

pub(super) static SCHEME: Scheme = Scheme::new("stripe", verify);

fn verify(request: &Request, key: &str) -> Result<Authentic, Rejection> {
    let parts = header(request, &["stripe-signature"])?.split(',').take(MOST_SIGNATURES);
    let named = |name| parts.clone().filter_map(move |part| part.trim().strip_prefix(name));
    let time = named("t=").next().unwrap_or_default();
    let signed_at = Some(signed_time("the `t` of stripe-signature", time)?);
    let tag = crypto::hmac_sha256(key.as_bytes(), &[time.as_bytes(), b".", &request.body]);
    matching(named("v1=").any(|signature| crypto::same(hex::encode(tag), signature)))?;
    Ok(Authentic { delivery_id: field(request, "id"), topic: field(request, "type"), signed_at })
}
