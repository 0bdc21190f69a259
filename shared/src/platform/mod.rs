//! What every area stands on: the table, secrets, HTTP in both directions, and chains.

pub(crate) mod api_keys;
pub(crate) mod batch;
pub(crate) mod cache;
pub(crate) mod clock;
pub(crate) mod crypto;
pub(crate) mod deployment;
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

use aws_config::{
    retry::RetryConfig, stalled_stream_protection::StalledStreamProtectionConfig,
    timeout::TimeoutConfig,
};
use aws_sdk_dynamodb::config::retry::ReconnectMode;
use aws_smithy_runtime_api::shared::IntoShared;

use self::{
    deployment::Deployment,
    evm::{Keyring, SigningKey},
    http::Outbound,
    queues::Queues,
    sealing::Sealer,
    secrets::{Purpose, Secrets},
    settings::SecretName,
    table::Table,
};

/// The longest that one AWS call may take, retries included.
pub(crate) const AWS_CALL_LIMIT: Duration = Duration::from_secs(4);

/// The clients that the areas share. None connects before its first use.
pub(crate) struct Platform {
    pub(crate) table: Table,
    pub(crate) secrets: Secrets,
    pub(crate) outbound: Outbound,
    pub(crate) queues: Queues,
    sealing_secret: Option<String>,
    keyring: Keyring,
}

impl Platform {
    pub(crate) fn new(deployment: Deployment) -> Self {
        // The SDK's defaults wait up to a second between tries and forever for an answer.
        let retries = RetryConfig::standard()
            // The SDK's current default. Its older ones would close connections, which are not theirs here.
            .with_reconnect_mode(ReconnectMode::ReuseAllConnections)
            .with_max_attempts(6)
            .with_initial_backoff(Duration::from_millis(25));
        let timeouts = TimeoutConfig::builder()
            .operation_attempt_timeout(AWS_CALL_LIMIT / 2)
            .operation_timeout(AWS_CALL_LIMIT)
            .build();
        let outbound = deployment.outbound;
        let client = deployment.aws.http_client().unwrap_or_else(|| outbound.clone().into_shared());
        let aws = (deployment.aws.into_builder())
            .http_client(client)
            .retry_config(retries)
            .timeout_config(timeouts)
            // The timeouts cover a stall, and watching for one costs time on every call.
            .stalled_stream_protection(StalledStreamProtectionConfig::disabled())
            .build();
        Self {
            table: Table::new(&aws, deployment.table),
            secrets: Secrets::new(&aws, deployment.secret_prefix),
            outbound,
            queues: Queues::new(&aws, deployment.queue),
            sealing_secret: deployment.sealing_secret,
            keyring: Keyring::default(),
        }
    }

    pub(crate) async fn signing_key(
        &self,
        purpose: Purpose,
        name: &SecretName,
    ) -> error::Result<SigningKey> {
        self.keyring.load(self.secrets.named(purpose, name)).await
    }

    pub(crate) fn sealer(&self) -> Sealer<'_> {
        Sealer::new(&self.secrets, self.sealing_secret.as_deref())
    }
}
