//! A payment in the table. Its key is the claim: one for each chain, token, payer and nonce.

use std::time::Duration;

use alloy_primitives::{Address, B256, Bytes, U256};
use serde::{Deserialize, Serialize};

use super::{checkout::Reservation, paywall::Sale, reason::Reason, wire::Payment};
use crate::platform::{
    clock::Time,
    crypto,
    evm::relayer::Ticket,
    table::{Index, Key, Share, Write, record},
};

/// How long an outcome can be looked up. After that the token's own nonce guards against a replay.
pub(super) const RETENTION: Duration = Duration::from_secs(90 * 86_400);

/// The list, in [`Index::Group`], of the payments that have no outcome yet.
pub(super) const OPEN: &str = "payment#open";

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Settlement {
    pub(crate) id: String,
    /// Who claimed it. Nobody else gets anything for this payment.
    pub(crate) purpose: String,
    pub(super) chain_id: u64,
    pub(super) asset: Address,
    pub(super) domain: (String, String),
    pub(crate) payer: Address,
    pub(super) pay_to: Address,
    pub(super) amount: U256,
    pub(super) nonce: B256,
    /// The calldata that moves the money.
    pub(super) call: Bytes,
    /// A block at which the authorization was still unused.
    pub(super) unused_at: u64,
    pub(crate) state: State,
    /// The one caller of `/settle` who is told of the success.
    pub(super) reported_to: Option<String>,
    pub(super) sale: Option<Sale>,
    pub(super) reservation: Option<Reservation>,
    pub(super) created_at: Time,
    /// `None` until it is stored.
    pub(super) revision: Option<String>,
    /// The revision of the failed try that this one takes the place of.
    #[serde(skip)]
    pub(super) replaces: Option<String>,
}

record!(Settlement, stored_settlement);

#[derive(Clone, Serialize, Deserialize)]
#[serde(tag = "name", rename_all = "snake_case")]
pub(crate) enum State {
    /// Claimed, but not to be sent unless the work it pays for succeeds by then.
    Held {
        until: Time,
    },
    /// To be sent, by whoever finds it.
    Due,
    Sent {
        ticket: Ticket,
    },
    Settled {
        transaction: B256,
    },
    /// No transaction of ours can move this money any more.
    Failed {
        reason: Reason,
        transaction: Option<B256>,
    },
}

/// Ties a buyer's `payment-identifier` to one payment.
#[derive(Serialize, Deserialize)]
pub(super) struct Identifier {
    pub(super) payment: String,
    revision: String,
}

record!(Identifier, stored_identifier);

impl Settlement {
    pub(crate) fn key(id: &str) -> Key {
        Key::new("payment", id)
    }

    pub(super) fn id_of(chain_id: u64, asset: Address, payer: Address, nonce: B256) -> String {
        format!("pay_{}", crypto::fingerprint(&[&format!("{chain_id} {asset} {payer} {nonce}")]))
    }

    pub(crate) fn is_open(&self) -> bool {
        matches!(self.state, State::Held { .. } | State::Due | State::Sent { .. })
    }

    pub(super) fn status(&self) -> &'static str {
        match self.state {
            State::Settled { .. } => "settled",
            State::Failed { .. } => "failed",
            _ => "pending",
        }
    }

    /// After a failure that may pass, such as a lack of funds. A payment whose work was abandoned
    /// must not be charged.
    pub(super) fn may_be_tried_again(&self) -> bool {
        matches!(self.state, State::Failed { reason, .. } if reason != Reason::Abandoned)
    }

    pub(super) fn transaction(&self) -> Option<B256> {
        match self.state {
            State::Held { .. } | State::Due => None,
            State::Sent { ticket } => Some(ticket.hash),
            State::Settled { transaction } => Some(transaction),
            State::Failed { transaction, .. } => transaction,
        }
    }

    pub(super) fn shares(&self) -> &[Share] {
        self.reservation.as_ref().map_or(&[], |it| &it.shares)
    }

    /// Why it is not a success, or not yet.
    pub(super) fn fault(&self) -> Option<Reason> {
        match self.state {
            State::Settled { .. } => None,
            State::Failed { reason, .. } => Some(reason),
            _ => Some(Reason::Pending),
        }
    }

    /// This record as its next revision, and the write that is refused if another came first.
    pub(crate) fn revised(mut self, revision: String) -> (Self, Write) {
        let replaces = self.replaces.take();
        let (key, read) = (Self::key(&self.id), self.revision.replace(revision));
        let write = Write::replace(key, &self, read.or(replaces));
        let write = match self.is_open() {
            true => write.listed(Index::Group, OPEN.to_owned(), self.created_at),
            false => write.expires(Time::now() + RETENTION),
        };
        (self, write)
    }

    /// Gives up a claim under which nothing was sent.
    pub(super) fn release(&self) -> Write {
        Write::delete(Self::key(&self.id)).only_if_unchanged("revision", self.revision.as_ref())
    }
}

impl Identifier {
    /// The id is not signed, so it is kept apart for each payer.
    pub(super) fn key(payer: Address, id: &str) -> Key {
        Key::new("payment", format!("id#{}", crypto::fingerprint(&[&payer.to_string(), id])))
    }

    pub(super) fn key_in(payment: &Payment) -> Option<Key> {
        Some(Self::key(
            payment.signed.as_ref().ok()?.authorization.from,
            payment.identifier.as_ref()?,
        ))
    }

    /// Refused unless the id is still bound as it was `read`.
    pub(super) fn bind(key: Key, payment: &str, read: Option<Self>) -> Write {
        let bound = Self { payment: payment.to_owned(), revision: crypto::random_id() };
        Write::replace(key, &bound, read.map(|it| it.revision)).expires(Time::now() + RETENTION)
    }
}
