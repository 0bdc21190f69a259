//! `POST /relay/{name}`: sends what a wallet has consented to, at our cost.
//!
//! A job's id is a hash of the consent, and it is stored with its first transaction and its share of
//! the limits. So a repeat, on any instance, follows that job.

mod consent;
mod drive;
mod job;
mod settings;

use alloy_primitives::{Address, U256};
use http::StatusCode;

use self::job::Job;
pub(super) use self::settings::{Relay, RelaySettings};
use super::{Contract, Contracts};
use crate::platform::{
    clock::Time,
    error::{Code, Result},
    http::{Reply, Request},
    table::{Key, Share, Write},
};

impl Contracts {
    pub(crate) async fn relay(&self, request: &Request) -> Result<Reply> {
        let (contract, name) = (self.admit(request).await?, request.param("name"));
        let relay = contract
            .relay
            .as_ref()
            .ok_or_else(|| Code::NotFound.with("the contract has no `relay`"))?;
        let consent = relay.read(contract, &request.json()?)?;
        let key = Job::key(&consent.id);
        let job = match self.platform.table.get::<Job>(&key).await? {
            Some(earlier) => earlier.resumed(),
            None => match consent.simulate(&self.platform, contract).await {
                Ok(()) => Job::new(name, &consent),
                // A twin of this request may have been mined since we looked.
                Err(error) => self.platform.table.get(&key).await?.ok_or(error)?,
            },
        };
        let limits = relay.limits(name, consent.wallet);
        let until = (Time::now() + relay.wait_for_receipt).min(request.deadline - drive::MARGIN);
        let job = self.drive(contract, job, &limits, until, request.deadline).await?;
        if job.wallet != consent.wallet {
            return Err(Code::Reverted.with("another wallet has taken this invite"));
        }
        let status = if job.is_open() { StatusCode::ACCEPTED } else { StatusCode::OK };
        Ok(Reply::json(&job.outcome()?).status(status))
    }

    fn relaying(&self, name: &str) -> Option<&Contract> {
        self.contracts.get(name).filter(|contract| contract.relay.is_some())
    }
}

impl Relay {
    /// Wallets cost nothing to make, so there is a limit on all of them together too.
    fn limits(&self, contract: &str, wallet: Address) -> Vec<Write> {
        let period = Time::now().secs() / self.period.as_secs();
        let limits = [(wallet.to_string(), self.per_wallet), ("all".to_owned(), self.in_all)];
        let take = |(who, limit): (String, std::num::NonZeroU32)| {
            let key = Key::new("relay", format!("count#{contract}#{who}#{period}"));
            let write = Share { key, amount: U256::ONE }.take(U256::from(limit.get()))?;
            Some(write.expires(Time::now() + self.period))
        };
        limits.into_iter().filter_map(take).collect()
    }
}
