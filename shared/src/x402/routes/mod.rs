//! The facilitator's routes.

mod settle;
mod status;
mod verify;

use serde_json::Value;

use super::{
    Facilitator,
    wire::{Offer, Payment},
};
use crate::platform::{
    api_keys::Presented,
    error::{Error, Result},
    http::Request,
    json::Reader,
};

/// A request that cannot be judged, and the protocol's word for its fault.
struct Unreadable(&'static str, Error);

impl Facilitator {
    async fn check_api_key(&self, request: &Request, scope: &str) -> Result<()> {
        if self.settings.require_api_key {
            Presented::by(request)?.check(&self.platform.table, "x402", scope).await?;
        }
        Ok(())
    }
}

/// The body of `/verify` and `/settle`.
fn read(request: &Request) -> Result<(Payment, Offer), Unreadable> {
    let blame = |reason| move |error| Unreadable(reason, error);
    let body = request.json().map_err(blame("invalid_payload"))?;
    let body = Reader::new(&body);
    let payment = body.object("paymentPayload").map_err(blame("invalid_payload"))?;
    let known = |it: &Value| if it == 1 || it == 2 { Ok(()) } else { Err("must be 1 or 2") };
    payment.read("x402Version", known).map_err(blame("invalid_x402_version"))?;
    body.optional("x402Version", known).map_err(blame("invalid_x402_version"))?;
    let offer = body.object("paymentRequirements").and_then(|json| Offer::read(&json));
    Ok((
        Payment::read(&payment).map_err(blame("invalid_payload"))?,
        offer.map_err(blame("invalid_payment_requirements"))?,
    ))
}
