//! [Standard Webhooks](https://www.standardwebhooks.com): `v1` (HMAC) and `v1a` (Ed25519). Svix is
//! the same under its own header names.

use aws_lc_rs::signature::{ED25519, UnparsedPublicKey};
use base64::{Engine, prelude::BASE64_STANDARD};

use super::{Authentic, MOST_SIGNATURES, Rejection, Scheme, field, header, matching, signed_time};
use crate::platform::{crypto, http::Request};

pub(super) static SCHEME: Scheme = Scheme::new("standard", verify);
pub(super) static SVIX: Scheme = Scheme::new("svix", verify);

const BAD_KEY: Rejection = Rejection::BadKey("is not `whsec_` or `whpk_` followed by base64");

fn verify(request: &Request, key: &str) -> Result<Authentic, Rejection> {
    let read = |name| header(request, &[&format!("webhook-{name}"), &format!("svix-{name}")]);
    let (id, time, body) = (read("id")?, read("timestamp")?, &request.body);
    let mut offered = read("signature")?.split_whitespace().take(MOST_SIGNATURES);
    let signed_at = Some(signed_time("webhook-timestamp", time)?);
    matching(if let Some(public) = key.strip_prefix("whpk_") {
        let public = UnparsedPublicKey::new(&ED25519, decode(public).ok_or(BAD_KEY)?);
        let signed = signed_parts(id, time, body).concat();
        let mut offered = offered.filter_map(|one| decode(one.strip_prefix("v1a,")?));
        offered.any(|signature| public.verify(&signed, &signature).is_ok())
    } else {
        let ours = sign(key, id, time, body).ok_or(BAD_KEY)?;
        offered.any(|signature| crypto::same(&ours, signature))
    })?;
    let topic = ["type", "event_type", "eventType"].into_iter().find_map(|it| field(request, it));
    Ok(Authentic { delivery_id: Some(id.to_owned()), topic, signed_at })
}

/// One entry of `webhook-signature`. `None` if the key is malformed.
pub(crate) fn sign(key: &str, id: &str, time: &str, body: &[u8]) -> Option<String> {
    let key = decode(key.strip_prefix("whsec_").unwrap_or(key))?;
    let tag = crypto::hmac_sha256(&key, &signed_parts(id, time, body));
    Some(format!("v1,{}", BASE64_STANDARD.encode(tag)))
}

fn signed_parts<'a>(id: &'a str, time: &'a str, body: &'a [u8]) -> [&'a [u8]; 5] {
    [id.as_bytes(), b".", time.as_bytes(), b".", body]
}

fn decode(text: &str) -> Option<Vec<u8>> {
    BASE64_STANDARD.decode(text).ok().filter(|bytes| !bytes.is_empty())
}

#[cfg(test)]
mod tests {
    use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};

    use super::*;
    use crate::testing::request;

    const KEY: &str = "whsec_c2VjcmV0";

    fn delivery(signatures: &str) -> Request {
        let headers =
            [("webhook-id", "msg"), ("webhook-timestamp", "1"), ("webhook-signature", signatures)];
        request(&headers, br#"{"type":"paid"}"#)
    }

    #[test]
    fn one_good_signature_among_others_is_enough() {
        let tag = crypto::hmac_sha256(b"secret", &[br#"msg.1.{"type":"paid"}"#]);
        let signatures = format!("v1,AAAA v2,x v1,{}", BASE64_STANDARD.encode(tag));
        let authentic = verify(&delivery(&signatures), KEY).unwrap();
        assert_eq!([authentic.delivery_id, authentic.topic].map(Option::unwrap), ["msg", "paid"]);
    }

    #[test]
    fn a_public_key_takes_ed25519_and_is_never_used_for_hmac() {
        let pair = Ed25519KeyPair::generate().unwrap();
        let key = format!("whpk_{}", BASE64_STANDARD.encode(pair.public_key()));
        let signed = br#"msg.1.{"type":"paid"}"#;
        let good = format!("v1a,{}", BASE64_STANDARD.encode(pair.sign(signed)));
        assert!(verify(&delivery(&good), &key).is_ok());
        let tag = crypto::hmac_sha256(pair.public_key().as_ref(), &[signed]);
        let forged = format!("v1,{}", BASE64_STANDARD.encode(tag));
        assert_eq!(verify(&delivery(&forged), &key).unwrap_err(), Rejection::Mismatch);
    }

    #[test]
    fn an_empty_key_is_refused() {
        assert!(matches!(verify(&delivery("v1,AAAA"), "whsec_"), Err(Rejection::BadKey(_))));
    }
}
