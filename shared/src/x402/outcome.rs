//! What the chain says became of a payment. What must never be wrong is "failed", on which a buyer
//! pays again; so a doubt leaves the payment open.

use alloy_primitives::U64;
use alloy_sol_types::SolEvent;
use serde_json::json;

use super::{
    Facilitator,
    eip3009::{AuthorizationCanceled, AuthorizationUsed, Transfer, authorizationStateCall},
    reason::Reason,
    record::{Settlement, State},
    verify::Refused,
};
use crate::platform::{
    error::{Code, Error, Result},
    evm::{Chain, Log, Query, Receipt, Transaction, relayer::Relayer},
};

impl Facilitator {
    /// Our transfer failed, or would. But anyone can submit an authorization, so the money may have
    /// moved all the same.
    pub(super) async fn conclude(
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
            Query::block_number(),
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
}

/// Proof of payment is the token's own word that this authorization was used, and for this transfer.
pub(super) fn pays(receipt: &Receipt, payment: &Settlement) -> bool {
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

fn lagging() -> Error {
    Code::ChainUnavailable.with("the node does not yet show what became of the authorization")
}
