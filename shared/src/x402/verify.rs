//! Decides whether a payment would go through. The checks run in the official facilitator's
//! order, so that the same payment gets the same reason, but the chain is asked only once.

use std::sync::atomic::Ordering::Relaxed;

use alloy_primitives::{Address, B256, Bytes, U64, U256};

use super::{
    Facilitator,
    eip3009::{
        TransferWithAuthorization, authorizationStateCall, balanceOfCall, nameCall, versionCall,
    },
    networks,
    reason::Reason,
    record::{Settlement, State},
    settings::{Asset, Network},
    wire::{Offer, Payment, Version},
};
use crate::platform::{
    clock::Time,
    error::Result,
    evm::{
        Chain, Query, Transaction,
        signature::{Claim, Finding},
    },
};

/// The time that a settlement is given to reach a block.
const SETTLEMENT_SECS: u64 = 6;

/// Nodes behind one URL can be this many blocks apart.
const NODE_LAG: u64 = 16;

/// A verdict. An outage is not one: it travels in the `Result` around this.
pub(super) type Verdict<T> = std::result::Result<T, Reason>;

/// A payment that passed the checks which come before its signature's.
pub(crate) struct Candidate<'a> {
    network: &'a Network,
    asset: &'a Asset,
    offer: &'a Offer,
    version: Version,
    domain: &'a (String, String),
    authorization: &'a TransferWithAuthorization,
    claim: Claim,
    transfer: Transaction,
}

/// What it takes to find out why a token refuses a transfer.
pub(super) struct Refused<'a> {
    pub(super) token: Address,
    pub(super) domain: &'a (String, String),
    pub(super) payer: Address,
    pub(super) nonce: B256,
    pub(super) amount: U256,
}

impl Candidate<'_> {
    pub(crate) fn id(&self) -> String {
        let TransferWithAuthorization { from, nonce, .. } = self.authorization;
        Settlement::id_of(self.network.chain.id, self.asset.address, *from, *nonce)
    }

    pub(super) fn is(&self, stored: &Settlement) -> bool {
        stored.call == self.transfer.data
    }

    /// Whether `stored` is this very authorization, claimed for this purpose and these terms. Its
    /// times are not checked again: it may have expired since it was sent.
    pub(crate) fn repeats(&self, stored: &Settlement, purpose: &str) -> bool {
        self.is(stored)
            && stored.purpose == purpose
            && (stored.pay_to, stored.amount) == (self.offer.pay_to, self.offer.amount)
    }

    /// `needed_at` is when the transfer would be sent.
    fn check_terms(&self, needed_at: Time) -> Verdict<()> {
        let Self { authorization, offer, .. } = self;
        let latest = U256::from(needed_at.secs() + SETTLEMENT_SECS);
        refuse_if(authorization.to != offer.pay_to, Reason::RecipientMismatch)?;
        refuse_if(authorization.validBefore < latest, Reason::Expired)?;
        refuse_if(authorization.validAfter > U256::from(Time::now().secs()), Reason::NotYetValid)?;
        let wrong_value = if self.version == Version::V1 { Reason::ValueV1 } else { Reason::Value };
        refuse_if(authorization.value != offer.amount, wrong_value)
    }
}

