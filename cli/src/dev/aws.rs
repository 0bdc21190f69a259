//! DynamoDB (dynoxide) and Secrets Manager (winterbaume) behind one loopback endpoint.

use std::{collections::BTreeMap, path::Path, sync::Arc, time::Duration};

use anyhow::{Context, Result};
use aws_config::{BehaviorVersion, Region, SdkConfig};
use aws_sdk_dynamodb::config::{Credentials, SharedCredentialsProvider};
use axum::{
    Router,
    body::Bytes,
    extract::{DefaultBodyLimit, State},
    http::{HeaderMap, StatusCode},
    response::{IntoResponse, Response},
};
use countersign::{Deployment, operator};
use winterbaume_core::{MockRequest, MockService};
use winterbaume_secretsmanager::SecretsManagerService;

use super::{DataFolder, listen, table};

const REGION: &str = "us-east-1";
const CREDENTIAL: &str = "local";
const TABLE: &str = "countersign";
const SEALING_FILE: &str = "sealing-key";
const SEALING_SECRET: &str = "countersign/sealing-key";

pub(crate) struct LocalAws {
    endpoint: String,
}

struct Services {
    client: reqwest::Client,
    dynamodb_url: String,
    secrets: SecretsManagerService,
    data: Arc<DataFolder>,
}

impl LocalAws {
    pub(super) async fn start(
        data: Arc<DataFolder>,
        secrets: BTreeMap<String, String>,
    ) -> Result<Self> {
        let services = Services {
            client: reqwest::Client::builder().no_proxy().build()?,
            dynamodb_url: start_dynamodb(&data.path("table.db")).await?,
            secrets: SecretsManagerService::new(),
            data: Arc::clone(&data),
        };
        let router = Router::new().fallback(dispatch).layer(DefaultBodyLimit::disable());
        let listener = listen(0).await?;
        let aws = Self { endpoint: format!("http://{}", listener.local_addr()?) };
        tokio::spawn(axum::serve(listener, router.with_state(Arc::new(services))).into_future());

        table::create(&aws.sdk_config(), TABLE).await.context("cannot create the local table")?;
        let sealing_key = data.keep(SEALING_FILE, || Ok(operator::random_token()))?;
        let client = aws_sdk_secretsmanager::Client::new(&aws.sdk_config());
        for (name, text) in [(SEALING_SECRET.to_owned(), sealing_key)].into_iter().chain(secrets) {
            let created = client.create_secret().name(&name).secret_string(text).send().await;
            created.with_context(|| format!("cannot create the secret `{name}`"))?;
        }
        Ok(aws)
    }

    pub(crate) fn deployment(&self) -> Deployment {
        let mut deployment = Deployment::new(self.sdk_config(), TABLE);
        deployment.sealing_secret = Some(SEALING_SECRET.to_owned());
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
    /// winterbaume forgets at a restart, and the table would then hold what no key opens.
    fn keep_sealing_key(&self, put: &[u8]) -> Result<()> {
        let put = operator::parse_object(put)?;
        let text = |name| put.get(name).and_then(|value| value.as_str());
        if let (Some(SEALING_SECRET), Some(keys)) = (text("SecretId"), text("SecretString")) {
            self.data.write(SEALING_FILE, keys)?;
        }
        Ok(())
    }
}

async fn start_dynamodb(file: &Path) -> Result<String> {
    let database = dynoxide::Database::new(&file.to_string_lossy())
        .with_context(|| format!("cannot open {}", file.display()))?;
    let listener = listen(0).await?;
    let url = format!("http://{}", listener.local_addr()?);
    tokio::spawn(dynoxide::server::serve_on(listener, database.clone()));
    // dynoxide deletes expired items only when asked.
    std::thread::spawn(move || {
        loop {
            std::thread::sleep(Duration::from_secs(600));
            if let Err(error) = database.sweep_ttl() {
                tracing::warn!("expired items were not deleted: {error}");
            }
        }
    });
    Ok(url)
}

async fn dispatch(
    State(services): State<Arc<Services>>,
    headers: HeaderMap,
    body: Bytes,
) -> Response {
    let target = headers.get("x-amz-target").and_then(|target| target.to_str().ok());
    if target.is_some_and(|target| target.starts_with("secretsmanager.")) {
        if target == Some("secretsmanager.PutSecretValue")
            && services.keep_sealing_key(&body).is_err()
        {
            return StatusCode::INTERNAL_SERVER_ERROR.into_response();
        }
        let uri = format!("https://secretsmanager.{REGION}.amazonaws.com/");
        let request = MockRequest { method: "POST".to_owned(), uri, headers, body };
        let answer = services.secrets.handle(request).await;
        let status = StatusCode::from_u16(answer.status).unwrap_or(StatusCode::BAD_GATEWAY);
        return (status, answer.headers, answer.body).into_response();
    }
    match services.client.post(&services.dynamodb_url).headers(headers).body(body).send().await {
        Ok(answer) => axum::http::Response::from(answer).into_response(),
        Err(_) => StatusCode::BAD_GATEWAY.into_response(),
    }
}
