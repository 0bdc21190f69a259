//! One request, its 402, and the payments that answer it.

use std::{fmt::Display, time::Duration};

use alloy_signer::Signer;
use http::{HeaderValue, StatusCode};
use reqwest::{Request, Response};
use serde_json::Value;

use super::{Challenge, Client, Error, ErrorCode, call, receipt};
use crate::{
    platform::crypto,
    x402::{reason::Reason, wire::NOT_CHARGED},
};

/// How often a payment is sent again while its outcome is unknown.
const RESENDS: u32 = 3;

impl<S: Signer + Sync> Client<S> {
    pub(super) async fn exchange(&self, request: &Request) -> Result<Response, Error> {
        let mut response = self.send(request, &[]).await?;
        let mut payments = 0;
        while response.status() == StatusCode::PAYMENT_REQUIRED {
            let refusal =
                receipt(&response).get("errorReason").and_then(Value::as_str).map(str::to_owned);
            let challenge = Challenge::read(response).await;
            let refusal =
                refusal.or_else(|| challenge.as_ref().ok()?.error.clone()).unwrap_or_default();
            if payments > 0 && refusal == Reason::NonceUsed.code() {
                return Err(
                    ErrorCode::OutcomeUnknown.with("the payment was taken; do not pay again")
                );
            }
            // A second 402 that is no challenge may hide a payment that went through.
            if payments > 0 && (challenge.is_err() || self.max_retries == 1) {
                return Err(ErrorCode::PaymentFailed
                    .with(format!("the seller refused the payment: {refusal}")));
            }
            if payments == self.max_retries {
                return Err(ErrorCode::MaxRetriesExceeded
                    .with(format!("{payments} payment(s) were refused: {refusal}")));
            }
            let challenge = challenge?;
            call(&self.on_payment_required, &challenge, request.url());
            let headers = challenge
                .pay(self.purse.choose(&challenge.offers, &self.selector)?, &self.signer)
                .await?;
            payments += 1;
            response = self.send_paid(request, headers).await?;
        }
        let receipt = receipt(&response);
        if payments > 0
            && receipt.get("success").map_or(response.status().is_success(), |it| it == true)
        {
            call(&self.on_payment_complete, &receipt, request.url());
        }
        Ok(response)
    }

    async fn send_paid(
        &self,
        request: &Request,
        mut headers: Vec<(&'static str, String)>,
    ) -> Result<Response, Error> {
        // With this, a Countersign paywall gives its answer again to us and to nobody else.
        if !request.headers().contains_key("idempotency-key") {
            headers.push(("idempotency-key", crypto::random_id()));
        }
        let mut resends = 0;
        loop {
            let outcome = self.send(request, &headers).await;
            match outcome {
                Ok(response) if !leaves_doubt(&response, resends > 0) => return Ok(response),
                _ if resends < RESENDS => resends += 1,
                Ok(response) => return Err(in_doubt(response.status())),
                Err(error) => return Err(in_doubt("no answer").because(error)),
            }
            tokio::time::sleep(Duration::from_millis(250) * resends).await;
        }
    }

    async fn send(
        &self,
        request: &Request,
        headers: &[(&'static str, String)],
    ) -> Result<Response, Error> {
        let streamed = || ErrorCode::RequestFailed.with("a streamed body cannot be sent twice");
        let mut request = request.try_clone().ok_or_else(streamed)?;
        request.timeout_mut().get_or_insert(self.timeout);
        for (name, value) in headers {
            request.headers_mut().extend(
                HeaderValue::try_from(value)
                    .map(|value| (http::HeaderName::from_static(name), value)),
            );
        }
        Ok(self.http()?.execute(request).await?)
    }
}

fn in_doubt(last_answer: impl Display) -> Error {
    ErrorCode::OutcomeUnknown
        .with(format!("the payment may have been taken ({last_answer}); do not pay again"))
}

/// Whether the money may have moved without the goods. A seller that has lost track of a payment
/// answers its `resent` copy with a bare challenge.
fn leaves_doubt(response: &Response, resent: bool) -> bool {
    let (status, receipt) = (response.status(), receipt(response));
    match receipt.get("errorReason") {
        Some(reason) => reason == Reason::Pending.code(),
        None if response.headers().contains_key(NOT_CHARGED) => false,
        None => status.is_server_error() || (resent && status == StatusCode::PAYMENT_REQUIRED),
    }
}
