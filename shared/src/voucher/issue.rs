//! `POST /vouchers/{campaign}`
//!
//! A voucher is signed first and shown only after its record, its nonces and its share of the caps
//! are committed together. A signature whose commit is refused never leaves the process.

use std::{collections::BTreeMap, time::Duration};

use alloy_primitives::{Address, U256};
use serde_json::{Value, json};

use super::{
    Vouchers,
    campaign::Campaign,
    formats::Redemption,
    nonces,
    order::Order,
    records::{Issued, Tally},
};
use crate::platform::{
    api_keys::{Permit, Presented},
    clock::{Backoff, Time},
    error::{Code, Error, Result},
    evm::SigningKey,
    http::{Reply, Request},
    json::Object,
    secrets::Purpose,
    table::{Items, Key, Write, Written},
};

impl Vouchers {
    pub(crate) async fn issue(&self, request: &Request) -> Result<Reply> {
        let campaign = self.campaign(request.param("campaign"))?;
        let api_key = Presented::by(request)?;
        // Read now, so that one round trip fetches everything; judged once the key has passed.
        let order = Order::read(campaign, request);
        let mut keys = vec![api_key.key()];
        if let Ok(order) = &order {
            keys.push(Issued::key(&order.id));
            keys.extend(nonces::counters(campaign, order));
        }
        let mut items = self.platform.table.get_many(&keys).await?;
        let permit = api_key.permit(&mut items, "campaign", &campaign.name)?;
        let order = order?;
        let issued = match items.take(&Issued::key(&order.id))? {
            Some(earlier) => earlier,
            None => self.fulfil(campaign, &order, &permit, items, request.deadline).await?,
        };
        if issued.choices != order.choices {
            let detail = "this Idempotency-Key was used with another body";
            return Err(Code::IdempotencyKeyReused.with(detail));
        }
        Ok(Reply::json(&present(campaign, &issued)?))
    }

    /// The new voucher, or the one that a twin of this request committed first.
    async fn fulfil(
        &self,
        campaign: &Campaign,
        order: &Order,
        permit: &Permit,
        mut counters: Items,
        deadline: Time,
    ) -> Result<Issued> {
        let platform = &*self.platform;
        let caps = Caps::new(campaign, order)?;
        let (signer, on_chain) = tokio::try_join!(
            SigningKey::load(platform.secrets.named(Purpose::Voucher, &campaign.signer)),
            nonces::look_up(platform, campaign, order),
        )?;
        let mut backoff = Backoff::until(deadline - Duration::from_secs(1));
        let mut turn = None;
        loop {
            let (fields, mut writes) = nonces::allocate(campaign, order, &on_chain, &mut counters)?;
            let issued = Issued {
                id: order.id.clone(),
                campaign: campaign.name.to_string(),
                format: campaign.format_name.clone(),
                signature: signer
                    .sign(&campaign.format.voucher(&fields)?.digest())?
                    .as_bytes()
                    .into(),
                fields,
                choices: order.choices.clone(),
                issued_at: Time::now(),
                issued_to: permit.key_id.clone(),
            };
            writes.push(issued.create());
            writes.extend(caps.0.iter().map(|cap| cap.write.clone()));
            let Written::Refused(mut refusals) = platform.table.commit(writes).await? else {
                return Ok(issued);
            };
            if let Some(twin) = refusals.blocker(&Issued::key(&order.id))? {
                return Ok(twin);
            }
            if let Some(cap) = caps.0.iter().find(|cap| refusals.includes(&cap.key)) {
                return Err((cap.refusal)());
            }

            // Someone else took the nonce.
            let keys = nonces::counters(campaign, order);
            if turn.is_none() {
                turn = self.turns.take(&keys).await;
            }
            if !backoff.wait().await {
                return Err(Code::Busy.with("too many vouchers for this wallet at once; try again"));
            }
            counters = platform.table.get_many(&keys).await?;
        }
    }
}

/// The counters that an order must fit under.
struct Caps(Vec<Cap>);

struct Cap {
    key: Key,
    write: Write,
    refusal: fn() -> Error,
}

impl Caps {
    fn new(campaign: &Campaign, order: &Order) -> Result<Self> {
        let mut wallets = BTreeMap::<Address, U256>::new();
        for (wallet, tokens) in order.draft.allotments() {
            let sum = wallets.entry(wallet).or_default();
            *sum = sum.saturating_add(tokens);
        }
        let total = wallets.values().fold(U256::ZERO, |sum, tokens| sum.saturating_add(*tokens));
        let cap = |key: Key, tokens, limit, refusal: fn() -> Error| {
            let write = Tally::add(key.clone(), tokens, limit).ok_or_else(refusal)?;
            Ok(Cap { key, write, refusal })
        };
        let supply =
            campaign.supply.map(|limit| cap(Tally::of_campaign(campaign), total, limit, sold_out));
        let per_wallet = wallets.iter().filter_map(|(&wallet, &tokens)| {
            Some(cap(
                Tally::of_wallet(campaign, wallet),
                tokens,
                campaign.per_wallet?,
                wallet_limit,
            ))
        });
        supply.into_iter().chain(per_wallet).collect::<Result<_>>().map(Self)
    }
}

fn sold_out() -> Error {
    Code::SoldOut.with("the campaign is sold out, or has fewer tokens left than were asked for")
}

fn wallet_limit() -> Error {
    Code::WalletLimit.with("this would take a wallet past the campaign's limit for each wallet")
}

fn present(campaign: &Campaign, issued: &Issued) -> Result<Value> {
    let Redemption { voucher, transactions, approval } =
        campaign.format.voucher(&issued.fields)?.redemption(issued.signature.clone());
    let transactions: Vec<_> =
        transactions.iter().map(|it| it.to_json(campaign.chain.id)).collect();
    let mut answer = Object::new();
    let mut put = |name: &str, value: Value| answer.insert(name.to_owned(), value);
    put("id", json!(issued.id));
    put("format", json!(issued.format));
    put("fields", json!(issued.fields));
    put("signature", json!(issued.signature));
    put("voucher", voucher);
    put("transaction", json!(transactions.first()));
    if transactions.len() > 1 {
        put("transactions", transactions.into());
    }
    if let Some(approval) = approval {
        put("approve", approval.to_json(campaign.chain.id));
    }
    Ok(answer.into())
}
