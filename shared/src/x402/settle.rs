//! Takes a claimed payment to its outcome. Any instance can take any step, since each one is a
//! conditional write: a repeat of the request does, and so does the sweep.
//!
//! Sending a payment again is always safe, as the token takes an authorization once.

use std::time::Duration;

use serde_json::json;

use super::{
    Facilitator, networks,
    outcome::pays,
    reason::Reason,
    record::{Settlement, State},
};
use crate::platform::{
    clock::Time,
    crypto,
    error::{Code, Error, Result},
    events,
    evm::{
        Transaction,
        relayer::{Fate, Quoted, Relayer},
    },
    table::{Refusals, Share, Write, Written},
};

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

/// How long a transaction gets to reach the node by itself before we send what the node lacks.
const NUDGE_AFTER: Duration = Duration::from_millis(700);

impl Facilitator {
    /// When to stop waiting for a receipt, so that there is time left to answer.
    pub(crate) fn patience(&self, deadline: Time) -> Time {
        (Time::now() + self.settings.wait_for_receipt).min(deadline - Duration::from_secs(3))
    }

    /// Drives the payment until it has an outcome, or `until`. `with` is stored along with its claim.
    ///
    /// Once the claim is stored this no longer fails: an outage then is a payment still pending.
    pub(super) async fn drive(
        &self,
        mut payment: Settlement,
        with: &[Write],
        until: Time,
        deadline: Time,
    ) -> Result<Settlement> {
        let (started, mut pause) = (Time::now(), FIRST_PAUSE);
        while payment.is_open() {
            let before = payment.revision.clone();
            let with = if before.is_none() { with } else { &[] };
            let step = self.step(payment.clone(), with, started.elapsed() > NUDGE_AFTER, deadline);
            match tokio::time::timeout((deadline - Duration::from_secs(1)).remaining(), step).await
            {
                Ok(Ok(next)) => payment = next,
                Ok(Err(error)) if before.is_none() => return Err(error),
                Ok(Err(error)) => error.log(),
                Err(_) => break,
            }
            if payment.revision == before {
                if until.has_passed() {
                    break;
                }
                tokio::time::sleep(pause.min(until.remaining())).await;
                pause = LONGEST_PAUSE.min(pause * 2);
            }
        }
        Ok(payment)
    }

    /// One step, or none if there is nothing to do but wait.
    pub(super) async fn step(
        &self,
        payment: Settlement,
        with: &[Write],
        nudge: bool,
        deadline: Time,
    ) -> Result<Settlement> {
        let relayer = self.relayer(payment.chain_id)?;
        let state = match payment.state {
            State::Held { until } if until.has_passed() => {
                State::Failed { reason: Reason::Abandoned, transaction: None }
            }
            State::Held { .. } => return self.reread(payment).await,
            State::Due => return self.send(relayer, payment, with, deadline).await,
            State::Sent { ticket } => match relayer.fate(ticket, nudge).await? {
                Fate::Pending => return Ok(payment),
                Fate::Displaced => State::Due,
                Fate::Mined(receipt) if pays(&receipt, &payment) => {
                    State::Settled { transaction: receipt.transaction_hash }
                }
                Fate::Mined(receipt) => {
                    let fault = if receipt.succeeded() {
                        Reason::EventMismatch
                    } else {
                        Reason::TransactionFailed
                    };
                    self.conclude(relayer, &payment, Some((&receipt, fault))).await?
                }
            },
            State::Settled { .. } | State::Failed { .. } => return Ok(payment),
        };
        self.enter(state, payment, with).await
    }

    /// Stores the next revision. Returns it and `true`, or else what another instance stored first.
    pub(crate) async fn store(
        &self,
        next: Settlement,
        with: &[Write],
    ) -> Result<(Settlement, bool)> {
        let (next, write) = next.revised(crypto::random_id());
        let writes = [&[write], with].concat();
        match self.platform.table.commit(writes).await? {
            Written::Done => Ok((next, true)),
            Written::Refused(refusals) => Ok((winner(&next.id, refusals)?, false)),
        }
    }

    async fn enter(&self, state: State, payment: Settlement, with: &[Write]) -> Result<Settlement> {
        let next = Settlement { state, ..payment };
        let with = [with, &consequences(&next)].concat();
        Ok(self.store(next, &with).await?.0)
    }

    async fn send(
        &self,
        relayer: Relayer<'_>,
        payment: Settlement,
        with: &[Write],
        deadline: Time,
    ) -> Result<Settlement> {
        let call = Transaction::raw(payment.asset, payment.call.clone());
        let state = match relayer.quote(&payment.id, &call, self.settings.gas_ceiling).await? {
            Quoted::Ready(quote) => {
                let revision = crypto::random_id();
                let sent = |ticket| {
                    Settlement { state: State::Sent { ticket }, ..payment.clone() }
                        .revised(revision.clone())
                };
                return match relayer
                    .send(&quote, |ticket| [&[sent(ticket).1], with].concat(), deadline)
                    .await?
                {
                    Ok(ticket) => Ok(sent(ticket).0),
                    Err(refusals) => winner(&payment.id, refusals),
                };
            }
            Quoted::AboveCeiling => State::Failed { reason: Reason::GasCeiling, transaction: None },
            Quoted::WouldRevert => match self.conclude(relayer, &payment, None).await? {
                // With no claim of ours stored, it was spent through someone else, and perhaps on
                // something else. If that was a twin of this request, storing finds its record.
                State::Settled { .. } if payment.revision.is_none() => {
                    State::Failed { reason: Reason::NonceUsed, transaction: None }
                }
                state => state,
            },
        };
        self.enter(state, payment, with).await
    }

    pub(crate) async fn reread(&self, payment: Settlement) -> Result<Settlement> {
        self.platform.table.get(&Settlement::key(&payment.id)).await?.ok_or_else(released)
    }

    pub(super) fn relayer(&self, chain_id: u64) -> Result<Relayer<'_>> {
        let network =
            self.settings.network(chain_id).filter(|it| !it.chain.relaying.keys.is_empty());
        let network =
            network.ok_or_else(|| Code::Misconfigured.with("the chain has no `relayer`"))?;
        Ok(Relayer { platform: &self.platform, chain: &network.chain })
    }
}

/// What is committed with the step to an outcome.
fn consequences(payment: &Settlement) -> Vec<Write> {
    let transaction = match payment.state {
        State::Settled { transaction } => transaction,
        State::Failed { .. } => return payment.shares().iter().map(Share::give_back).collect(),
        _ => return Vec::new(),
    };
    let data = json!({
        "id": payment.id,
        "purpose": payment.purpose,
        "network": networks::caip2(payment.chain_id),
        "asset": payment.asset.to_string(),
        "payer": payment.payer.to_string(),
        "pay_to": payment.pay_to.to_string(),
        "amount": payment.amount.to_string(),
        "transaction": transaction,
    });
    events::own("payment.settled", &payment.id, &data)
}

fn winner(id: &str, mut refusals: Refusals) -> Result<Settlement> {
    let key = Settlement::key(id);
    if !refusals.includes(&key) {
        return Err(identifier_taken());
    }
    refusals.blocker(&key)?.ok_or_else(released)
}

pub(super) fn identifier_taken() -> Error {
    Code::PaymentIdReused.with("this payment-identifier stands for another payment")
}

fn released() -> Error {
    Code::Busy.with("another request with this payment was not charged; send it again")
}
