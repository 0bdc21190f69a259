//! Issued vouchers: one with its state, a list of them, and the operator's checks.

use alloy_primitives::{Address, Bytes};
use serde_json::{Value, json};

use super::{
    Vouchers,
    answer::present,
    campaign::Campaign,
    format::{Holder, Probe, Progress},
    records::Issued,
};
use crate::platform::{
    api_keys::Presented,
    error::{Code, Error, Result},
    evm::{Chain, Query, Transaction, value},
    http::{Reply, Request},
    json::extended,
    table::{Index, Page},
};

/// What a contract says of a campaign's signer.
pub struct SignerCheck {
    pub signer: Address,
    /// `None` if the format has no way to ask.
    pub accepted: Option<bool>,
}

impl Vouchers {
    /// `GET /vouchers/{campaign}/{id}`
    pub(crate) async fn get(&self, request: &Request) -> Result<Reply> {
        let (campaign, api_key) =
            (self.campaign(request.param("campaign"))?, Presented::by(request)?);
        let key = Issued::key(&format!("{:.64}", request.param("id")));
        let mut items = self.platform.table.get_many(&[api_key.key(), key.clone()]).await?;
        api_key.permit(&mut items, "campaign", &campaign.name)?;
        let issued = items.take::<Issued>(&key)?.filter(|issued| issued.campaign == *campaign.name);
        let issued =
            issued.ok_or_else(|| Code::NotFound.with("the campaign has no such voucher"))?;
        let state = self.state(campaign, &issued).await?;
        let answer = present(&issued, issued.voucher()?.redemption(issued.signature.clone()));
        Ok(Reply::json(&extended(answer, [("state", Some(state.into()))])))
    }

    /// `GET /vouchers/{campaign}` and `GET /vouchers`, newest first.
    pub(crate) async fn list(&self, request: &Request) -> Result<Reply> {
        let campaign = Some(request.param("campaign")).filter(|name| !name.is_empty());
        let campaign = campaign.map(|name| self.campaign(name)).transpose()?.map(|it| &*it.name);
        Presented::by(request)?
            .check(&self.platform.table, "campaign", campaign.unwrap_or("*"))
            .await?;
        let (wallet, cursor) = (request.query("wallet")?, request.query("cursor")?);
        let Page { records, next } =
            self.page(campaign, wallet.as_deref(), request.limit()?, cursor.as_deref()).await?;
        Ok(Reply::json(&json!({ "vouchers": records, "next": next })))
    }

    /// With both a campaign and a wallet, a page may be short and yet not the last.
    pub(crate) async fn page(
        &self,
        campaign: Option<&str>,
        wallet: Option<&str>,
        limit: u8,
        cursor: Option<&str>,
    ) -> Result<Page<Value>> {
        let (index, list) = match (wallet, campaign) {
            (Some(wallet), _) => (Index::Owner, Issued::list(holder_named(wallet)?)),
            (None, Some(campaign)) => (Index::Group, Issued::list(campaign)),
            (None, None) => return Err(Error::bad_field("wallet", "is missing")),
        };
        let Page { records, next } =
            self.platform.table.list::<Issued>(index, &list, limit, cursor).await?;
        let records =
            records.iter().filter(|issued| campaign.is_none_or(|name| name == issued.campaign));
        Ok(Page { records: records.map(summary).collect(), next })
    }

    pub(crate) async fn check_signer(&self, name: &str) -> Result<SignerCheck> {
        let campaign = self.campaign(name)?;
        let signer = self.signer(campaign).await?.address();
        let probe = (campaign.format.read)(&campaign.sample()?)?.acceptance(signer);
        let Some((chain, probe)) = campaign.chain().zip(probe) else {
            return Ok(SignerCheck { signer, accepted: None });
        };
        let outputs = self.call_all(chain, probe.calls, signer).await?;
        Ok(SignerCheck { signer, accepted: Some((probe.read)(&outputs) == Some(true)) })
    }

    /// Costs one round trip to the chain, if the chain can tell anything.
    async fn state(&self, campaign: &Campaign, issued: &Issued) -> Result<&'static str> {
        let voucher = issued.voucher()?;
        let (acceptance, progress) =
            (voucher.acceptance(issued.signer), voucher.progress(issued.signature.clone()));
        let (accepted, progress) =
            match campaign.chain().filter(|it| Some(it.id) == issued.chain_id) {
                Some(chain) => {
                    let (first, second) = (calls_of(&acceptance), calls_of(&progress));
                    let outputs =
                        self.call_all(chain, [first, second].concat(), issued.signer).await?;
                    let (first, second) = outputs.split_at(first.len().min(outputs.len()));
                    (
                        acceptance.and_then(|it| (it.read)(first)),
                        progress.and_then(|it| (it.read)(second)),
                    )
                }
                None => (None, None),
            };
        // A voucher is good through the whole of its last second.
        let expired = issued.expires_at.is_some_and(|at| at.elapsed().as_secs() > 0);
        Ok(match (progress, accepted) {
            (Some(Progress::Redeemed), _) | (Some(Progress::Refused), Some(true)) => "redeemed",
            (Some(Progress::Superseded), _) => "superseded",
            _ if issued.delivered_at.is_some() => "delivered",
            _ if expired => "expired",
            (_, Some(false)) => "signer_refused",
            _ => "issued",
        })
    }

    async fn call_all(
        &self,
        chain: &Chain,
        calls: Vec<Transaction>,
        signer: Address,
    ) -> Result<Vec<Option<Bytes>>> {
        let query = |call: Transaction| {
            Query::call(&Transaction { from: call.from.or(Some(signer)), ..call })
        };
        let queries: Vec<_> = calls.into_iter().map(query).collect();
        chain.ask_all(&self.platform, queries).await?.iter().map(|answer| answer.output()).collect()
    }
}

fn calls_of<T>(probe: &Option<Probe<T>>) -> &[Transaction] {
    probe.as_ref().map_or(&[], |probe| &probe.calls)
}

fn holder_named(text: &str) -> Result<Holder> {
    let holder = match text.strip_prefix("token:") {
        Some(id) => value::parse_uint(id).map(Holder::Token),
        None => value::parse_address(text).map(Holder::Wallet),
    };
    holder.map_err(|fault| Error::bad_field("wallet", fault))
}

fn summary(issued: &Issued) -> Value {
    json!({
        "id": issued.id,
        "campaign": issued.campaign,
        "format": issued.format,
        "issued_at": issued.issued_at.secs(),
        "expires_at": issued.expires_at.map(|at| at.secs()),
        "issued_to": issued.issued_to,
        "signature": issued.signature,
        "fields": issued.fields,
    })
}
