//! `POST /vouchers/{campaign}`
//!
//! A voucher is signed first and shown only after its record, its nonces and its share of the caps
//! are committed together. A signature whose commit is refused never leaves the process.

use std::time::Duration;

use super::{Vouchers, campaign::Campaign, caps::Caps, nonces, order::Order, records::Issued};
use crate::platform::{
    api_keys::{Permit, Presented},
    clock::{Backoff, Time},
    error::{Code, Result},
    evm::{SigningKey, value},
    http::{Reply, Request},
    secrets::Purpose,
    table::{Items, Written},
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
        let (items, signer) =
            tokio::join!(self.platform.table.get_many(&keys), self.signer(campaign));
        let mut items = items?;
        let permit = api_key.permit(&mut items, "campaign", &campaign.name)?;
        let order = order?;
        let issued = match items.take(&Issued::key(&order.id))? {
            Some(earlier) => earlier,
            None => {
                self.fulfil(campaign, &order, &permit, &signer?, items, request.deadline).await?
            }
        };
        if issued.choices != order.choices {
            return Err(
                Code::IdempotencyKeyReused.with("this Idempotency-Key was used with another body")
            );
        }
        self.hand_over(campaign, issued).await.map(|answer| Reply::json(&answer))
    }

    pub(super) async fn signer(&self, campaign: &Campaign) -> Result<SigningKey> {
        SigningKey::load(self.platform.secrets.named(Purpose::Voucher, &campaign.signer)).await
    }

    /// The new voucher, or the one that a twin of this request committed first.
    async fn fulfil(
        &self,
        campaign: &Campaign,
        order: &Order,
        permit: &Permit,
        signer: &SigningKey,
        mut counters: Items,
        deadline: Time,
    ) -> Result<Issued> {
        let table = &self.platform.table;
        campaign.check_open(Time::now())?;
        let caps = Caps::new(campaign, order)?;
        let on_chain = nonces::look_up(&self.platform, campaign, order, signer.address()).await?;
        let mut backoff = Backoff::until(deadline - Duration::from_secs(1));
        let mut turn = None;
        loop {
            let (fields, mut writes) = nonces::allocate(campaign, order, &on_chain, &mut counters)?;
            let expiry =
                campaign.format.expiry().and_then(|it| value::uint(fields.get(&it.name)?).ok());
            let issued = Issued {
                id: order.id.clone(),
                campaign: campaign.name.to_string(),
                format: campaign.format_name.clone(),
                definition: campaign.definition.clone(),
                chain_id: campaign.chain().map(|chain| chain.id),
                signer: signer.address(),
                signature: signer
                    .sign(&campaign.format.voucher(&fields)?.digest())?
                    .as_bytes()
                    .into(),
                fields,
                choices: order.choices.clone(),
                issued_at: Time::now(),
                expires_at: expiry.map(|secs| Time::from_secs(secs.saturating_to())),
                issued_to: permit.key_id.clone(),
                delivered_at: None,
            };
            writes.extend(issued.create(order.allotments.keys().copied()));
            writes.extend(caps.writes());
            let Written::Refused(mut refusals) = table.commit(writes).await? else {
                return Ok(issued);
            };
            if let Some(twin) = refusals.blocker(&Issued::key(&order.id))? {
                return Ok(twin);
            }
            caps.check(&refusals)?;

            // Someone else took the nonce.
            let keys = nonces::counters(campaign, order);
            if turn.is_none() {
                turn = self.turns.take(&keys).await;
            }
            if !backoff.wait().await {
                return Err(Code::Busy.with("too many vouchers for this wallet at once; try again"));
            }
            counters = table.get_many(&keys).await?;
        }
    }
}
