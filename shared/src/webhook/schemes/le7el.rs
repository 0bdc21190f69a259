//! LE7EL's signed events. The key is a list of the addresses that may sign.

use alloy_primitives::{Signature, hex};

use super::{Authentic, Rejection, Scheme, field};
use crate::platform::{evm::value::parse_address, http::Request};

pub(super) static SCHEME: Scheme = Scheme::new("le7el", verify);

fn verify(request: &Request, key: &str) -> Result<Authentic, Rejection> {
    let listed = key.split([',', ' ', '\r', '\n']).filter(|it| !it.is_empty()).map(parse_address);
    let allowed: Vec<_> = listed
        .collect::<Result<_, _>>()
        .map_err(|_| Rejection::BadKey("is no list of addresses"))?;
    let bytes = request.bearer().and_then(|signature| hex::decode(signature).ok());
    let signature = bytes.and_then(|bytes| Signature::from_raw(&bytes).ok());
    let signature = signature.filter(|it| it.normalize_s().is_none()).ok_or_else(|| {
        Rejection::Malformed("the bearer token must be a signature of 65 bytes with a low s".into())
    })?;
    let signer = signature.recover_address_from_msg(&request.body).ok();
    let signer = signer.filter(|it| allowed.contains(it)).ok_or(Rejection::Mismatch)?;
    Ok(Authentic {
        // The `Nonce` header is not signed.
        delivery_id: field(request, "nonce").map(|nonce| format!("{signer} {nonce}")),
        topic: field(request, "event"),
        signed_at: None,
    })
}
