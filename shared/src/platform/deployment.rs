//! Where a deployment keeps its data, and the environment variables that say so.

use aws_config::{BehaviorVersion, SdkConfig};

use super::http::Outbound;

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
    pub(super) outbound: Outbound,
}

impl Deployment {
    /// A deployment with no sealing secret, secret prefix or queue.
    pub fn new(aws: SdkConfig, table: impl Into<String>) -> Self {
        Self {
            aws,
            table: table.into(),
            sealing_secret: None,
            secret_prefix: None,
            queue: None,
            outbound: Outbound::default(),
        }
    }

    /// Reads the `COUNTERSIGN_*` variables and the usual AWS ones.
    pub async fn from_env() -> Result<Self, MissingVariable> {
        // Left to itself, the chain of credential providers would set up a TLS client of its own.
        let outbound = Outbound::default();
        let aws = aws_config::defaults(BehaviorVersion::latest()).http_client(outbound.clone());
        Ok(Self {
            table: required_variable("COUNTERSIGN_TABLE")?,
            sealing_secret: variable("COUNTERSIGN_SEALING_SECRET"),
            secret_prefix: variable("COUNTERSIGN_SECRET_PREFIX"),
            queue: variable("COUNTERSIGN_QUEUE"),
            aws: aws.load().await,
            outbound,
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

pub(super) fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}
