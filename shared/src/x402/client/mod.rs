//! An HTTP client that pays x402 challenges, in protocol versions 1 and 2.
//!
//! ```no_run
//! # async fn example(signer: alloy_signer_local::PrivateKeySigner) -> Result<(), countersign::client::Error> {
//! use countersign::client::Client;
//!
//! // At most 5 USDC in all, and 0.10 at a time.
//! let client = Client::new(signer).spending_cap(5_000_000).max_payment(100_000);
//! let response = client.get("https://api.example.org/paid/report").await?;
//! # Ok(()) }
//! ```

mod challenge;
mod error;
mod sign;

use std::{
    collections::HashMap,
    sync::{Mutex, PoisonError},
    time::Duration,
};

use alloy_primitives::{Address, U256};
use alloy_signer::Signer;
use http::{HeaderValue, Method, StatusCode};
use reqwest::{IntoUrl, Request, Response};
use serde::Serialize;
use serde_json::Value;
use url::Url;

pub use self::{
    challenge::Challenge,
    error::{Error, ErrorCode},
    sign::Authorization,
};
use super::wire::NOT_CHARGED;
pub use super::wire::{Offer, decode_header, encode_header};
use super::{networks, reason::Reason};
use crate::platform::crypto;
pub use crate::platform::evm::value::smallest_units;

/// How often a payment is sent again while its outcome is unknown.
const RESENDS: u32 = 3;

type Hook<T> = Option<Box<dyn Fn(&T, &Url) + Send + Sync>>;
type Selector = Box<dyn Fn(&[Offer]) -> Option<usize> + Send + Sync>;

/// Pays a 402 and sends the request again.
///
/// It pays only in USDC unless told otherwise, and by default at most 1 USDC in all. While a
/// payment's outcome is unknown it sends the same one again, and never signs another. It follows no
/// redirect, since that would hand the payment to whoever the seller names.
pub struct Client<S> {
    signer: S,
    http: reqwest::Result<reqwest::Client>,
    timeout: Duration,
    max_retries: u32,
    max_payment: U256,
    /// What is left to spend. `None` stands for USDC on any chain.
    budgets: Mutex<HashMap<Option<(u64, Address)>, U256>>,
    selector: Selector,
    on_payment_required: Hook<Challenge>,
    on_payment_complete: Hook<Value>,
    on_error: Hook<Error>,
}

impl<S: Signer + Sync> Client<S> {
    /// A client that pays with any alloy signer.
    pub fn new(signer: S) -> Self {
        Self {
            signer,
            http: reqwest::Client::builder().redirect(reqwest::redirect::Policy::none()).build(),
            timeout: Duration::from_secs(30),
            max_retries: 1,
            max_payment: U256::MAX,
            budgets: Mutex::new(HashMap::from([(None, U256::from(1_000_000))])),
            selector: Box::new(|_| Some(0)),
            on_payment_required: None,
            on_payment_complete: None,
            on_error: None,
        }
    }

    /// The most USDC that this client will ever sign away, in millionths. A signed payment counts
    /// whatever the seller says of it, since the seller can still spend it.
    pub fn spending_cap(self, millionths: u64) -> Self {
        self.budget(None, U256::from(millionths))
    }

    /// The most USDC for one payment, in millionths.
    pub fn max_payment(self, millionths: u64) -> Self {
        Self { max_payment: U256::from(millionths), ..self }
    }

    /// Allows another EIP-3009 token, up to `cap` of its smallest unit in all.
    pub fn allow_asset(self, chain_id: u64, asset: Address, cap: U256) -> Self {
        self.budget(Some((chain_id, asset)), cap)
    }

    /// The limit on each HTTP exchange. The default is 30 seconds.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// How many payments one request may make, each after the last was refused. The default is 1.
    pub fn max_retries(self, max_retries: u32) -> Self {
        Self { max_retries, ..self }
    }

    /// Picks, by its position, one of the offers that are within the caps. The default is the first.
    pub fn select(
        self,
        selector: impl Fn(&[Offer]) -> Option<usize> + Send + Sync + 'static,
    ) -> Self {
        Self { selector: Box::new(selector), ..self }
    }

    /// Called with each challenge, before anything is signed.
    pub fn on_payment_required(
        self,
        hook: impl Fn(&Challenge, &Url) + Send + Sync + 'static,
    ) -> Self {
        Self { on_payment_required: Some(Box::new(hook)), ..self }
    }

    /// Called with the seller's receipt (`null` if there is none) once a payment was taken.
    pub fn on_payment_complete(self, hook: impl Fn(&Value, &Url) + Send + Sync + 'static) -> Self {
        Self { on_payment_complete: Some(Box::new(hook)), ..self }
    }

