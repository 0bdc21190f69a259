//! Starts the functions that no route leads to, as AWS would.

use std::{sync::Arc, time::Duration};

use countersign::{App, functions};
use serde_json::value::RawValue;

use super::gateway::FUNCTION_TIMEOUT;

/// More often than the template's schedule, so that nobody waits a minute to see it work.
const SWEEP_EVERY: Duration = Duration::from_secs(5);

pub(super) async fn schedule(app: Arc<App>) {
    loop {
        tokio::time::sleep(SWEEP_EVERY).await;
        if let Err(error) = functions::SWEEP.invoke(&app, RawValue::NULL, FUNCTION_TIMEOUT).await {
            tracing::warn!("the sweep failed: {:#}", anyhow::Error::from(error));
        }
    }
}
