//! [Standard Webhooks](https://www.standardwebhooks.com): `v1` (HMAC) and `v1a` (Ed25519).

use aws_lc_rs::signature::{ED25519, UnparsedPublicKey};
use base64::{Engine, prelude::BASE64_STANDARD};
use serde::Deserialize;

use super::{Authentic, Rejection, Scheme};
use crate::platform::{clock::Time, crypto, http::Request};

pub(super) static SCHEME: Scheme = Scheme { name: "standard", verify };

/// Each costs an Ed25519 check, and a rotation needs only two.
const MOST_SIGNATURES: usize = 8;

fn verify(request: &Request, key: &str) -> Result<Authentic, Rejection> {
    let header = |name, fault| {
        request.header(name).filter(|value| !value.is_empty()).ok_or(Rejection::Malformed(fault))
    };
    let id = header("webhook-id", "the header webhook-id is missing")?;
    let time = header("webhook-timestamp", "the header webhook-timestamp is missing")?;
    let signatures = header("webhook-signature", "the header webhook-signature is missing")?;
    let secs = time.parse().map_err(|_| Rejection::Malformed("webhook-timestamp is no number"))?;

    let signed = [id.as_bytes(), b".", time.as_bytes(), b".", &request.body];
    let offered = |version| {
        let all = signatures.split_whitespace().take(MOST_SIGNATURES);
        all.filter_map(move |one| BASE64_STANDARD.decode(one.strip_prefix(version)?).ok())
    };
    let matches = if let Some(public) = key.strip_prefix("whpk_") {
        let (public, signed) = (UnparsedPublicKey::new(&ED25519, decode(public)?), signed.concat());
        offered("v1a,").any(|signature| public.verify(&signed, &signature).is_ok())
    } else {
        let tag = crypto::hmac_sha256(&decode(key.strip_prefix("whsec_").unwrap_or(key))?, &signed);
        offered("v1,").any(|signature| crypto::same(tag, signature))
    };
    if !matches {
        return Err(Rejection::Mismatch);
    }

    #[derive(Deserialize)]
    struct Payload {
        r#type: String,
    }
    Ok(Authentic {
        delivery_id: id.to_owned(),
        topic: serde_json::from_slice(&request.body).ok().map(|it: Payload| it.r#type),
        signed_at: Some(Time::from_secs(secs)),
    })
}

fn decode(key: &str) -> Result<Vec<u8>, Rejection> {
    let bytes = BASE64_STANDARD.decode(key).ok().filter(|bytes| !bytes.is_empty());
    bytes.ok_or(Rejection::BadKey("is not `whsec_` or `whpk_` followed by base64"))
}

#[cfg(test)]
mod tests {
    use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{request, seeded};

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
        assert_eq!((&*authentic.delivery_id, authentic.topic.as_deref()), ("msg", Some("paid")));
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

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn no_header_passes_without_the_key(signatures in "((v1,|v1a,|,| )[A-Za-z0-9+/=]{0,44}){1,4}") {
            prop_assert!(verify(&delivery(&signatures), KEY).is_err());
        }
    }
}
