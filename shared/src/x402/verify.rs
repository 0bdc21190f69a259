//! Decides whether a payment would go through. The checks run in the official facilitator's
//! order, so that the same payment gets the same reason, but the chain is asked only once.

use std::sync::atomic::Ordering::Relaxed;

use alloy_primitives::{Bytes, U256};

use super::{
    Facilitator,
    eip3009::{
        TransferWithAuthorization, authorizationStateCall, balanceOfCall, nameCall, versionCall,
    },
    reason::Reason,
    settings::{Asset, Network},
    wire::{Payment, Requirements, Version},
};
use crate::platform::{
    clock::Time,
    error::Result,
    evm::{
        Query,
        signature::{Claim, Finding},
    },
};

/// The time that a settlement is given to reach a block.
const SETTLEMENT_SECS: u64 = 6;

/// A verdict. An outage is not one: it travels in the `Result` around this.
pub(super) type Verdict<T> = std::result::Result<T, Reason>;

/// A payment that passed the checks which come before its signature's.
struct Candidate<'a> {
    network: &'a Network,
    asset: &'a Asset,
    domain: &'a (String, String),
    authorization: &'a TransferWithAuthorization,
    claim: Claim,
}

impl Facilitator {
    pub(super) async fn verify(
        &self,
        payment: &Payment,
        required: &Requirements,
    ) -> Result<Verdict<()>> {
        let candidate = match self.admit(payment, required) {
            Ok(candidate) => candidate,
            Err(reason) => return Ok(Err(reason)),
        };
        let Candidate { network, asset, authorization, claim, .. } = &candidate;
        let terms = check_terms(authorization, required, payment.version, Time::now());

        let mut queries = Vec::from(claim.queries());
        if terms.is_ok() {
            queries.push(Query::call(&authorization.transfer(asset.address, &claim.signature)));
            queries.extend((!asset.deployed.load(Relaxed)).then(|| Query::code(asset.address)));
        }
        let mut answers = network.chain.ask_all(&self.platform, queries).await?.into_iter();
        let finding = answers.next().zip(answers.next()).map(|(a, b)| claim.judge(&a, &b));
        match finding.transpose()? {
            Some(Finding::Genuine) => {}
            Some(Finding::Undeployed) => return Ok(Err(Reason::FactoryNotAllowed)),
            Some(Finding::Forged) | None => return Ok(Err(Reason::Signature)),
        }
        let Some(simulation) = answers.next() else { return Ok(terms) };
        if let Some(code) = answers.next() {
            // A call to an address without code succeeds, and moves nothing.
            if code.value::<Bytes>()?.is_empty() {
                return Ok(Err(Reason::AssetNotDeployed));
            }
            asset.deployed.store(true, Relaxed);
        }
        match simulation.output()? {
            Some(_) => Ok(Ok(())),
            None => self.explain(&candidate).await.map(Err),
        }
    }

    fn admit<'a>(
        &'a self,
        payment: &'a Payment,
        required: &'a Requirements,
    ) -> Verdict<Candidate<'a>> {
        refuse_if(payment.scheme != "exact" || required.scheme != "exact", Reason::Scheme)?;
        refuse_if(matches!(payment.signed, Err(Reason::PayloadType)), Reason::PayloadType)?;
        let network = self.settings.network(&required.network).ok_or(Reason::NetworkNotServed)?;
        let domain = required.domain.as_ref().ok_or(Reason::MissingDomain)?;
        let paid_on = super::networks::chain_id(&payment.network);
        refuse_if(paid_on != Some(network.chain.id), Reason::NetworkMismatch)?;
        let asset = network.assets.iter().find(|asset| asset.address == required.asset);
        let asset = asset.ok_or(Reason::AssetNotAllowed)?;
        refuse_if(!self.settings.pay_to.contains(&required.pay_to), Reason::PayeeNotAllowed)?;
        let signed = payment.signed.as_ref().map_err(|reason| *reason)?;
        let authorization = &signed.authorization;
        let digest = authorization.digest(&domain.0, &domain.1, network.chain.id, asset.address);
        let claim = Claim::new(authorization.from, digest, &signed.signature);
        Ok(Candidate { network, asset, domain, authorization, claim })
    }

    /// Why the token refused. This second round trip is spent on bad payments only.
    async fn explain(&self, candidate: &Candidate<'_>) -> Result<Reason> {
        let Candidate { network, asset, domain: (name, version), authorization, .. } = candidate;
        let (token, payer) = (asset.address, authorization.from);
        let queries = [
            Query::view(
                token,
                &authorizationStateCall { authorizer: payer, nonce: authorization.nonce },
            ),
            Query::view(token, &nameCall),
            Query::view(token, &versionCall),
            Query::view(token, &balanceOfCall { owner: payer }),
        ];
        let [used, its_name, its_version, balance] =
            network.chain.ask(&self.platform, queries).await?;
        let Some(used) = used.returned::<authorizationStateCall>()? else {
            return Ok(Reason::NoEip3009);
        };
        Ok(if used {
            Reason::NonceUsed
        } else if its_name.returned::<nameCall>()?.is_some_and(|it| it != *name) {
            Reason::TokenName
        } else if its_version.returned::<versionCall>()?.is_some_and(|it| it != *version) {
            Reason::TokenVersion
        } else if balance.returned::<balanceOfCall>()?.is_some_and(|it| it < authorization.value) {
            Reason::InsufficientBalance
        } else {
            Reason::SimulationFailed
        })
    }
}

fn check_terms(
    authorization: &TransferWithAuthorization,
    required: &Requirements,
    version: Version,
    now: Time,
) -> Verdict<()> {
    let now = now.secs();
    refuse_if(authorization.to != required.pay_to, Reason::RecipientMismatch)?;
    refuse_if(authorization.validBefore < U256::from(now + SETTLEMENT_SECS), Reason::Expired)?;
    refuse_if(authorization.validAfter > U256::from(now), Reason::NotYetValid)?;
    refuse_if(authorization.value != required.amount, Reason::Value(version))
}

fn refuse_if(faulty: bool, reason: Reason) -> Verdict<()> {
    if faulty { Err(reason) } else { Ok(()) }
}
