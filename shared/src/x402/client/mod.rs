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
mod exchange;
mod purse;
mod sign;

use std::time::Duration;

use alloy_primitives::{Address, U256};
use alloy_signer::Signer;
use http::Method;
use reqwest::{IntoUrl, Request, Response};
use serde::Serialize;
use serde_json::Value;
use url::Url;

use self::purse::{Purse, Token};
pub use self::{
    challenge::Challenge,
    error::{Error, ErrorCode},
    sign::Authorization,
};
pub use super::wire::{Offer, decode_header, encode_header};
pub use crate::platform::evm::value::smallest_units;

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
    purse: Purse,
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
            purse: Purse::default(),
            selector: Box::new(|_| Some(0)),
            on_payment_required: None,
            on_payment_complete: None,
            on_error: None,
        }
    }

    /// The most USDC that this client will ever sign away, in millionths. A signed payment counts
    /// whatever the seller says of it, since the seller can still spend it.
    pub fn spending_cap(self, millionths: u64) -> Self {
        self.purse.fill(Token::Usdc, U256::from(millionths));
        self
    }

    /// The most USDC for one payment, in millionths.
    pub fn max_payment(mut self, millionths: u64) -> Self {
        self.purse.max_payment = U256::from(millionths);
        self
    }

    /// Allows another EIP-3009 token, up to `cap` of its smallest unit in all.
    pub fn allow_asset(self, chain_id: u64, asset: Address, cap: U256) -> Self {
        self.purse.fill(Token::Other(chain_id, asset), cap);
        self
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
