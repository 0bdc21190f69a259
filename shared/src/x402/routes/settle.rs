//! `POST /x402/settle`
//!
//! A stock paywall serves its goods for each `success: true`, and passes on whatever its buyer
//! repeats. So a success is told to one caller only, or again to one with the same
//! `Idempotency-Key`, which is the seller's to set. A `payment-identifier` is the buyer's, and
//! never earns a second success.

use serde_json::json;

use super::{Unreadable, read};
use crate::{
    platform::{
        clock::Time,
        crypto,
        error::{Code, Result},
        http::{Reply, Request},
        json::extended,
    },
    x402::{
        Facilitator,
        claim::Opening,
        reason::Reason,
        record::{Settlement, State},
        verify::Verdict,
        wire::{self, Offer, Payment},
    },
};

pub(super) const PURPOSE: &str = "facilitator";

impl Facilitator {
    pub(crate) async fn settle_route(&self, request: &Request) -> Result<Reply> {
        self.check_api_key(request, "settle").await?;
        let (payment, offer) = match read(request) {
            Ok(read) => read,
            Err(Unreadable(reason, error)) => {
                let body = request.json().unwrap_or_default();
                let network =
                    body.get("paymentRequirements").and_then(|it| it.get("network")?.as_str());
                let failure = json!({
                    "success": false, "transaction": "", "network": network.unwrap_or_default(),
                    "errorReason": reason, "errorMessage": error.to_string(),
                });
                return Ok(Reply::json(&failure).status(error.status()));
            }
        };
        let reply = |settlement: Option<&Settlement>, fault: Option<Reason>| {
            let receipt =
                wire::receipt(&payment, settlement.and_then(Settlement::transaction), fault);
            let extra = settlement.map(|it| json!({ "id": it.id, "status": it.status() }));
            let reply = Reply::json(&extended(receipt, [("extra", extra)]));
            reply.status(fault.map_or(http::StatusCode::OK, Reason::status))
        };
        Ok(match self.settle_once(request, &payment, &offer).await {
            Ok(Ok((settlement, fault))) => reply(Some(&settlement), fault),
            Ok(Err(reason)) => reply(None, Some(reason)),
            Err(error) if error.is(Code::PaymentIdReused) => {
                reply(None, Some(Reason::IdentifierTaken))
            }
            Err(error) => return Err(error),
        })
    }

    /// The payment's record, and why this caller is not told of a success.
    async fn settle_once(
        &self,
        request: &Request,
        payment: &Payment,
        offer: &Offer,
    ) -> Result<Verdict<(Settlement, Option<Reason>)>> {
        let candidate = match self.admit(payment, offer) {
            Ok(candidate) => candidate,
            Err(reason) => return Ok(Err(reason)),
        };
        let keyed = request.idempotency_key()?.map(|key| crypto::fingerprint(&[key]));
        let (mut settlement, with) =
            match self.open(payment, &candidate, PURPOSE, Time::now()).await? {
                Opening::Refused(reason) => return Ok(Err(reason)),
                Opening::Known(stored) => (stored, Vec::new()),
                Opening::Superseded(_) => return Ok(Err(Reason::IdentifierTaken)),
                Opening::Fresh(verified, with) => {
                    (Settlement { reported_to: keyed.clone(), ..verified }, with)
                }
            };
        if candidate.repeats(&settlement, PURPOSE) {
            settlement = self
                .drive(settlement, &with, self.patience(request.deadline), request.deadline)
                .await?;
        }
        // Checked again, as another claim may have won the race.
        if !candidate.repeats(&settlement, PURPOSE) {
            return Ok(Err(Reason::NonceUsed));
        }
        let caller = keyed.unwrap_or_else(crypto::random_id);
        if matches!(settlement.state, State::Settled { .. }) && settlement.reported_to.is_none() {
            let reported = Settlement { reported_to: Some(caller.clone()), ..settlement.clone() };
            // A stock seller turns a 503 into a fresh 402, but repeats a call that is pending.
            match self.store(reported, &[]).await.inspect_err(crate::Error::log) {
                Ok((stored, _)) => settlement = stored,
                Err(_) => return Ok(Ok((settlement, Some(Reason::Pending)))),
            }
        }
        let told_to_another = settlement.reported_to != Some(caller);
        let fault = settlement.fault().or(told_to_another.then_some(Reason::NonceUsed));
        Ok(Ok((settlement, fault)))
    }
}
