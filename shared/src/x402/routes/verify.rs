//! `POST /x402/verify` and `GET /x402/supported`.

use serde_json::{Value, json};

use super::{Unreadable, read, settle::PURPOSE};
use crate::{
    platform::{
        error::Result,
        http::{Reply, Request},
        json::extended,
    },
    x402::{
        Facilitator, networks,
        reason::Reason,
        record::{Settlement, State},
        verify::Candidate,
    },
};

impl Facilitator {
    pub(crate) async fn supported(&self, _: &Request) -> Result<Reply> {
        let kind = |version: u8, network: &str| json!({ "x402Version": version, "scheme": "exact", "network": network });
        let kinds = self.settings.networks.iter().flat_map(|network| {
            let v1 = networks::v1_name(network.chain.id).map(|name| kind(1, name));
            [kind(2, &networks::caip2(network.chain.id))].into_iter().chain(v1)
        });
        let kinds: Value = kinds.collect();
        Ok(Reply::json(
            &json!({ "kinds": kinds, "extensions": ["payment-identifier"], "signers": {} }),
        ))
    }

    /// A verdict is a 200 either way. An outage is a 503 with no `isValid`, which no client can
    /// take for one.
    pub(crate) async fn verify_route(&self, request: &Request) -> Result<Reply> {
        self.check_api_key(request, "verify").await?;
        let (payment, offer) = match read(request) {
            Ok(read) => read,
            Err(Unreadable(reason, error)) => {
                return Ok(refusal(reason, &error.to_string(), None).status(error.status()));
            }
        };
        let verdict = match self.admit(&payment, &offer) {
            Ok(candidate) => match self.verify(&candidate).await? {
                Err(Reason::NonceUsed | Reason::Expired) if self.is_owed(&candidate).await? => {
                    Ok(())
                }
                verdict => verdict,
            },
            Err(reason) => Err(reason),
        };
        let payer = payment.payer.as_deref();
        Ok(match verdict {
            Ok(()) => Reply::json(&json!({ "isValid": true, "payer": payer })),
            Err(reason) => refusal(reason.code(), reason.message(), payer).status(reason.status()),
        })
    }

    /// Whether `/settle` has sent this payment and told nobody of its success. A stock seller
    /// verifies first, and would otherwise ask a buyer who has paid to pay again.
    async fn is_owed(&self, candidate: &Candidate<'_>) -> Result<bool> {
        if self.settings.networks.iter().all(|it| it.chain.relaying.keys.is_empty()) {
            return Ok(false);
        }
        let stored =
            self.platform.table.get::<Settlement>(&Settlement::key(&candidate.id())).await?;
        let untold = stored.filter(|it| it.reported_to.is_none() && candidate.repeats(it, PURPOSE));
        Ok(untold.is_some_and(|it| matches!(it.state, State::Sent { .. } | State::Settled { .. })))
    }
}

fn refusal(reason: &str, message: &str, payer: Option<&str>) -> Reply {
    let verdict = json!({ "isValid": false, "invalidReason": reason, "invalidMessage": message });
    Reply::json(&extended(verdict, [("payer", payer.map(Value::from))]))
}
