//! Plays API Gateway: each HTTP request becomes an HTTP API event for the function that owns it.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use anyhow::Result;
use axum::{
    Router,
    body::{Body, to_bytes},
    extract::{Request, State},
    http::{StatusCode, header, request::Parts},
    response::{IntoResponse, Response},
};
use base64::{Engine, prelude::BASE64_STANDARD};
use countersign::{App, functions, operator::Time};
use serde::Deserialize;
use serde_json::{Value, json, value::to_raw_value};

/// What fits Lambda's 6 MB event once it is in base64.
const BODY_LIMIT: usize = 6 * 1024 * 1024 / 4 * 3;

/// As in `template.yaml`.
pub(super) const FUNCTION_TIMEOUT: Duration = Duration::from_secs(28);

pub(super) fn router(app: Arc<App>) -> Router {
    Router::new().fallback(forward).with_state(app)
}

async fn forward(State(app): State<Arc<App>>, request: Request) -> Response {
    let (head, body) = request.into_parts();
    let Ok(body) = to_bytes(body, BODY_LIMIT).await else {
        let detail = "the body is larger than Lambda takes";
        let problem = json!({ "status": 413, "code": "too_large", "detail": detail });
        let content_type = [(header::CONTENT_TYPE, "application/problem+json")];
        return (StatusCode::PAYLOAD_TOO_LARGE, content_type, problem.to_string()).into_response();
    };
    // Any function answers a path that is nobody's with the same 404.
    let owner =
        |method| functions::ALL.iter().find(|function| function.serves(method, head.uri.path()));
    let function = owner(Some(head.method.as_str()))
        .or_else(|| owner(None))
        .copied()
        .unwrap_or(&functions::WEBHOOK);
    // As on AWS, an invocation runs to its end even if the caller hangs up.
    let invocation = tokio::spawn(async move {
        let event = to_raw_value(&event(&head, &body))?;
        response(function.invoke(&app, &event, FUNCTION_TIMEOUT).await?.get())
    });
    invocation.await.map_err(Into::into).flatten().unwrap_or_else(|error: anyhow::Error| {
        tracing::error!("the invocation failed: {error:#}");
        StatusCode::INTERNAL_SERVER_ERROR.into_response()
    })
}

fn event(head: &Parts, body: &[u8]) -> Value {
    let mut headers = BTreeMap::<&str, String>::new();
    let mut cookies = Vec::new();
    for (name, value) in &head.headers {
        let value = String::from_utf8_lossy(value.as_bytes());
        if name == header::COOKIE {
            cookies.extend(value.split(';').map(|cookie| cookie.trim().to_owned()));
        } else {
            let joined = headers.entry(name.as_str()).and_modify(|earlier| earlier.push(','));
            joined.or_default().push_str(&value);
        }
    }
    json!({
        "version": "2.0",
        "routeKey": "$default",
        "rawPath": head.uri.path(),
        "rawQueryString": head.uri.query().unwrap_or_default(),
        "cookies": cookies,
        "headers": headers,
        "requestContext": {
            "stage": "$default",
            "timeEpoch": Time::now(),
            "http": { "method": head.method.as_str(), "path": head.uri.path(), "sourceIp": "127.0.0.1" },
        },
        "body": BASE64_STANDARD.encode(body),
        "isBase64Encoded": true,
    })
}

fn response(answer: &str) -> Result<Response> {
    #[derive(Deserialize)]
    #[serde(rename_all = "camelCase")]
    struct Answer {
        status_code: u16,
        headers: BTreeMap<String, String>,
        cookies: Vec<String>,
        body: Option<String>,
        is_base64_encoded: bool,
    }
    let answer: Answer = serde_json::from_str(answer)?;
    let cookies = answer.cookies.into_iter().map(|cookie| ("set-cookie".to_owned(), cookie));
    let mut response = Response::builder().status(answer.status_code);
    for (name, value) in answer.headers.into_iter().chain(cookies) {
        response = response.header(name, value);
    }
    let body = answer.body.unwrap_or_default();
    let body = if answer.is_base64_encoded { BASE64_STANDARD.decode(body)? } else { body.into() };
    Ok(response.body(Body::from(body))?)
}
