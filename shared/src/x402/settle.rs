//! Takes a claimed payment to its outcome. Any instance can take any step, since each one is a
//! conditional write: a repeat of the request does, and so does the sweep.
//!
//! Sending a payment again is always safe, as the token takes an authorization once. What must never
//! be wrong is "failed", on which a buyer pays again; so a doubt leaves the payment open.

use std::time::Duration;

use alloy_primitives::U64;
use alloy_sol_types::SolEvent;
use serde_json::json;

use super::{
    Facilitator,
    eip3009::{AuthorizationCanceled, AuthorizationUsed, Transfer, authorizationStateCall},
    networks,
    reason::Reason,
    record::{Settlement, State},
    verify::Refused,
};
use crate::platform::{
    clock::Time,
    crypto,
    error::{Code, Error, Result},
    events,
    evm::{
        Chain, Log, Query, Receipt, Transaction,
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

    /// Our transfer failed, or would. But anyone can submit an authorization, so the money may have
    /// moved all the same.
    async fn conclude(
        &self,
        relayer: Relayer<'_>,
        payment: &Settlement,
        mined: Option<(&Receipt, Reason)>,
    ) -> Result<State> {
        let &Settlement { asset: token, payer, nonce, amount, .. } = payment;
        let (platform, chain) = (relayer.platform, relayer.chain);
        let (receipt, mined_fault) = mined.unzip();
        let transaction = receipt.map(|it| it.transaction_hash);
        let reason = self
            .explain(chain, &Refused { token, domain: &payment.domain, payer, nonce, amount })
            .await?;
        if reason == Reason::SimulationFailed {
            self.rule_out_lag(chain, payment, receipt).await?;
        }
        if reason != Reason::NonceUsed {
            let reason =
                mined_fault.filter(|_| reason == Reason::SimulationFailed).unwrap_or(reason);
            return Ok(State::Failed { reason, transaction });
        }
        let topics = json!([
            [AuthorizationUsed::SIGNATURE_HASH, AuthorizationCanceled::SIGNATURE_HASH],
            payer.into_word(),
            nonce
        ]);
        let filter = json!({ "address": token, "fromBlock": format!("{:#x}", payment.unused_at), "toBlock": "latest", "topics": topics });
        let [logs] = chain.ask(platform, [Query::new("eth_getLogs", json!([filter]))]).await?;

        let user = logs
            .value::<Vec<Log>>()?
            .first()
            .and_then(|log| log.transaction_hash)
            .ok_or_else(lagging)?;
        let [receipt] = chain.ask(platform, [Query::receipt(user)]).await?;
        Ok(match receipt.value::<Option<Receipt>>()?.ok_or_else(lagging)? {
            receipt if pays(&receipt, payment) => State::Settled { transaction: user },
            _ => State::Failed {
                reason: mined_fault.filter(|_| transaction == Some(user)).unwrap_or(reason),
                transaction,
            },
        })
    }

    /// A node that is a block behind sees nothing wrong with a payment that has just been made. So an
    /// unexplained failure counts only if one answer shows it, and the authorization unused.
    async fn rule_out_lag(
        &self,
        chain: &Chain,
        payment: &Settlement,
        receipt: Option<&Receipt>,
    ) -> Result<()> {
        let &Settlement { asset, payer, nonce, .. } = payment;
        let queries = [
            Query::new("eth_blockNumber", json!([])),
            Query::call(&Transaction::raw(asset, payment.call.clone())),
            Query::view(asset, &authorizationStateCall { authorizer: payer, nonce }),
        ];
        let [head, simulation, used] = chain.ask(&self.platform, queries).await?;
        let shows_failure = match receipt {
            Some(receipt) => head.value::<U64>()? >= receipt.block_number,
            None => simulation.output()?.is_none(),
        };
        let unused = used.returned::<authorizationStateCall>()? != Some(true);
        if shows_failure && unused { Ok(()) } else { Err(lagging()) }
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

/// Proof of payment is the token's own word that this authorization was used, and for this transfer.
fn pays(receipt: &Receipt, payment: &Settlement) -> bool {
    let used =
        AuthorizationUsed { authorizer: payment.payer, nonce: payment.nonce }.encode_log_data();
    let moved = Transfer { from: payment.payer, to: payment.pay_to, value: payment.amount }
        .encode_log_data();
    let logs: Vec<_> = receipt.logs.iter().filter(|log| log.address == payment.asset).collect();
    // Side by side, so that in a batch one transfer cannot vouch for two authorizations.
    receipt.succeeded()
        && logs
            .windows(2)
            .any(|pair| matches!(pair, [one, next] if one.is(&used) && next.is(&moved)))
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

fn lagging() -> Error {
    Code::ChainUnavailable.with("the node does not yet show what became of the authorization")
}

fn released() -> Error {
    Code::Busy.with("another request with this payment was not charged; send it again")
}
