//! A relayed job in the table.

use std::time::Duration;

use alloy_primitives::{Address, B256, Bytes};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::consent::Consent;
use crate::platform::{
    clock::Time,
    error::{Code, Result},
    evm::relayer::Ticket,
    table::{Index, Key, Refusals, Write, record},
};

const RETENTION: Duration = Duration::from_secs(30 * 86_400);

/// The list, in [`Index::Group`], of the jobs that have not ended.
pub(super) const OPEN: &str = "relay#open";

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Job {
    pub(super) id: String,
    pub(super) contract: String,
    pub(super) wallet: Address,
    pub(super) to: Address,
    /// Those that are not mined yet.
    pub(super) calls: Vec<Bytes>,
    /// Of the first of them, once it is sent.
    pub(super) ticket: Option<Ticket>,
    /// When its nonce was first seen spent with no receipt of ours.
    pub(super) displaced_at: Option<Time>,
    pub(super) mined: Vec<B256>,
    pub(super) failed: bool,
    pub(super) created_at: Time,
    /// `None` until it is stored.
    pub(super) revision: Option<String>,
}

record!(Job, stored_job);

impl Job {
    pub(super) fn key(id: &str) -> Key {
        Key::new("relay", id)
    }

    pub(super) fn new(contract: &str, consent: &Consent) -> Self {
        Self {
            id: consent.id.clone(),
            contract: contract.to_owned(),
            wallet: consent.wallet,
            to: consent.to,
            displaced_at: None,
            calls: consent.calls.clone(),
            ticket: None,
            mined: Vec::new(),
            failed: false,
            created_at: Time::now(),
            revision: None,
        }
    }

    /// A call that was refused before it was sent may pass now.
    pub(super) fn resumed(self) -> Self {
        Self { failed: self.failed && self.calls.is_empty(), ..self }
    }

    pub(super) fn is_open(&self) -> bool {
        !self.failed && !self.calls.is_empty()
    }

    pub(super) fn outcome(&self) -> Result<Value> {
        let hashes: Vec<_> =
            self.mined.iter().copied().chain(self.ticket.map(|it| it.hash)).collect();
        if self.failed {
            let error = Code::Reverted.with("the contract refused it after it was taken on");
            return Err(error.member("transactions", json!(hashes)));
        }
        Ok(
            json!({ "status": if self.is_open() { "pending" } else { "mined" }, "transactions": hashes }),
        )
    }

    pub(super) fn revised(mut self, revision: String) -> (Self, Write) {
        let read = self.revision.replace(revision);
        let write = Write::replace(Self::key(&self.id), &self, read);
        let write = match self.is_open() {
            true => write.listed(Index::Group, OPEN.to_owned(), self.created_at),
            false => write.expires(Time::now() + RETENTION),
        };
        (self, write)
    }

    /// What another instance stored first, unless it was a limit that refused.
    pub(super) fn winner(&self, mut refusals: Refusals) -> Result<Self> {
        let limited = || Code::RelayLimit.with("the relay's limit for this period is used up");
        refusals.blocker(&Self::key(&self.id))?.ok_or_else(limited)
    }
}
