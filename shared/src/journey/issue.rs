//! `POST /vouchers/{campaign}`: checks what the campaign requires, and has the voucher signed.
//!
//! A claim is spent in the commit that records its voucher. A paid voucher takes two commits: the
//! first claims the payment and sets aside the supply, and the second signs once the money has moved.

use alloy_primitives::Address;

use super::{
    Gate, Journey,
    claims::Claims,
    grants::not_entitled,
    wallet::{Wallet, person_id},
};
use crate::{
    auth::Login,
    platform::{
        api_keys::Presented,
        error::{Code, Result},
        http::{Reply, Request},
    },
    voucher::{Caller, Campaign, Issuance},
    x402::{Checkout, Standing},
};

struct Person {
    login: Login,
    wallet: Address,
}

impl Journey {
    pub(crate) async fn issue(&self, request: &Request) -> Result<Reply> {
        let campaign = self.vouchers.campaign(request.param("campaign"))?;
        let gate = self.gates.get(&campaign.name).ok_or_else(not_entitled)?;
        let api_key = gate.api_key.then(|| Presented::by(request)).transpose()?;
        let person =
            if gate.login { Some(self.person(gate, campaign, request).await?) } else { None };
        let purpose = format!("campaign:{}", campaign.name);
        let tender = gate.payment.as_ref().map(|it| self.facilitator.tender(it, request, &purpose));
        let tender = tender.transpose()?;
        let caller = Caller {
            api_key,
            person: person.as_ref().map(|it| (person_id(&it.login), it.wallet)),
            payment: tender.as_ref().and_then(|it| it.as_ref().ok()?.payer_and_id()),
        };
        let mut issuance = self.vouchers.begin(campaign, request, caller).await?;
        let claims = self.qualify(gate, campaign, person.as_ref());
        match tender {
            None if issuance.is_repeat() => {}
            None => spend(claims.await?, &mut issuance).await?,
            Some(Ok(checkout)) => return sell(&checkout, claims, issuance).await,
            // A stock client begins its retry unpaid, and may itself have taken the last one.
            Some(Err(challenge)) if request.idempotency_key()?.is_some() => return Ok(challenge),
            // Nobody else is asked to pay for what they could not have.
            Some(Err(_)) if claims.await?.are_used_up() => return Err(not_entitled()),
            Some(Err(challenge)) => return issuance.check_available().await.map(|()| challenge),
        }
        issuance.hand_over().await
    }

    async fn person(&self, gate: &Gate, campaign: &Campaign, request: &Request) -> Result<Person> {
        let login = self.auth.authenticate(request).await?.login;
        let wallet = self.platform.table.get::<Wallet>(&Wallet::key(&login)).await?;
        let mut chains = gate.holdings.iter().map(|it| &*it.chain).chain(campaign.chain());
        let here = |id| chains.all(|chain| chain.id == id);
        let wallet = wallet.filter(|it| it.only_on.is_none_or(here)).ok_or_else(|| {
            Code::NoWallet.with("first prove a wallet on the campaign's chain, at `/wallet`")
        })?;
        Ok(Person { login, wallet: wallet.address })
    }

    /// Not for a repeat: what a person held and could claim counts as of their first request.
    async fn qualify(
        &self,
        gate: &Gate,
        campaign: &Campaign,
        person: Option<&Person>,
    ) -> Result<Claims> {
        let Some(Person { login, wallet }) = person else { return Ok(Claims::NotNeeded) };
        for holding in &gate.holdings {
            holding.check(&self.platform, *wallet).await?;
        }
        if !gate.entitlement {
            return Ok(Claims::NotNeeded);
        }
        Claims::open_to(&self.platform.table, login, *wallet, campaign).await
    }
}

async fn spend(claims: Claims, issuance: &mut Issuance<'_>) -> Result<()> {
    for claim in claims.tries() {
        match issuance.sign(issuance.caps(claim)?).await {
            Err(error) if error.is(Code::NotEntitled) => {}
            outcome => return outcome,
        }
    }
    // A twin of this request may have spent the last one.
    if issuance.look_again().await? { Ok(()) } else { Err(not_entitled()) }
}

async fn sell(
    checkout: &Checkout<'_>,
    claims: impl Future<Output = Result<Claims>>,
    mut issuance: Issuance<'_>,
) -> Result<Reply> {
    let claimed = match checkout.open(&issuance.fingerprint()).await? {
        Standing::Refused(reply) => return Ok(reply),
        Standing::Claimed(claimed) => claimed,
        // Its Idempotency-Key was paid for so long ago that only the voucher is left.
        Standing::Verified(_) if issuance.is_repeat() => return issuance.hand_over().await,
        Standing::Verified(verified) => 'claimed: {
            issuance.rehearse().await?;
            for claim in claims.await?.tries() {
                let caps = issuance.caps(claim)?;
                match checkout.claim(&verified, caps.shares(), caps.writes()?).await? {
                    Ok(claimed) => break 'claimed claimed,
                    Err(refusals) => match caps.check(&refusals) {
                        Err(error) if !error.is(Code::NotEntitled) => return Err(error),
                        _ => {}
                    },
                }
            }
            match checkout.open(&issuance.fingerprint()).await? {
                Standing::Claimed(by_a_twin) => by_a_twin,
                _ => return Err(not_entitled()),
            }
        }
    };
    let paid = match checkout.wait(claimed).await {
        Ok(paid) => paid,
        Err(reply) => return Ok(reply),
    };
    let answer = async {
        if !issuance.is_repeat() {
            issuance.sign(Default::default()).await?;
        }
        issuance.hand_over().await
    };
    // A failure carries the receipt too: it tells the buyer to repeat, and not to pay anew.
    Ok(checkout.with_receipt(answer.await.unwrap_or_else(Reply::from), &paid))
}
