//! Calls to other services: bounded in time and size, and never following a redirect.

use std::{
    sync::{Arc, OnceLock},
    time::Duration,
};

use http::{HeaderMap, Method, Response, StatusCode};
use reqwest::{Client, RequestBuilder, redirect};
use url::Url;

use super::tls;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(5);

/// Shorter than most servers' own limit, so that a thawed instance does not reuse a dead socket.
const IDLE_LIMIT: Duration = Duration::from_secs(30);

type Cause = Box<dyn std::error::Error + Send + Sync>;

/// Why a call got no whole answer. It never shows the URL, which may hold a key.
#[derive(Debug, thiserror::Error)]
pub(crate) enum CallError {
    #[error("the HTTP client could not start")]
    NoClient(#[source] Cause),
    #[error("the call failed")]
    Transport(#[source] reqwest::Error),
    #[error("the answer is larger than {0} bytes")]
    TooLarge(usize),
}

impl CallError {
    pub(crate) fn is_timeout(&self) -> bool {
        matches!(self, Self::Transport(error) if error.is_timeout())
    }
}

impl From<reqwest::Error> for CallError {
    fn from(error: reqwest::Error) -> Self {
        Self::Transport(error.without_url())
    }
}

/// The one HTTP client of a process, made on first use.
#[derive(Debug, Clone, Default)]
pub(crate) struct Outbound(Arc<OnceLock<Client>>);

impl Outbound {
    /// Sends the request that `prepare` completes, and reads at most `limit` bytes of the answer.
    pub(crate) async fn call(
        &self,
        method: Method,
        url: Url,
        limit: usize,
        prepare: impl FnOnce(RequestBuilder) -> RequestBuilder,
    ) -> Result<Response<Vec<u8>>, CallError> {
        read(prepare(self.client()?.request(method, url)), limit).await
    }

    /// A POST of whose answer only the head matters.
    pub(crate) async fn notify(
        &self,
        url: Url,
        prepare: impl FnOnce(RequestBuilder) -> RequestBuilder,
    ) -> Result<(StatusCode, HeaderMap), CallError> {
        let mut answer = prepare(self.client()?.post(url)).send().await?;
        Ok((answer.status(), std::mem::take(answer.headers_mut())))
    }

    fn client(&self) -> Result<&Client, CallError> {
        if let Some(client) = self.0.get() {
            return Ok(client);
        }
        new_client().map(|client| self.0.get_or_init(|| client)).map_err(CallError::NoClient)
    }
}

fn new_client() -> Result<Client, Cause> {
    let builder = Client::builder()
        .tls_certs_only(tls::trusted_roots()?)
        .user_agent(concat!("countersign/", env!("CARGO_PKG_VERSION")))
        .redirect(redirect::Policy::none())
        .timeout(DEFAULT_TIMEOUT)
        .pool_idle_timeout(IDLE_LIMIT);
    Ok(builder.build()?)
}

async fn read(request: RequestBuilder, limit: usize) -> Result<Response<Vec<u8>>, CallError> {
    let mut incoming = request.send().await?;
    let mut response = Response::new(Vec::new());
    *response.status_mut() = incoming.status();
    *response.headers_mut() = std::mem::take(incoming.headers_mut());
    while let Some(chunk) = incoming.chunk().await? {
        if response.body().len() + chunk.len() > limit {
            return Err(CallError::TooLarge(limit));
        }
        response.body_mut().extend_from_slice(&chunk);
    }
    Ok(response)
}
