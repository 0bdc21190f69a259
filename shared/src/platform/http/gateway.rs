//! Turns an HTTP API, REST API or function URL event into a [`Request`], and the [`Reply`] into
//! the shape that the same gateway expects.

use std::{convert::Infallible, mem::take, time::Duration};

use base64::{Engine, prelude::BASE64_STANDARD};
use http::{HeaderMap, header};
use lambda_http::{
    Adapter, Context, LambdaEvent, Service,
    aws_lambda_events::apigw::{ApiGatewayProxyRequest, ApiGatewayV2httpRequest},
    request::LambdaRequest,
    service_fn,
};
use serde_json::value::{RawValue, to_raw_value};
use url::form_urlencoded;

use super::{Reply, Request};
use crate::platform::{
    clock::Time,
    error::{Code, Error, Result},
};

/// API Gateway gives up after 29 or 30 seconds.
const GATEWAY_PATIENCE: Duration = Duration::from_secs(29);

/// For the URL and the headers together. An HTTP API lets through less; a function URL does not.
const HEAD_LIMIT: usize = 32 * 1024;

/// Answers one gateway event with `handle`, which must finish by `deadline`.
pub(crate) async fn answer<F>(
    event: &RawValue,
    deadline: Time,
    handle: impl FnOnce(Request) -> F,
) -> Result<Box<RawValue>>
where
    F: Future<Output = Reply>,
{
    let mut event = parse(event.get())?;
    let reply = match read(&mut event, deadline) {
        Ok(request) => handle(request).await,
        Err(error) => error.into(),
    };
    let mut reply = Some(reply);
    let mut adapter = Adapter::from(service_fn(|_| {
        let reply = reply.take().unwrap_or_else(|| Error::internal("answered twice").into());
        async { Ok::<_, Infallible>(reply) }
    }));
    let Ok(response) = adapter.call(LambdaEvent::new(event, Context::default())).await;
    to_raw_value(&response).map_err(Error::internal)
}

/// lambda_http's own parser would copy the usual kind of event, and try it as a REST one first.
fn parse(event: &str) -> Result<LambdaRequest> {
    match serde_json::from_str::<ApiGatewayV2httpRequest>(event) {
        Ok(usual) if usual.version.as_deref() == Some("2.0") => {
            Ok(LambdaRequest::ApiGatewayV2(usual))
        }
        _ => serde_json::from_str(event)
            .map_err(|_| Code::BadRequest.with("this is not an API Gateway or function URL event")),
    }
}

/// Takes the request out of the event. lambda_http's own conversion panics on bad base64 and on
/// odd paths, queries and hosts, and drops repeated headers; it is left an empty shell to answer.
fn read(event: &mut LambdaRequest, deadline: Time) -> Result<Request> {
    let (mut request, body, is_base64) = match event {
        LambdaRequest::ApiGatewayV1(event) => from_rest(take(event)),
        LambdaRequest::ApiGatewayV2(event) => from_http_api(take(event)),
        _ => return Err(Code::BadRequest.with("this kind of gateway is not supported")),
    };
    let headers = request.headers.iter().map(|(name, value)| name.as_str().len() + value.len());
    if headers.sum::<usize>() + request.path.len() + request.query.len() > HEAD_LIMIT {
        return Err(
            Code::TooLarge.with(format!("the URL and headers have more than {HEAD_LIMIT} bytes"))
        );
    }
    let body = body.unwrap_or_default();
    request.body = if is_base64 {
        let bytes = BASE64_STANDARD.decode(body);
        bytes.map_err(|_| Code::BadRequest.with("the event's body is not valid base64"))?
    } else {
        body.into_bytes()
    };
    // A saved event carries the time at which it was saved.
    let now = Time::now();
    if !(now - GATEWAY_PATIENCE..now).contains(&request.received_at) {
        request.received_at = now;
    }
    request.deadline = deadline.min(now + GATEWAY_PATIENCE);
    Ok(request)
}

fn from_http_api(event: ApiGatewayV2httpRequest) -> (Request, Option<String>, bool) {
    let context = event.request_context;
    let raw_path = event.raw_path.unwrap_or_default();
    let unstaged = context.stage.and_then(|stage| raw_path.strip_prefix(&format!("/{stage}")));
    let mut headers = event.headers;
    for cookie in event.cookies.into_iter().flatten().flat_map(TryInto::try_into) {
        headers.append(header::COOKIE, cookie);
    }
    let request = Request {
        method: context.http.method,
        path: unstaged.filter(|path| path.starts_with('/')).unwrap_or(&raw_path).to_owned(),
        query: event.raw_query_string.unwrap_or_default(),
        headers,
        received_at: Time::from_millis(context.time_epoch.unsigned_abs()),
        ..Request::default()
    };
    (request, event.body, event.is_base64_encoded)
}

fn from_rest(event: ApiGatewayProxyRequest) -> (Request, Option<String>, bool) {
    let query = if event.multi_value_query_string_parameters.is_empty() {
        &event.query_string_parameters
    } else {
        &event.multi_value_query_string_parameters
    };
    // The event has lost the order of the keys; sorting at least makes it the same every time.
    let mut pairs: Vec<_> = query.iter().collect();
    pairs.sort_by_key(|&(key, _)| key);
    let mut headers: HeaderMap = event.headers;
    headers.extend(event.multi_value_headers);
    let request = Request {
        method: event.http_method,
        path: event.path.unwrap_or_default(),
        query: form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish(),
        headers,
        received_at: Time::from_millis(event.request_context.request_time_epoch.unsigned_abs()),
        ..Request::default()
    };
    (request, event.body, event.is_base64_encoded)
}
