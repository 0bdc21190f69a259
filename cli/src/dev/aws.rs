//! DynamoDB (dynoxide), and Secrets Manager and SQS (winterbaume), behind one loopback endpoint.

use std::{collections::BTreeMap, path::Path, sync::Arc, time::Duration};

use anyhow::{Context, Result};
use aws_config::{BehaviorVersion, Region, SdkConfig};
use aws_sdk_dynamodb::config::{Credentials, SharedCredentialsProvider};
use aws_sdk_sqs::types::QueueAttributeName;
use countersign::{Deployment, operator};

use super::{DataFolder, listen, services, table};

pub(super) const REGION: &str = "us-east-1";
const CREDENTIAL: &str = "local";
pub(super) const TABLE: &str = "countersign";
const QUEUE: &str = "countersign-work";
pub(super) const SEALING_FILE: &str = "sealing-key";
pub(super) const SEALING_SECRET: &str = "countersign/sealing-key";

pub(crate) struct LocalAws {
    endpoint: String,
    pub(super) queue: String,
    pub(super) database: dynoxide::Database,
}

impl LocalAws {
    pub(super) async fn start(
        data: Arc<DataFolder>,
        secrets: BTreeMap<String, String>,
    ) -> Result<Self> {
        let (database, dynamodb_url) = start_dynamodb(&data.path("table.db")).await?;
        let router = services::router(Arc::clone(&data), dynamodb_url)?;
        let listener = listen(0).await?;
        let endpoint = format!("http://{}", listener.local_addr()?);
        let mut aws = Self { endpoint, queue: String::new(), database };
        tokio::spawn(axum::serve(listener, router).into_future());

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
            ("COUNTERSIGN_SECRET_PREFIX", ""),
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

async fn start_dynamodb(file: &Path) -> Result<(dynoxide::Database, String)> {
    let database = open_database(&file.to_string_lossy())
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

fn open_database(file: &str) -> Result<dynoxide::Database> {
    // Without this index, dynoxide reads its whole stream at every write and every poll.
    dynoxide::storage::Storage::new(file)?.conn().execute_batch(
        "CREATE INDEX IF NOT EXISTS countersign_stream_order
         ON _stream_records (table_name, CAST(sequence_number AS INTEGER))",
    )?;
    Ok(dynoxide::Database::new(file)?)
}
