//! What the upstream is told of the payment.

use alloy_primitives::hex;
use http::{HeaderMap, HeaderName};
use serde_json::json;

use super::Paid;
use crate::{
    platform::{
        Platform,
        clock::Time,
        crypto,
        error::{Error, Result},
        http::forward::Forward,
        secrets::Purpose,
    },
    x402::{networks, record::Settlement},
};

const PROOF_SECS: u64 = 60;

/// The payer and the payment's id, and with a `key` a JWT that vouches for them and this request.
pub(super) async fn headers(
    platform: &Platform,
    route: &Paid,
    payment: &Settlement,
    forward: &Forward<'_>,
) -> Result<HeaderMap> {
    let mut headers = vec![
        ("countersign-payer", payment.payer.to_string()),
        ("countersign-payment-id", payment.id.clone()),
    ];
    if let Some(key) = &route.key {
        let now = Time::now().secs();
        let claims = json!({
            "jti": payment.id,
            "sub": payment.payer.to_string(),
            "network": networks::caip2(payment.chain_id),
            "asset": payment.asset.to_string(),
            "amount": payment.amount.to_string(),
            "method": forward.method.as_str(),
            "url": forward.url,
            "body_sha256": hex::encode(crypto::sha256(forward.body)),
            "iat": now,
            "exp": now + PROOF_SECS,
        });
        headers.push((
            "countersign-proof",
            platform.secrets.named(Purpose::Paywall, key).sign_jwt(&claims).await?,
        ));
    }
    let pair = |(name, value): (_, String)| {
        Ok((HeaderName::from_static(name), value.try_into().map_err(Error::internal)?))
    };
    headers.into_iter().map(pair).collect()
}
