//! A route's answer.

use std::{future::ready, pin::Pin};

use cookie::Cookie;
use http::{HeaderMap, HeaderName, HeaderValue, Response, StatusCode, header};
use lambda_http::{Body, IntoResponse};
use serde_json::Value;
use url::Url;

use crate::platform::error::{Code, Error};

pub(crate) struct Reply {
    pub(crate) status: StatusCode,
    pub(crate) headers: HeaderMap,
    pub(crate) body: Vec<u8>,
}

impl Reply {
    /// Answers hold logins, vouchers and verdicts, so none is cached unless its route says so.
    pub(crate) fn new(status: StatusCode) -> Self {
        Self { status, headers: HeaderMap::new(), body: Vec::new() }
            .header(header::CACHE_CONTROL, "no-store")
            .header(header::X_CONTENT_TYPE_OPTIONS, "nosniff")
    }

    pub(crate) fn json(body: &Value) -> Self {
        Self::new(StatusCode::OK).content("application/json", body.to_string())
    }

    pub(crate) fn redirect(to: &Url) -> Self {
        Self::new(StatusCode::FOUND)
            .header(header::LOCATION, to.as_str())
            .header(header::REFERRER_POLICY, "no-referrer")
    }

    pub(crate) fn status(mut self, status: StatusCode) -> Self {
        self.status = status;
        self
    }

    pub(crate) fn content(mut self, media_type: &str, body: impl Into<Vec<u8>>) -> Self {
        self.body = body.into();
        self.header(header::CONTENT_TYPE, media_type)
    }

    /// Sets a header. Text that cannot be a header's value, such as a line break, sets none.
    pub(crate) fn header(mut self, name: HeaderName, value: &str) -> Self {
        if let Ok(value) = HeaderValue::from_str(value) {
            self.headers.insert(name, value);
        }
        self
    }

    pub(crate) fn cookies<'a>(mut self, cookies: impl IntoIterator<Item = Cookie<'a>>) -> Self {
        for line in cookies.into_iter().flat_map(|it| HeaderValue::try_from(it.to_string())) {
            self.headers.append(header::SET_COOKIE, line);
        }
        self
    }
}

impl From<Error> for Reply {
    fn from(error: Error) -> Self {
        error.log();
        let problem = Value::Object(error.problem()).to_string();
        let reply = Self::new(error.status()).content("application/problem+json", problem);
        if error.status() == StatusCode::SERVICE_UNAVAILABLE {
            reply.header(header::RETRY_AFTER, "1")
        } else if error.is(Code::BadApiKey) || error.is(Code::BadToken) {
            reply.header(header::WWW_AUTHENTICATE, "Bearer")
        } else {
            reply
        }
    }
}

impl IntoResponse for Reply {
    // The stock conversion goes by the content type and replaces bytes that do not fit it.
    fn into_response(self) -> Pin<Box<dyn Future<Output = Response<Body>> + Send>> {
        let mut response = Response::new(match String::from_utf8(self.body) {
            Ok(text) if fits_as_text(&text) => Body::Text(text),
            Ok(text) => Body::Binary(text.into_bytes()),
            Err(binary) => Body::Binary(binary.into_bytes()),
        });
        *response.status_mut() = self.status;
        *response.headers_mut() = self.headers;
        Box::pin(ready(response))
    }
}

/// Escaped for JSON, text can outgrow Lambda's 6 MB where its base64 would not.
fn fits_as_text(text: &str) -> bool {
    let escaped = text.bytes().map(|byte| match byte {
        b'"' | b'\\' | b'\n' | b'\r' | b'\t' => 2,
        ..0x20 => 6,
        _ => 1,
    });
    text.len() < 1_000_000 || escaped.sum::<usize>() < 6_000_000
}
