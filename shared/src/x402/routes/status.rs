//! `GET /x402/status`: what became of a payment. It reads the table and changes nothing.

use alloy_primitives::B256;
use serde_json::json;

use crate::{
    platform::{
        error::{Code, Error, Result},
        evm::value,
        http::{Reply, Request},
    },
    x402::{
        Facilitator, networks,
        record::{Identifier, Settlement},
    },
};

impl Facilitator {
    pub(crate) async fn status(&self, request: &Request) -> Result<Reply> {
        self.check_api_key(request, "settle").await?;
        let unknown = || Code::NotFound.with("no such payment was claimed here");
        let id = self.id_in(request).await?.ok_or_else(unknown)?;
        let payment = self
            .platform
            .table
            .get::<Settlement>(&Settlement::key(&id))
            .await?
            .ok_or_else(unknown)?;
        let reason = payment.fault().filter(|_| !payment.is_open());
        Ok(Reply::json(&json!({
            "id": payment.id,
            "status": payment.status(),
            "errorReason": reason.map(|reason| reason.code()),
            "transaction": payment.transaction(),
            "network": networks::caip2(payment.chain_id),
            "asset": payment.asset.to_string(),
            "payer": payment.payer.to_string(),
            "payTo": payment.pay_to.to_string(),
            "amount": payment.amount.to_string(),
        })))
    }

    /// A payment is named by our id, by its payer's identifier, or by what makes its claim.
    async fn id_in(&self, request: &Request) -> Result<Option<String>> {
        if let Some(id) = request.query("id")? {
            return Ok(Some(id).filter(|id| id.starts_with("pay_") && id.len() < 64));
        }
        let address = |name| {
            value::parse_address(&request.required_query(name)?)
                .map_err(|it| Error::bad_field(name, it))
        };
        let payer = address("payer")?;
        if let Some(identifier) = request.query("identifier")? {
            let bound =
                self.platform.table.get::<Identifier>(&Identifier::key(payer, &identifier)).await?;
            return Ok(bound.map(|identifier| identifier.payment));
        }
        let nonce = request.required_query("nonce")?.parse::<B256>();
        let nonce = nonce.map_err(|_| Error::bad_field("nonce", "must be 32 bytes in hex"))?;
        let (chain_id, asset) =
            (networks::chain_id(&request.required_query("network")?), address("asset")?);
        Ok(chain_id.map(|chain_id| Settlement::id_of(chain_id, asset, payer, nonce)))
    }
}
