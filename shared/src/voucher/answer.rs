//! A committed voucher on its way out: as JSON, with a gas estimate, or posted to an endpoint.

use alloy_primitives::U64;
use http::{Method, header};
use serde_json::{Value, json};

use super::{
    Vouchers,
    campaign::{Campaign, Target},
    format::{Post, Redemption},
    records::Issued,
};
use crate::platform::{
    error::{Code, Error, Result},
    evm::{Chain, Query, Transaction, with_margin},
    json::extended,
    settings::SafeUrl,
};

impl Vouchers {
    pub(super) async fn hand_over(&self, campaign: &Campaign, mut issued: Issued) -> Result<Value> {
        let mut redemption = issued.voucher()?.redemption(issued.signature.clone());
        let mut gas = None;
        match (&campaign.target, redemption.post.take(), redemption.transactions.first()) {
            (Target::Endpoint(url), Some(post), _) if issued.delivered_at.is_none() => {
                self.post(url, post)
                    .await
                    .map_err(|error| error.member("id", issued.id.as_str()))?;
                self.platform.table.apply([issued.mark_delivered()]).await?;
            }
            (Target::Contract { chain, .. }, _, Some(transaction))
                if campaign.gas_ceiling.is_some() =>
            {
                let sender = transaction.from.or(issued.first_wallet()?);
                gas = Some(
                    self.estimate(chain, Transaction { from: sender, ..transaction.clone() }).await,
                );
            }
            _ => {}
        }
        // The voucher is spent either way, so a failed estimate must not keep it from its owner.
        let gas = gas.map(|estimate| match estimate {
            Ok(Some(limit)) if Some(limit) <= campaign.gas_ceiling => {
                json!({ "limit": limit.to_string() })
            }
            Ok(Some(limit)) => {
                redemption.transactions.clear();
                json!({ "error": "above_ceiling", "estimate": limit.to_string() })
            }
            Ok(None) => json!({ "error": "would_revert" }),
            Err(error) => {
                error.log();
                json!({ "error": error.code() })
            }
        });
        Ok(extended(present(&issued, redemption), [("gas", gas)]))
    }

    /// Only after the commit, since it shows the signature to the node.
    async fn estimate(&self, chain: &Chain, transaction: Transaction) -> Result<Option<u64>> {
        let [answer] = chain.ask(&self.platform, [Query::estimate(&transaction)]).await?;
        Ok(answer.unless_reverted::<U64>()?.map(|gas| with_margin(gas.to())))
    }

    /// A repeat sends the same bytes with the same nonce, which the receiver takes only once.
    async fn post(&self, url: &SafeUrl, Post { headers, body }: Post) -> Result<()> {
        let call = self.platform.outbound.call(Method::POST, url.to_url(), 64 * 1024, |call| {
            let call =
                headers.into_iter().fold(call, |call, (name, value)| call.header(name, value));
            call.header(header::CONTENT_TYPE, "application/json").body(body)
        });
        let failed = |what: String| -> Error {
            Code::UpstreamFailed
                .with(format!("the endpoint {what}; repeat with the same Idempotency-Key"))
        };
        match call.await.map_err(|error| failed("did not answer".into()).because(error))?.status() {
            status if status.is_success() => Ok(()),
            status => Err(failed(format!("answered {status}"))),
        }
    }
}

pub(super) fn present(issued: &Issued, redemption: Redemption) -> Value {
    let Redemption { voucher, transactions, approval, .. } = redemption;
    let to_json =
        |transaction: &Transaction| transaction.to_json(issued.chain_id.unwrap_or_default());
    let answer = json!({
        "id": issued.id,
        "campaign": issued.campaign,
        "format": issued.format,
        "fields": issued.fields,
        "signer": issued.signer.to_string(),
        "signature": issued.signature,
        "voucher": voucher,
        "transaction": transactions.first().map(to_json),
        "issued_at": issued.issued_at.secs(),
        "expires_at": issued.expires_at.map(|at| at.secs()),
    });
    let several = (transactions.len() > 1).then(|| transactions.iter().map(to_json).collect());
    extended(answer, [("transactions", several), ("approve", approval.as_ref().map(to_json))])
}
