//! Reads from a provider, and tells its outages from its refusals.

use std::{error::Error as StdError, fmt::Display, time::Duration};

use http::{Method, StatusCode, header};
use serde::de::DeserializeOwned;
use url::Url;

use crate::platform::{
    error::{Code, Error, Result},
    http::Outbound,
};

pub(super) const DOCUMENT_LIMIT: usize = 256 * 1024;

/// Reads a JSON document, trying twice.
pub(crate) async fn fetch_json<T: DeserializeOwned + Send>(
    outbound: &Outbound,
    url: &Url,
    access_token: Option<&str>,
    what: &str,
) -> Result<T> {
    let fetch = || async {
        let call = outbound.call(Method::GET, url.clone(), DOCUMENT_LIMIT, |call| {
            let call = call.header(header::ACCEPT, "application/json");
            let call = access_token.into_iter().fold(call, |call, token| call.bearer_auth(token));
            call.timeout(Duration::from_secs(3))
        });
        read_json(call.await.map_err(provider_unavailable)?, what)
    };
    match fetch().await {
        Err(error) if error.is(Code::ProviderUnavailable) => fetch().await,
        first => first,
    }
}

pub(super) fn read_json<T: DeserializeOwned>(
    answer: http::Response<Vec<u8>>,
    what: &str,
) -> Result<T> {
    if answer.status() != StatusCode::OK {
        return Err(refused_with(answer.status(), what));
    }
    serde_json::from_slice(answer.body())
        .map_err(|error| provider_failed(format!("its {what} is malformed")).because(error))
}

pub(super) fn is_outage(status: StatusCode) -> bool {
    status.is_server_error() || matches!(status.as_u16(), 408 | 429)
}

/// The error for a status that was not the expected one.
pub(super) fn refused_with(status: StatusCode, what: &str) -> Error {
    let fault = format!("its {what} answered {status}");
    if is_outage(status) { provider_unavailable(fault) } else { provider_failed(fault) }
}

pub(crate) fn provider_unavailable(cause: impl Into<Box<dyn StdError + Send + Sync>>) -> Error {
    let detail = "the sign-in provider did not answer; try again shortly";
    Code::ProviderUnavailable.with(detail).because(cause)
}

pub(super) fn provider_failed(fault: impl Display) -> Error {
    Code::ProviderFailed.with(format!("the sign-in provider failed: {fault}"))
}