impl Facilitator {
    /// The checks that need no chain.
    pub(crate) fn admit<'a>(
        &'a self,
        payment: &'a Payment,
        offer: &'a Offer,
    ) -> Verdict<Candidate<'a>> {
        refuse_if(payment.scheme != "exact" || offer.scheme != "exact", Reason::Scheme)?;
        refuse_if(matches!(payment.signed, Err(Reason::PayloadType)), Reason::PayloadType)?;
        let network = offer.chain_id().and_then(|id| self.settings.network(id));
        let network = network.ok_or(Reason::NetworkNotServed)?;
        let domain = offer.domain.as_ref().ok_or(Reason::MissingDomain)?;
        refuse_if(
            networks::chain_id(&payment.network) != offer.chain_id(),
            Reason::NetworkMismatch,
        )?;
        let asset = network.assets.iter().find(|asset| asset.address == offer.asset);
        let asset = asset.ok_or(Reason::AssetNotAllowed)?;
        refuse_if(!self.settings.pay_to.contains(&offer.pay_to), Reason::PayeeNotAllowed)?;
        refuse_if(offer.amount < asset.min_amount, Reason::AmountTooLow)?;
        let signed = payment.signed.as_ref().map_err(|reason| *reason)?;
        let authorization = &signed.authorization;
        let digest = authorization.digest(&domain.0, &domain.1, network.chain.id, asset.address);
        let claim = Claim::new(authorization.from, digest, &signed.signature);
        let transfer = authorization.transfer(asset.address, &claim.signature);
        Ok(Candidate {
            network,
            asset,
            offer,
            version: payment.version,
            domain,
            authorization,
            claim,
            transfer,
        })
    }

    pub(super) async fn verify(&self, candidate: &Candidate<'_>) -> Result<Verdict<()>> {
        Ok(self.simulate(candidate, Time::now(), None).await?.map(drop))
    }

    /// Verifies, and gives the record that would claim the payment. It is not stored yet.
    pub(crate) async fn verify_to_settle(
        &self,
        candidate: &Candidate<'_>,
        purpose: &str,
        needed_at: Time,
    ) -> Result<Verdict<Settlement>> {
        let Candidate { network, asset, domain, authorization, transfer, .. } = candidate;
        let block = self.simulate(candidate, needed_at, Some(Query::block_number())).await?;
        Ok(block.map(|block| Settlement {
            id: candidate.id(),
            purpose: purpose.to_owned(),
            chain_id: network.chain.id,
            asset: asset.address,
            domain: (*domain).clone(),
            payer: authorization.from,
            pay_to: authorization.to,
            amount: authorization.value,
            nonce: authorization.nonce,
            call: transfer.data.clone(),
            unused_at: block.saturating_sub(NODE_LAG),
            state: State::Due,
            reported_to: None,
            sale: None,
            reservation: None,
            replaces: None,
            created_at: Time::now(),
            revision: None,
        }))
    }

    /// The verdict holds the answer to `also`, which goes in the same round trip.
    async fn simulate(
        &self,
        candidate: &Candidate<'_>,
        needed_at: Time,
        also: Option<Query>,
    ) -> Result<Verdict<u64>> {
        let Candidate { network, asset, domain, authorization, claim, transfer, .. } = candidate;
        let terms = candidate.check_terms(needed_at);
        let asks_for_code = !asset.deployed.load(Relaxed);
        let mut queries = Vec::from(claim.queries());
        if terms.is_ok() {
            queries.push(Query::call(transfer));
            queries
                .extend(asks_for_code.then(|| Query::code(asset.address)).into_iter().chain(also));
        }
        let mut answers = network.chain.ask_all(&self.platform, queries).await?.into_iter();
        let finding = answers.next().zip(answers.next()).map(|(a, b)| claim.judge(&a, &b));
        match finding.transpose()? {
            Some(Finding::Genuine) => {}
            Some(Finding::Undeployed) => return Ok(Err(Reason::FactoryNotAllowed)),
            Some(Finding::Forged) | None => return Ok(Err(Reason::Signature)),
        }
        let Some(simulation) = answers.next() else { return Ok(terms.map(|()| 0)) };
        if let Some(code) = asks_for_code.then(|| answers.next()).flatten() {
            // A call to an address without code succeeds, and moves nothing.
            if code.value::<Bytes>()?.is_empty() {
                return Ok(Err(Reason::AssetNotDeployed));
            }
            asset.deployed.store(true, Relaxed);
        }
        if simulation.output()?.is_none() {
            let &&TransferWithAuthorization { from: payer, nonce, value: amount, .. } =
                authorization;
            let refused = Refused { token: asset.address, domain, payer, nonce, amount };
            return self.explain(&network.chain, &refused).await.map(Err);
        }
        Ok(Ok(answers.next().map(|also| also.value::<U64>()).transpose()?.unwrap_or_default().to()))
    }

    /// This second round trip is spent on bad payments only.
    pub(super) async fn explain(&self, chain: &Chain, refused: &Refused<'_>) -> Result<Reason> {
        let &Refused { token, domain: (name, version), payer, nonce, amount } = refused;
        let queries = [
            Query::view(token, &authorizationStateCall { authorizer: payer, nonce }),
            Query::view(token, &nameCall),
            Query::view(token, &versionCall),
            Query::view(token, &balanceOfCall { owner: payer }),
        ];
        let [used, its_name, its_version, balance] = chain.ask(&self.platform, queries).await?;
        let Some(used) = used.returned::<authorizationStateCall>()? else {
            return Ok(Reason::NoEip3009);
        };
        Ok(if used {
            Reason::NonceUsed
        } else if its_name.returned::<nameCall>()?.is_some_and(|it| it != *name) {
            Reason::TokenName
        } else if its_version.returned::<versionCall>()?.is_some_and(|it| it != *version) {
            Reason::TokenVersion
        } else if balance.returned::<balanceOfCall>()?.is_some_and(|it| it < amount) {
            Reason::InsufficientBalance
        } else {
            Reason::SimulationFailed
        })
    }
}

fn refuse_if(faulty: bool, reason: Reason) -> Verdict<()> {
    if faulty { Err(reason) } else { Ok(()) }
}
