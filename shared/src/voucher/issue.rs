//! The making of one voucher.
//!
//! It is signed first and shown only after its record, its nonces and its share of the caps are
//! committed together. A signature whose commit is refused never leaves the process.

use std::time::Duration;

use alloy_primitives::Address;

use super::{
    Vouchers,
    campaign::Campaign,
    caps::{Cap, Caps},
    field::Fields,
    nonces,
    order::Order,
    records::Issued,
};
use crate::platform::{
    api_keys::Presented,
    clock::{Backoff, Time},
    crypto,
    error::{Code, Error, Result},
    evm::{SigningKey, value},
    http::{Reply, Request},
    secrets::Purpose,
    table::{Items, Written},
};

/// Who asks, as far as the campaign requires them to say.
pub(crate) struct Caller {
    /// Not checked yet.
    pub(crate) api_key: Option<Presented>,
    /// Their id, and their proven wallet.
    pub(crate) person: Option<(String, Address)>,
    /// The payer, and the payment's id.
    pub(crate) payment: Option<(Address, String)>,
}

pub(crate) struct Issuance<'a> {
    vouchers: &'a Vouchers,
    campaign: &'a Campaign,
    order: Order,
    issued_to: String,
    counters: Items,
    /// By us, by an earlier request or by a twin.
    issued: Option<Issued>,
    deadline: Time,
}

impl Vouchers {
    /// Checks the API key and the request's body, in one round trip.
    pub(crate) async fn begin<'a>(
        &'a self,
        campaign: &'a Campaign,
        request: &Request,
        caller: Caller,
    ) -> Result<Issuance<'a>> {
        // Read now, so that one round trip fetches everything; judged once the key has passed.
        let order = Order::read(campaign, request, &caller);
        let mut keys: Vec<_> = caller.api_key.iter().map(Presented::key).collect();
        if let Ok(order) = &order {
            keys.push(Issued::key(&order.id));
            keys.extend(nonces::counters(campaign, order));
        }
        // The signer is fetched meanwhile, for the cache.
        let (items, _) = tokio::join!(self.platform.table.get_many(&keys), self.signer(campaign));
        let mut items = items?;
        let permit = caller.api_key.map(|key| key.permit(&mut items, "campaign", &campaign.name));
        let askers = [
            caller.person.map(|(id, _)| format!("person:{id}")),
            caller.payment.map(|(_, id)| id),
            permit.transpose()?.map(|permit| permit.key_id),
        ];
        let order = order?;
        Ok(Issuance {
            vouchers: self,
            campaign,
            issued_to: askers.into_iter().flatten().collect::<Vec<_>>().join(" "),
            issued: items.take(&Issued::key(&order.id))?,
            counters: items,
            order,
            deadline: request.deadline,
        })
    }

    pub(super) async fn signer(&self, campaign: &Campaign) -> Result<SigningKey> {
        self.platform.signing_key(Purpose::Voucher, &campaign.signer).await
    }
}

impl Issuance<'_> {
    pub(crate) fn is_repeat(&self) -> bool {
        self.issued.is_some()
    }

    pub(crate) async fn look_again(&mut self) -> Result<bool> {
        self.issued = self.vouchers.platform.table.get(&Issued::key(&self.order.id)).await?;
        Ok(self.is_repeat())
    }

    /// The same for a repeat of this request, and for no other.
    pub(crate) fn fingerprint(&self) -> String {
        crypto::fingerprint(&[&self.order.id, &self.order.choices])
    }

    /// Fails if the campaign is not open.
    pub(crate) fn caps(&self, also: Option<Cap>) -> Result<Caps> {
        self.campaign.check_open(Time::now())?;
        Ok(Caps::new(self.campaign, &self.order, also))
    }

    pub(crate) async fn check_available(&self) -> Result<()> {
        match self.campaign.supply.or(self.campaign.per_wallet) {
            Some(_) => self.caps(None)?.check_room(&self.vouchers.platform.table).await,
            None => self.caps(None).map(drop),
        }
    }

    /// Fails if the voucher could not be signed now. It changes nothing.
    pub(crate) async fn rehearse(&self) -> Result<()> {
        let Self { vouchers, campaign, order, .. } = self;
        let signer = vouchers.signer(campaign).await?;
        let on_chain =
            nonces::look_up(&vouchers.platform, campaign, order, signer.address()).await?;
        let (fields, _) = nonces::allocate(campaign, order, &on_chain, &mut self.counters.clone())?;
        campaign.format.voucher(&fields).map(drop)
    }

    /// Signs and commits, unless a twin of this request commits first.
    pub(crate) async fn sign(&mut self, caps: Caps) -> Result<()> {
        let (vouchers, campaign) = (self.vouchers, self.campaign);
        let (platform, signer) = (&vouchers.platform, vouchers.signer(campaign).await?);
        // A paid order has waited for its payment.
        self.order.renew(campaign)?;
        let (order, shares) = (&self.order, caps.writes()?);
        let on_chain = nonces::look_up(platform, campaign, order, signer.address()).await?;
        let mut backoff = Backoff::until(self.deadline - Duration::from_secs(1));
        let (mut counters, mut turn) = (self.counters.clone(), None);
        let issued = loop {
            let (fields, nonces) = nonces::allocate(campaign, order, &on_chain, &mut counters)?;
            let issued = self.record(fields, &signer)?;
            let writes = [nonces, issued.create(order.allotments.keys().copied()), shares.clone()];
            let Written::Refused(mut refusals) = platform.table.commit(writes.concat()).await?
            else {
                break issued;
            };
            if let Some(twin) = refusals.blocker(&Issued::key(&order.id))? {
                break twin;
            }
            caps.check(&refusals)?;

            // Someone else took the nonce.
            let keys = nonces::counters(campaign, order);
            if turn.is_none() {
                turn = vouchers.turns.take(&keys).await;
            }
            if !backoff.wait().await {
                return Err(Code::Busy.with("too many vouchers for this wallet at once; try again"));
            }
            counters = platform.table.get_many(&keys).await?;
        };
        self.issued = Some(issued);
        Ok(())
    }

    pub(crate) async fn hand_over(self) -> Result<Reply> {
        let issued = self.issued.ok_or_else(|| Error::internal("no voucher was signed"))?;
        if issued.choices != self.order.choices {
            let detail = "this Idempotency-Key was used with another body";
            return Err(Code::IdempotencyKeyReused.with(detail));
        }
        self.vouchers.hand_over(self.campaign, issued).await.map(|answer| Reply::json(&answer))
    }

    fn record(&self, fields: Fields, signer: &SigningKey) -> Result<Issued> {
        let Self { campaign, order, .. } = self;
        let expiry =
            campaign.format.expiry().and_then(|it| value::uint(fields.get(&it.name)?).ok());
        Ok(Issued {
            id: order.id.clone(),
            campaign: campaign.name.to_string(),
            format: campaign.format_name.clone(),
            definition: campaign.definition.clone(),
            chain_id: campaign.chain().map(|chain| chain.id),
            signer: signer.address(),
            signature: signer.sign(&campaign.format.voucher(&fields)?.digest())?.as_bytes().into(),
            fields,
            choices: order.choices.clone(),
            issued_at: Time::now(),
            expires_at: expiry.map(|secs| Time::from_secs(secs.saturating_to())),
            issued_to: self.issued_to.clone(),
            delivered_at: None,
        })
    }
}
