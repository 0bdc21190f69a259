//! One endpoint for the three stand-ins, which a call's `x-amz-target` chooses among.

use std::sync::Arc;

use anyhow::Result;
use axum::{
    Router,
    body::Bytes,
    extract::{DefaultBodyLimit, State},
    http::{HeaderMap, StatusCode},
    response::{IntoResponse, Response},
};
use countersign::operator;
use serde_json::{Value, json};
use winterbaume_core::{MockRequest, MockService};
use winterbaume_secretsmanager::SecretsManagerService;
use winterbaume_sqs::SqsService;

use super::{
    DataFolder,
    aws::{REGION, SEALING_FILE, SEALING_SECRET},
};

pub(super) fn router(data: Arc<DataFolder>, dynamodb_url: String) -> Result<Router> {
    let services = Services {
        client: reqwest::Client::builder().no_proxy().build()?,
        dynamodb_url,
        queues: SqsService::new(),
        secrets: SecretsManagerService::new(),
        data,
    };
    let router = Router::new().fallback(dispatch).layer(DefaultBodyLimit::disable());
    Ok(router.with_state(Arc::new(services)))
}

struct Services {
    client: reqwest::Client,
    dynamodb_url: String,
    secrets: SecretsManagerService,
    queues: SqsService,
    data: Arc<DataFolder>,
}

impl Services {
    /// Mends two ways in which winterbaume differs from Secrets Manager.
    async fn prepare_for_new_version(&self, put: &[u8]) -> Result<()> {
        let put = operator::parse_object(put)?;
        let text = |name| put.get(name).and_then(|value| value.as_str());
        // It forgets at a restart, and the table would then hold what no key opens.
        if let (Some(SEALING_SECRET), Some(keys)) = (text("SecretId"), text("SecretString")) {
            self.data.write(SEALING_FILE, keys)?;
        }
        // It leaves this label on every old version, and then reads any one of them.
        let (id, stage) = (text("SecretId"), "AWSPREVIOUS");
        let previous = self
            .ask_secrets("GetSecretValue", json!({ "SecretId": id, "VersionStage": stage }))
            .await?;
        if let Some(version) = previous.get("VersionId") {
            let change =
                json!({ "SecretId": id, "VersionStage": stage, "RemoveFromVersionId": version });
            self.ask_secrets("UpdateSecretVersionStage", change).await?;
        }
        Ok(())
    }

    async fn ask_secrets(&self, operation: &str, input: Value) -> Result<Value> {
        let mut headers = HeaderMap::new();
        headers.insert("x-amz-target", format!("secretsmanager.{operation}").parse()?);
        let answer = self
            .secrets
            .handle(mock_request("secretsmanager", headers, input.to_string().into()))
            .await;
        Ok(serde_json::from_slice(&answer.body)?)
    }
}

async fn dispatch(
    State(services): State<Arc<Services>>,
    headers: HeaderMap,
    body: Bytes,
) -> Response {
    let target = headers.get("x-amz-target").and_then(|target| target.to_str().ok());
    if target == Some("secretsmanager.PutSecretValue")
        && services.prepare_for_new_version(&body).await.is_err()
    {
        return StatusCode::INTERNAL_SERVER_ERROR.into_response();
    }
    let stand_in: Option<(_, &dyn MockService)> = match target.and_then(|it| it.split_once('.')) {
        Some(("secretsmanager", _)) => Some(("secretsmanager", &services.secrets)),
        Some(("AmazonSQS", _)) => Some(("sqs", &services.queues)),
        _ => None,
    };
    if let Some((name, service)) = stand_in {
        let answer = service.handle(mock_request(name, headers, body)).await;
        let status = StatusCode::from_u16(answer.status).unwrap_or(StatusCode::BAD_GATEWAY);
        return (status, answer.headers, answer.body).into_response();
    }
    match services.client.post(&services.dynamodb_url).headers(headers).body(body).send().await {
        Ok(answer) => axum::http::Response::from(answer).into_response(),
        Err(_) => StatusCode::BAD_GATEWAY.into_response(),
    }
}

fn mock_request(service: &str, headers: HeaderMap, body: Bytes) -> MockRequest {
    let uri = format!("https://{service}.{REGION}.amazonaws.com/");
    MockRequest { method: "POST".to_owned(), uri, headers, body }
}
