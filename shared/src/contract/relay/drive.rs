//! The steps that take a relayed job to its end. Each is a conditional write, so any instance can take
//! it: a repeat of the request does, and so does the sweep.

use std::time::Duration;

use futures_util::future::join_all;

use super::job::{Job, OPEN};
use crate::{
    contract::{Contract, Contracts},
    platform::{
        clock::Time,
        crypto,
        error::{Code, Error, Result},
        evm::{
            Transaction,
            relayer::{Fate, Quoted, Relayer},
        },
        table::{Index, Write, Written},
    },
};

/// Kept back from a deadline, for the answer.
pub(super) const MARGIN: Duration = Duration::from_secs(5);

const POLL_EVERY: Duration = Duration::from_millis(500);

/// How long a node's receipts may trail its counts.
const RECEIPT_LAG: Duration = Duration::from_secs(30);

impl Contracts {
    /// Takes one step on each job that others left.
    pub(crate) async fn sweep(&self, deadline: Time) -> Result<()> {
        if self.contracts.values().all(|contract| contract.relay.is_none()) {
            return Ok(());
        }
        let open = self.platform.table.list_all::<Job>(Index::Group, OPEN).await?;
        for stride in open.rchunks(8).take_while(|_| deadline.remaining() > MARGIN) {
            let known =
                stride.iter().filter_map(|job| Some((self.relaying(&job.contract)?, job.clone())));
            join_all(
                known.map(|(contract, job)| self.drive(contract, job, &[], Time::now(), deadline)),
            )
            .await;
        }
        Ok(())
    }

    /// `limits` are taken along with the first transaction. From then on an outage is no failure.
    pub(super) async fn drive(
        &self,
        contract: &Contract,
        mut job: Job,
        limits: &[Write],
        until: Time,
        deadline: Time,
    ) -> Result<Job> {
        let mut waited = false;
        while job.is_open() {
            let before = (job.revision.clone(), job.calls.len());
            let limits = if job.revision.is_none() { limits } else { &[] };
            match self.step(contract, job.clone(), limits, waited, deadline).await {
                Ok(next) => job = next,
                Err(error) if job.revision.is_none() => return Err(error),
                Err(error) => error.log(),
            }
            if before == (job.revision.clone(), job.calls.len()) {
                if until.has_passed() {
                    break;
                }
                tokio::time::sleep(POLL_EVERY).await;
                waited = true;
            }
        }
        Ok(job)
    }

    async fn step(
        &self,
        contract: &Contract,
        mut job: Job,
        limits: &[Write],
        nudge: bool,
        deadline: Time,
    ) -> Result<Job> {
        let relayer = Relayer { platform: &self.platform, chain: &contract.chain };
        let Some(ticket) = job.ticket else {
            return self.send(contract, job, limits, deadline).await;
        };
        match relayer.fate(ticket, nudge).await? {
            Fate::Pending => return Ok(job),
            Fate::Displaced => match job.displaced_at {
                None => return self.store(Job { displaced_at: Some(Time::now()), ..job }).await,
                Some(at) if at.elapsed() < RECEIPT_LAG => return Ok(job),
                Some(_) => {}
            },
            Fate::Mined(receipt) => {
                job.mined.push(receipt.transaction_hash);
                job.calls.remove(0);
                job.failed = !receipt.succeeded() && job.calls.is_empty();
            }
        }
        self.store(Job { ticket: None, displaced_at: None, ..job }).await
    }

    async fn send(
        &self,
        contract: &Contract,
        mut job: Job,
        limits: &[Write],
        deadline: Time,
    ) -> Result<Job> {
        let relayer = Relayer { platform: &self.platform, chain: &contract.chain };
        let (data, relay) = (job.calls.first(), contract.relay.as_ref());
        let (data, relay) = data.zip(relay).ok_or_else(|| Error::internal("nothing to relay"))?;
        let call = Transaction::raw(job.to, data.clone());
        let refusal = match relayer.quote(&job.id, &call, relay.gas_ceiling).await? {
            Quoted::Ready(quote) => {
                let revision = crypto::random_id();
                let sent =
                    |ticket| Job { ticket: Some(ticket), ..job.clone() }.revised(revision.clone());
                return match relayer
                    .send(&quote, |it| [&[sent(it).1], limits].concat(), deadline)
                    .await?
                {
                    Ok(ticket) => Ok(sent(ticket).0),
                    Err(refusals) => job.winner(refusals),
                };
            }
            // An invite that someone else has prepared can still be accepted.
            Quoted::WouldRevert if job.calls.len() > 1 => {
                job.calls.remove(0);
                return if job.revision.is_some() { self.store(job).await } else { Ok(job) };
            }
            Quoted::WouldRevert => Code::Reverted.with("the contract would refuse it"),
            Quoted::AboveCeiling => {
                Code::AboveCeiling.with("it needs more gas than the relay's ceiling")
            }
        };
        match job.revision {
            Some(_) => self.store(Job { failed: true, ..job }).await,
            None => self.platform.table.get(&Job::key(&job.id)).await?.ok_or(refusal),
        }
    }

    async fn store(&self, job: Job) -> Result<Job> {
        let (job, write) = job.revised(crypto::random_id());
        match self.platform.table.commit([write]).await? {
            Written::Done => Ok(job),
            Written::Refused(refusals) => job.winner(refusals),
        }
    }
}
