//! What every area stands on: the table, secrets, HTTP in both directions, and chains.

pub(crate) mod api_keys;
pub(crate) mod batch;
pub(crate) mod cache;
pub(crate) mod clock;
pub(crate) mod crypto;
pub(crate) mod error;
pub(crate) mod events;
pub(crate) mod evm;
pub(crate) mod http;
pub(crate) mod json;
pub(crate) mod queues;
pub(crate) mod sealing;
pub(crate) mod secrets;
pub(crate) mod settings;
pub(crate) mod table;
pub(crate) mod telemetry;
pub(crate) mod text;

use std::time::Duration;

use aws_config::{BehaviorVersion, SdkConfig, retry::RetryConfig, timeout::TimeoutConfig};

use self::{http::Outbound, queues::Queues, sealing::Sealer, secrets::Secrets, table::Table};

/// The longest that one AWS call may take, retries included.
pub(crate) const AWS_CALL_LIMIT: Duration = Duration::from_secs(4);

/// Where a deployment keeps its data.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Deployment {
    /// Region, credentials and endpoint.
    pub aws: SdkConfig,
    /// The name of the DynamoDB table.
    pub table: String,
    /// The name or ARN of the secret that holds the sealing keys.
    pub sealing_secret: Option<String>,
    /// When set, a configured secret is found at `<prefix>/<purpose>/<name>`.
    pub secret_prefix: Option<String>,
    /// The URL of the worker's SQS queue.
    pub queue: Option<String>,
}

impl Deployment {
    /// A deployment with no sealing secret, secret prefix or queue.
    pub fn new(aws: SdkConfig, table: impl Into<String>) -> Self {
        Self { aws, table: table.into(), sealing_secret: None, secret_prefix: None, queue: None }
    }

    /// Reads the `COUNTERSIGN_*` variables and the usual AWS ones.
    pub async fn from_env() -> Result<Self, MissingVariable> {
        Ok(Self {
            table: required_variable("COUNTERSIGN_TABLE")?,
            sealing_secret: variable("COUNTERSIGN_SEALING_SECRET"),
            secret_prefix: variable("COUNTERSIGN_SECRET_PREFIX"),
            queue: variable("COUNTERSIGN_QUEUE"),
            aws: aws_config::load_defaults(BehaviorVersion::latest()).await,
        })
    }
}

/// An environment variable that must be set is not.
#[derive(Debug, thiserror::Error)]
#[error("the environment variable {0} is not set")]
pub struct MissingVariable(&'static str);

pub(crate) fn required_variable(name: &'static str) -> Result<String, MissingVariable> {
    variable(name).ok_or(MissingVariable(name))
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

/// The clients that the areas share. None connects before its first use.
pub(crate) struct Platform {
    pub(crate) table: Table,
    pub(crate) secrets: Secrets,
    pub(crate) outbound: Outbound,
    pub(crate) queues: Queues,
    sealing_secret: Option<String>,
}

impl Platform {
    pub(crate) fn new(deployment: Deployment) -> Self {
        // The SDK's defaults wait up to a second between tries and forever for an answer.
        let retries = RetryConfig::standard()
            .with_max_attempts(6)
            .with_initial_backoff(Duration::from_millis(25));
        let timeouts = TimeoutConfig::builder()
            .operation_attempt_timeout(AWS_CALL_LIMIT / 2)
            .operation_timeout(AWS_CALL_LIMIT)
            .build();
        let aws = deployment.aws.into_builder().retry_config(retries).timeout_config(timeouts);
        let aws = aws.build();
        Self {
            table: Table::new(&aws, deployment.table),
            secrets: Secrets::new(&aws, deployment.secret_prefix),
            outbound: Outbound::default(),
            queues: Queues::new(&aws, deployment.queue),
            sealing_secret: deployment.sealing_secret,
        }
    }

    pub(crate) fn sealer(&self) -> Sealer<'_> {
        Sealer::new(&self.secrets, self.sealing_secret.as_deref())
    }
}
