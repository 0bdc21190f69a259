//! SQS: our own queue of work, and the queues that events are forwarded to.

use std::{sync::OnceLock, time::Duration};

use aws_config::SdkConfig;
use aws_sdk_sqs::Client;

use super::error::{Code, Error, Result};

/// SQS holds a message back for no longer than this.
const LONGEST_DELAY: Duration = Duration::from_secs(900);

pub(crate) struct Queues {
    aws: SdkConfig,
    client: OnceLock<Client>,
    own: Option<String>,
}

impl Queues {
    pub(crate) fn new(aws: &SdkConfig, own: Option<String>) -> Self {
        Self { aws: aws.clone(), client: OnceLock::new(), own }
    }

    /// Has the worker look at `id` after `delay`, or sooner if SQS cannot wait that long.
    pub(crate) async fn remind(&self, id: &str, delay: Duration) -> Result<()> {
        let unset = || Code::Misconfigured.with("COUNTERSIGN_QUEUE is not set");
        let secs = delay.min(LONGEST_DELAY).as_millis().div_ceil(1000);
        let call = self.client().send_message().queue_url(self.own.as_ref().ok_or_else(unset)?);
        let call = call.message_body(id).delay_seconds(secs as i32);
        Box::pin(call.send()).await.map(drop).map_err(failed)
    }

    /// A FIFO queue gets `group` and `id` as its message group and deduplication ids.
    pub(crate) async fn send(&self, url: &str, group: &str, id: &str, body: String) -> Result<()> {
        let mut call = self.client().send_message().queue_url(url).message_body(body);
        if url.ends_with(".fifo") {
            call = call.message_group_id(group).message_deduplication_id(id);
        }
        Box::pin(call.send()).await.map(drop).map_err(failed)
    }

    fn client(&self) -> &Client {
        self.client.get_or_init(|| Client::new(&self.aws))
    }
}

fn failed(cause: impl Into<aws_sdk_sqs::Error>) -> Error {
    Code::UpstreamFailed.with("the queue did not take the message").because(cause.into())
}
