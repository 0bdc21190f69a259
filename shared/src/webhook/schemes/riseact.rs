//! Riseact. It signs nothing, so the key is the last part of the URL.

use super::{Authentic, Rejection, Scheme, field, matching};
use crate::platform::{crypto, http::Request, text};

pub(super) static SCHEME: Scheme =
    Scheme { organization_field: Some("organization"), ..Scheme::new("riseact", verify) };

fn verify(request: &Request, key: &str) -> Result<Authentic, Rejection> {
    let plain = text::is_plain(key, "-_");
    if !plain || key.len() < 16 {
        return Err(Rejection::BadKey("must be at least 16 letters, digits, `-` and `_`"));
    }
    // Hashed, so that not even the key's length shows in the time this takes.
    let [ours, theirs] = [key, request.param("key")].map(|it| crypto::sha256(it.as_bytes()));
    matching(crypto::same(ours, theirs))?;
    let names = field(request, "organization").zip(field(request, "idempotency_key"));
    Ok(Authentic {
        delivery_id: names.map(|(organization, key)| format!("{organization:?} {key}")),
        topic: field(request, "event"),
        signed_at: None,
    })
}