    /// Called with each error before it is returned.
    pub fn on_error(self, hook: impl Fn(&Error, &Url) + Send + Sync + 'static) -> Self {
        Self { on_error: Some(Box::new(hook)), ..self }
    }

    /// A `GET`.
    pub async fn get(&self, url: impl IntoUrl) -> Result<Response, Error> {
        self.fetch(self.http()?.get(url).build()?).await
    }

    /// A `POST` with a JSON body.
    pub async fn post(&self, url: impl IntoUrl, body: &impl Serialize) -> Result<Response, Error> {
        self.fetch(self.http()?.request(Method::POST, url).json(body).build()?).await
    }

    /// Any request whose body is not a stream. A status other than 402 is a response, not an error.
    pub async fn fetch(&self, request: Request) -> Result<Response, Error> {
        self.fetch_until(request, std::future::pending()).await
    }

    /// Like [`Client::fetch`], but gives up with [`ErrorCode::Aborted`] when `abort` completes.
    pub async fn fetch_until(
        &self,
        request: Request,
        abort: impl Future<Output = ()>,
    ) -> Result<Response, Error> {
        let outcome = tokio::select! {
            outcome = self.exchange(&request) => outcome,
            () = abort => Err(ErrorCode::Aborted.with("the caller gave up")),
        };
        outcome.inspect_err(|error| call(&self.on_error, error, request.url()))
    }

    async fn exchange(&self, request: &Request) -> Result<Response, Error> {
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
            let headers = challenge.pay(self.choose(&challenge)?, &self.signer).await?;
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
                Ok(response) => {
                    let status = response.status();
                    let detail =
                        format!("the payment may have been taken ({status}); do not pay again");
                    return Err(ErrorCode::OutcomeUnknown.with(detail));
                }
                Err(error) => return Err(error),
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

    /// The position of the offer to pay, whose amount is now taken from its budget.
    fn choose(&self, challenge: &Challenge) -> Result<usize, Error> {
        let budgets = || self.budgets.lock().unwrap_or_else(PoisonError::into_inner);
        let budget_of = |offer: &Offer| {
            let chain_id =
                offer.chain_id().filter(|_| offer.scheme == "exact" && offer.domain.is_some())?;
            let is_usdc = networks::usdc(chain_id).is_some_and(|usdc| usdc.address == offer.asset);
            Some((!is_usdc).then_some((chain_id, offer.asset)))
                .filter(|key| budgets().contains_key(key))
        };
        let payable: Vec<_> = challenge
            .offers
            .iter()
            .enumerate()
            .filter_map(|(at, it)| Some((at, it, budget_of(it)?)))
            .collect();
        let affordable: Vec<_> = payable
            .iter()
            .filter(|(_, offer, key)| {
                (key.is_some() || offer.amount <= self.max_payment)
                    && budgets().get(key) >= Some(&offer.amount)
            })
            .collect();
        let over_cap =
            || ErrorCode::SpendingCapExceeded.with("the price is above what is left to spend");
        if affordable.is_empty() && !payable.is_empty() {
            return Err(over_cap());
        }
        let offers: Vec<_> = affordable.iter().map(|(_, offer, _)| (*offer).clone()).collect();
        let chosen = (!offers.is_empty())
            .then(|| (self.selector)(&offers))
            .flatten()
            .and_then(|at| affordable.get(at));
        let (at, offer, key) =
            chosen.ok_or_else(|| ErrorCode::NoAcceptablePayment.with("no offer can be paid"))?;
        // Checked again under the lock: another request may have spent meanwhile.
        let mut budgets = budgets();
        let left = budgets.entry(*key).or_default();
        *left = left.checked_sub(offer.amount).ok_or_else(over_cap)?;
        Ok(*at)
    }

    fn budget(mut self, asset: Option<(u64, Address)>, cap: U256) -> Self {
        self.budgets.get_mut().unwrap_or_else(PoisonError::into_inner).insert(asset, cap);
        self
    }

    fn http(&self) -> Result<&reqwest::Client, Error> {
        self.http.as_ref().map_err(|error| ErrorCode::RequestFailed.with(error.to_string()))
    }
}

/// The receipt that came with a response, or `null`.
pub fn receipt(response: &Response) -> Value {
    let header = ["payment-response", "x-payment-response"]
        .iter()
        .find_map(|name| response.headers().get(*name));
    header.and_then(|header| decode_header(header.to_str().ok()?).ok()).into()
}

fn call<T>(hook: &Hook<T>, subject: &T, url: &Url) {
    if let Some(hook) = hook {
        hook(subject, url);
    }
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
