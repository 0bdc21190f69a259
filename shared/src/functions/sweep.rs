//! On its schedule: first the relayers' queues, then the payments and relayed calls that wait on them. From the
//! stream: the payments for vouchers.

use futures_util::future::join_all;
use serde_json::{Value, value::RawValue};

use crate::{
    App,
    platform::{batch::Batch, clock::Time, error::Result, evm::relayer::Relayer},
};

/// One chain's outage fails the invocation, for the alarm, but only after the rest is done.
pub(super) async fn run(app: &App, event: &RawValue, deadline: Time) -> Result<Value> {
    let batch = Batch::read(event)?;
    if !batch.is_empty() {
        return Ok(app.facilitator.run_errands(&batch, deadline).await);
    }
    let relayers: Vec<_> =
        app.chains.values().map(|chain| Relayer { platform: &app.platform, chain }).collect();
    let tended = join_all(relayers.iter().map(Relayer::tend)).await;
    let (swept, relayed) =
        tokio::join!(app.facilitator.sweep(deadline), app.contracts.sweep(deadline));
    tended.into_iter().chain([relayed]).collect::<Result<()>>().and(swept)
}
