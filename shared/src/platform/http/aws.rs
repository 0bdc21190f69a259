//! Sends the AWS SDK's requests through [`Outbound`], so that a cold start sets up TLS once.

use std::time::Duration;

use aws_smithy_runtime_api::client::{
    http::{
        HttpClient, HttpConnector, HttpConnectorFuture, HttpConnectorSettings, SharedHttpConnector,
    },
    orchestrator::{HttpRequest, HttpResponse},
    result::ConnectorError,
    runtime_components::RuntimeComponents,
};
use reqwest::RequestBuilder;

use super::outbound::{CallError, Outbound};

/// Above DynamoDB's largest answer, a batch of 16 MB.
const ANSWER_LIMIT: usize = 32 * 1024 * 1024;

#[derive(Debug, Clone)]
struct Connector {
    outbound: Outbound,
    /// Credential providers set one, to give up soon where their service is absent.
    timeout: Option<Duration>,
}

impl HttpClient for Outbound {
    fn http_connector(
        &self,
        settings: &HttpConnectorSettings,
        _: &RuntimeComponents,
    ) -> SharedHttpConnector {
        SharedHttpConnector::new(Connector {
            outbound: self.clone(),
            timeout: settings.read_timeout(),
        })
    }
}

impl HttpConnector for Connector {
    fn call(&self, request: HttpRequest) -> HttpConnectorFuture {
        HttpConnectorFuture::new(self.clone().send(request))
    }
}

impl Connector {
    async fn send(self, request: HttpRequest) -> Result<HttpResponse, ConnectorError> {
        let (head, body) = request.try_into_http1x().map_err(not_retried)?.into_parts();
        let url = head.uri.to_string().parse().map_err(not_retried)?;
        let body = body.bytes().ok_or_else(|| not_retried("the body is a stream"))?.to_vec();
        let call = self.outbound.call(head.method, url, ANSWER_LIMIT, |call| {
            let call = call.headers(head.headers).body(body);
            self.timeout.into_iter().fold(call, RequestBuilder::timeout)
        });
        let answer = call.await.map_err(|error| match error {
            // The SDK tries again after this kind.
            CallError::Transport(_) => ConnectorError::io(error.into()),
            CallError::NoClient(_) | CallError::TooLarge(_) => not_retried(error),
        })?;
        HttpResponse::try_from(answer.map(Into::into)).map_err(not_retried)
    }
}

fn not_retried(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> ConnectorError {
    ConnectorError::other(cause.into(), None)
}
