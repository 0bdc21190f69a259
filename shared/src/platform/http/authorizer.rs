//! The events that API Gateway sends to a Lambda authorizer, and the answers it expects.

use std::collections::BTreeMap;

use http::{HeaderName, HeaderValue, StatusCode, header};
use serde::Deserialize;
use serde_json::{Value, json, value::RawValue};

use super::Request;
use crate::platform::error::{Code, Result};

/// The members of all four kinds: HTTP API 2.0 and 1.0, REST `REQUEST` and REST `TOKEN`.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Event {
    version: Option<String>,
    /// `arn:aws:execute-api:REGION:ACCOUNT:API/STAGE/METHOD/PATH`
    #[serde(alias = "routeArn")]
    method_arn: String,
    headers: Option<BTreeMap<String, String>>,
    cookies: Option<Vec<String>>,
    authorization_token: Option<String>,
}

pub(crate) struct Question {
    /// The guarded request, without its query and body.
    pub(crate) request: Request,
    arn: String,
    version: Option<String>,
}

impl Question {
    pub(crate) fn read(event: &RawValue) -> Result<Self> {
        let foreign = || Code::BadRequest.with("this is not an API Gateway authorizer event");
        let event: Event = serde_json::from_str(event.get()).map_err(|_| foreign())?;
        // The one place where every kind gives the method, and the path without stage or base path.
        let mut parts = event.method_arn.splitn(4, '/').skip(2);
        let method = parts.next().and_then(|method| method.parse().ok()).ok_or_else(foreign)?;
        let path = format!("/{}", parts.next().unwrap_or_default());

        let cookies =
            event.cookies.into_iter().flatten().map(|it| (header::COOKIE.to_string(), it));
        let token = event.authorization_token.map(|it| (header::AUTHORIZATION.to_string(), it));
        let headers = event.headers.into_iter().flatten().chain(cookies).chain(token);
        let headers = headers.filter_map(|(name, value)| {
            Some((HeaderName::try_from(name).ok()?, HeaderValue::try_from(value).ok()?))
        });
        let request = Request { method, path, headers: headers.collect(), ..Request::default() };
        Ok(Self { request, arn: event.method_arn, version: event.version })
    }

    /// An outage stays an error, which the gateway makes a 500: it is no verdict on the caller.
    pub(crate) fn answer(&self, verdict: Result<Value>) -> Result<Value> {
        let is_rest = self.version.is_none();
        let context = match verdict {
            Ok(context) => Some(context),
            Err(error) if error.status().is_server_error() => return Err(error),
            // A REST API answers 401 only for an error with exactly this message.
            Err(error) if is_rest && error.status() == StatusCode::UNAUTHORIZED => {
                return Err(Code::NotSignedIn.with("Unauthorized"));
            }
            Err(_) => None,
        };
        let allowed = context.is_some();
        let context = context.unwrap_or_else(|| json!({}));
        if self.version.as_deref() == Some("2.0") {
            return Ok(json!({ "isAuthorized": allowed, "context": context }));
        }
        let effect = if allowed { "Allow" } else { "Deny" };
        Ok(json!({
            "principalId": context.get("sub").unwrap_or(&json!("anonymous")),
            "policyDocument": {
                "Version": "2012-10-17",
                "Statement": [{ "Action": "execute-api:Invoke", "Effect": effect, "Resource": self.arn }],
            },
            "context": context,
        }))
    }
}
