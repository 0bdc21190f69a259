//! DynamoDB (dynoxide), and Secrets Manager and SQS (winterbaume), behind one loopback endpoint.

use std::{collections::BTreeMap, path::Path, sync::Arc, time::Duration};

use anyhow::{Context, Result};
use aws_config::{BehaviorVersion, Region, SdkConfig};
use aws_sdk_dynamodb::config::{Credentials, SharedCredentialsProvider};
use aws_sdk_sqs::types::QueueAttributeName;
use axum::{
    Router,
    body::Bytes,
    extract::{DefaultBodyLimit, State},
    http::{HeaderMap, StatusCode},
    response::{IntoResponse, Response},
};
use countersign::{Deployment, operator};
use serde_json::{Value, json};
use winterbaume_core::{MockRequest, MockService};
use winterbaume_secretsmanager::SecretsManagerService;
use winterbaume_sqs::SqsService;

use super::{DataFolder, listen, table};

const REGION: &str = "us-east-1";
const CREDENTIAL: &str = "local";
pub(super) const TABLE: &str = "countersign";
const QUEUE: &str = "countersign-work";
const SEALING_FILE: &str = "sealing-key";
const SEALING_SECRET: &str = "countersign/sealing-key";

pub(crate) struct LocalAws {
    endpoint: String,
    pub(super) queue: String,
    pub(super) database: dynoxide::Database,
}

struct Services {
    client: reqwest::Client,
    dynamodb_url: String,
    secrets: SecretsManagerService,
    queues: SqsService,
    data: Arc<DataFolder>,
}

impl LocalAws {
    pub(super) async fn start(
        data: Arc<DataFolder>,
        secrets: BTreeMap<String, String>,
    ) -> Result<Self> {
        let (database, dynamodb_url) = start_dynamodb(&data.path("table.db")).await?;
        let services = Services {
            client: reqwest::Client::builder().no_proxy().build()?,
            dynamodb_url,
            queues: SqsService::new(),
            secrets: SecretsManagerService::new(),
            data: Arc::clone(&data),
        };
        let router = Router::new().fallback(dispatch).layer(DefaultBodyLimit::disable());
        let listener = listen(0).await?;
        let endpoint = format!("http://{}", listener.local_addr()?);
        let mut aws = Self { endpoint, queue: String::new(), database };
        tokio::spawn(axum::serve(listener, router.with_state(Arc::new(services))).into_future());

        table::create(&aws.sdk_config(), TABLE).await.context("cannot create the local table")?;
        aws.queue = aws.create_queue(QUEUE).await?;
        let sealing_key = data.keep(SEALING_FILE, || Ok(operator::random_token()))?;
        let client = aws_sdk_secretsmanager::Client::new(&aws.sdk_config());
        for (name, text) in [(SEALING_SECRET.to_owned(), sealing_key)].into_iter().chain(secrets) {
            let created = client.create_secret().name(&name).secret_string(text).send().await;
            created.with_context(|| format!("cannot create the secret `{name}`"))?;
        }
        Ok(aws)
    }

    /// Returns its URL.
    pub(super) async fn create_queue(&self, name: &str) -> Result<String> {
        let mut call = self.sqs().create_queue().queue_name(name);
        if name.ends_with(".fifo") {
            call = call.attributes(QueueAttributeName::FifoQueue, "true");
        }
        let created = call.send().await.ok().and_then(|created| created.queue_url);
        created.with_context(|| format!("cannot create the queue `{name}`"))
    }

    pub(super) fn sqs(&self) -> aws_sdk_sqs::Client {
        aws_sdk_sqs::Client::new(&self.sdk_config())
    }

    pub(crate) fn deployment(&self) -> Deployment {
        let mut deployment = Deployment::new(self.sdk_config(), TABLE);
        deployment.sealing_secret = Some(SEALING_SECRET.to_owned());
        deployment.queue = Some(self.queue.clone());
        deployment
    }

    /// All that a function binary needs to run against this stack, but for its Runtime API.
    pub(super) fn lambda_env(&self, config_file: &Path) -> BTreeMap<&'static str, String> {
        let variables = [
            ("AWS_ACCESS_KEY_ID", CREDENTIAL),
            ("AWS_EC2_METADATA_DISABLED", "true"),
            ("AWS_ENDPOINT_URL", &self.endpoint),
            ("AWS_LAMBDA_FUNCTION_MEMORY_SIZE", "128"),
            ("AWS_LAMBDA_FUNCTION_NAME", "function"),
            ("AWS_LAMBDA_FUNCTION_VERSION", "$LATEST"),
            ("AWS_REGION", REGION),
            ("AWS_SECRET_ACCESS_KEY", CREDENTIAL),
            ("COUNTERSIGN_CONFIG", &config_file.to_string_lossy()),
            ("COUNTERSIGN_QUEUE", &self.queue),
            ("COUNTERSIGN_SEALING_SECRET", SEALING_SECRET),
            ("COUNTERSIGN_TABLE", TABLE),
        ];
        variables.into_iter().map(|(name, value)| (name, value.to_owned())).collect()
    }

    /// Built by hand, so that nothing in the user's environment can point it at real AWS.
    fn sdk_config(&self) -> SdkConfig {
        let credentials = Credentials::new(CREDENTIAL, CREDENTIAL, None, None, "countersign dev");
        SdkConfig::builder()
            .behavior_version(BehaviorVersion::latest())
            .region(Region::new(REGION))
            .endpoint_url(&self.endpoint)
            .credentials_provider(SharedCredentialsProvider::new(credentials))
            .build()
    }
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

fn mock_request(service: &str, headers: HeaderMap, body: Bytes) -> MockRequest {
    let uri = format!("https://{service}.{REGION}.amazonaws.com/");
    MockRequest { method: "POST".to_owned(), uri, headers, body }
}

async fn start_dynamodb(file: &Path) -> Result<(dynoxide::Database, String)> {
    let database = dynoxide::Database::new(&file.to_string_lossy())
        .with_context(|| format!("cannot open {}", file.display()))?;
    let listener = listen(0).await?;
    let url = format!("http://{}", listener.local_addr()?);
    tokio::spawn(dynoxide::server::serve_on(listener, database.clone()));
    // dynoxide deletes expired items only when asked.
    let swept = database.clone();
    std::thread::spawn(move || {
        loop {
            std::thread::sleep(Duration::from_secs(600));
            if let Err(error) = swept.sweep_ttl() {
                tracing::warn!("expired items were not deleted: {error}");
            }
        }
    });
    Ok((database, url))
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
