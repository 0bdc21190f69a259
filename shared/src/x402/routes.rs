//! `POST /x402/verify` and `GET /x402/supported`.

use http::StatusCode;
use serde_json::{Value, json};

use super::{
    Facilitator, networks,
    reason::Reason,
    wire::{Payment, Requirements},
};
use crate::platform::{
    error::{Error, Result},
    http::{Reply, Request},
    json::{Reader, extended},
};

/// A request that cannot be judged, and the protocol's word for its fault.
struct Unreadable(&'static str, Error);

impl Facilitator {
    pub(crate) async fn supported(&self, _: &Request) -> Result<Reply> {
        let kind = |version: u8, network: &str| json!({ "x402Version": version, "scheme": "exact", "network": network });
        let kinds = self.settings.networks.iter().flat_map(|network| {
            let v1 = networks::v1_name(network.chain.id).map(|name| kind(1, name));
            [kind(2, &networks::caip2(network.chain.id))].into_iter().chain(v1)
        });
        let kinds: Value = kinds.collect();
        Ok(Reply::json(&json!({ "kinds": kinds, "extensions": [], "signers": {} })))
    }

    /// A verdict is a 200 either way. An outage is a 503 with no `isValid`, which no client can
    /// take for one.
    pub(crate) async fn verify_route(&self, request: &Request) -> Result<Reply> {
        let (payment, required) = match read(request) {
            Ok(read) => read,
            Err(Unreadable(reason, error)) => {
                return Ok(refusal(reason, &error.to_string(), None).status(error.status()));
            }
        };
        let payer = payment.payer.as_deref();
        Ok(match self.verify(&payment, &required).await? {
            Ok(()) => Reply::json(&json!({ "isValid": true, "payer": payer })),
            Err(reason @ Reason::NetworkNotServed) => {
                refusal(reason.code(), reason.message(), payer).status(StatusCode::BAD_REQUEST)
            }
            Err(reason) => refusal(reason.code(), reason.message(), payer),
        })
    }
}

fn read(request: &Request) -> Result<(Payment, Requirements), Unreadable> {
    let blame = |reason| move |error| Unreadable(reason, error);
    let body = request.json().map_err(blame("invalid_payload"))?;
    let body = Reader::new(&body);
    let payment = body.object("paymentPayload").map_err(blame("invalid_payload"))?;
    let known = |it: &Value| if it == 1 || it == 2 { Ok(()) } else { Err("must be 1 or 2") };
    payment.read("x402Version", known).map_err(blame("invalid_x402_version"))?;
    if body.get("x402Version").is_some() {
        body.read("x402Version", known).map_err(blame("invalid_x402_version"))?;
    }
    let required = body.object("paymentRequirements").and_then(|json| Requirements::read(&json));
    Ok((
        Payment::read(&payment).map_err(blame("invalid_payload"))?,
        required.map_err(blame("invalid_payment_requirements"))?,
    ))
}

fn refusal(reason: &str, message: &str, payer: Option<&str>) -> Reply {
    let verdict = json!({ "isValid": false, "invalidReason": reason, "invalidMessage": message });
    Reply::json(&extended(verdict, [("payer", payer.map(Value::from))]))
}
