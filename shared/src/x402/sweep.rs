//! Finishes what an instance left when it died or stopped waiting.

use std::time::Duration;

use futures_util::future::join_all;
use serde_json::{Value, json};

use super::{
    Facilitator,
    checkout::Errand,
    record::{OPEN, Settlement},
};
use crate::platform::{
    batch::{Batch, Notice},
    clock::Time,
    error::Result,
    table::Index,
    telemetry,
};

/// A payment that is open for longer than this raises the alarm.
const STUCK_AFTER: Duration = Duration::from_secs(600);

/// How many payments are driven side by side.
const STRIDE: usize = 8;

impl Facilitator {
    /// Sends the payments that the stream announces. The schedule finds any that this misses.
    pub(crate) async fn run_errands(&self, batch: &Batch, deadline: Time) -> Value {
        let run = |notice| async move {
            let (Notice::Changed(id) | Notice::Message(id)) = notice;
            if let Some(payment) = self.platform.table.get(&Settlement::key(id)).await? {
                self.drive(payment, &[], self.patience(deadline), deadline).await?;
            }
            Ok(())
        };
        batch.each(Errand::KIND, run).await
    }

    pub(crate) async fn sweep(&self, deadline: Time) -> Result<Value> {
        let mut open = self.platform.table.list_all::<Settlement>(Index::Group, OPEN).await?;
        // Oldest first, in case time runs out.
        open.reverse();
        let stuck = open.iter().filter(|it| it.is_open() && it.created_at.elapsed() > STUCK_AFTER);
        telemetry::metric("StuckSettlements", stuck.count() as u64, "");
        let mut finished = 0;
        for stride in
            open.chunks(STRIDE).take_while(|_| deadline.remaining() > Duration::from_secs(5))
        {
            let driven = join_all(
                stride.iter().map(|it| self.drive(it.clone(), &[], Time::now(), deadline)),
            )
            .await;
            finished += driven.iter().flatten().filter(|payment| !payment.is_open()).count();
        }
        Ok(json!({ "open": open.len() - finished, "finished": finished }))
    }
}
