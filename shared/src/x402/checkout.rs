//! A payment for goods that a function without the relayer's key hands over.
//!
//! That function claims the payment, and with it sets aside the buyer's share of what is scarce. The
//! stream takes the payment to the sweep, which sends it. If it fails, the shares go back.

use std::time::Duration;

use alloy_primitives::Address;
use serde::{Deserialize, Serialize};

use super::{
    Facilitator,
    claim::Opening,
    offers::{Offers, Tendered, with_receipt},
    reason::Reason,
    record::{Settlement, State},
    settle::identifier_taken,
    wire::{Offer, Payment},
};
use crate::platform::{
    clock::Time,
    crypto,
    error::{Code, Result},
    http::{Reply, Request},
    table::{Key, Refusals, Share, Write, Written, record},
};

const POLL_EVERY: Duration = Duration::from_millis(200);

/// The part of a payment's record that says what it is for.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Reservation {
    /// A hash of the request. Only the same request gets the goods.
    request: String,
    pub(super) shares: Vec<Share>,
}

/// An item whose only job is to appear on the stream.
#[derive(Serialize, Deserialize)]
pub(super) struct Errand {}

record!(Errand, stored_errand);

impl Errand {
    pub(super) const KIND: &str = "errand";
}

pub(crate) struct Checkout<'a> {
    facilitator: &'a Facilitator,
    offers: &'a Offers,
    request: &'a Request,
    purpose: &'a str,
    payment: Box<Payment>,
    offer: &'a Offer,
}

pub(crate) enum Standing {
    Refused(Reply),
    /// Not claimed yet.
    Verified(Verified),
    /// For this very request.
    Claimed(Settlement),
}

pub(crate) struct Verified {
    settlement: Settlement,
    request: String,
    with: Vec<Write>,
}

impl Facilitator {
    /// The inner failure is the 402 for a request that brought no payment.
    pub(crate) fn tender<'a>(
        &'a self,
        offers: &'a Offers,
        request: &'a Request,
        purpose: &'a str,
    ) -> Result<Result<Checkout<'a>, Reply>> {
        let (mut payment, offer) = match offers.tendered(request) {
            Tendered::Payment(payment, offer) => (payment, offer),
            Tendered::Unpaid(challenge) => return Ok(Err(challenge)),
        };
        // Stock clients sign a new payment for each try; the key keeps them from paying for each.
        if let Some(key) = request.idempotency_key()? {
            payment.identifier = Some(crypto::fingerprint(&[purpose, key]));
        }
        Ok(Ok(Checkout { facilitator: self, offers, request, purpose, payment, offer }))
    }
}

impl Checkout<'_> {
    /// What the payment says of itself, unverified.
    pub(crate) fn payer_and_id(&self) -> Option<(Address, String)> {
        let payer = self.payment.signed.as_ref().ok()?.authorization.from;
        Some((payer, self.facilitator.admit(&self.payment, self.offer).ok()?.id()))
    }

    /// `request` stands for all that the buyer asked for.
    pub(crate) async fn open(&self, request: &str) -> Result<Standing> {
        let Self { facilitator, payment, purpose, .. } = self;
        let refusal = |reason| Ok(Standing::Refused(self.offers.refusal(self.request, reason)));
        let candidate = match facilitator.admit(payment, self.offer) {
            Ok(candidate) => candidate,
            Err(reason) => return refusal(reason),
        };
        let is_ours = |stored: &Settlement| {
            let same =
                stored.reservation.as_ref().is_some_and(|it| crypto::same(&it.request, request));
            same && stored.purpose == *purpose
        };
        Ok(match facilitator.open(payment, &candidate, purpose, Time::now()).await? {
            Opening::Refused(reason) => return refusal(reason),
            Opening::Fresh(settlement, with) => {
                Standing::Verified(Verified { settlement, request: request.to_owned(), with })
            }
            // The price is not compared: it may have changed since the buyer paid.
            Opening::Known(stored) if is_ours(&stored) && candidate.is(&stored) => {
                Standing::Claimed(stored)
            }
            Opening::Known(stored) if stored.is_open() => {
                return Err(
                    Code::PaymentInUse.with("this payment is being spent on another request")
                );
            }
            Opening::Known(_) => return refusal(Reason::NonceUsed),
            Opening::Superseded(earlier) if is_ours(&earlier) => Standing::Claimed(earlier),
            Opening::Superseded(_) => return Err(identifier_taken()),
        })
    }

    /// Claims the payment together with `writes`, which take the `shares`. The inner failure is theirs.
    pub(crate) async fn claim(
        &self,
        Verified { settlement, request, with }: &Verified,
        shares: Vec<Share>,
        writes: Vec<Write>,
    ) -> Result<Result<Settlement, Refusals>> {
        let reservation = Some(Reservation { request: request.clone(), shares });
        let (claimed, claim) =
            Settlement { reservation, ..settlement.clone() }.revised(crypto::random_id());
        let errand = Write::put(Key::new(Errand::KIND, &claimed.id), &Errand {});
        let own = [claim, errand.expires(Time::now() + Duration::from_secs(3600))];
        let theirs: Vec<_> = claimed.shares().iter().map(|share| share.key.clone()).collect();
        match self.facilitator.platform.table.commit([&own[..], with, &writes].concat()).await? {
            Written::Done => Ok(Ok(claimed)),
            Written::Refused(refusals) if !refusals.any_beside(&theirs) => Ok(Err(refusals)),
            Written::Refused(_) => match self.open(request).await? {
                Standing::Claimed(by_a_twin) => Ok(Ok(by_a_twin)),
                _ => Err(Code::Busy.with("another request has this payment; send it again")),
            },
        }
    }

    /// The settled payment, or what to tell a buyer whose payment failed or is still pending.
    pub(crate) async fn wait(&self, mut payment: Settlement) -> Result<Settlement, Reply> {
        let until = self.facilitator.patience(self.request.deadline);
        while payment.is_open() && !until.has_passed() {
            tokio::time::sleep(POLL_EVERY).await;
            match self.facilitator.reread(payment.clone()).await {
                Ok(newer) => payment = newer,
                Err(error) => error.log(),
            }
        }
        match payment.state {
            State::Settled { .. } => Ok(payment),
            _ => Err(self.offers.unsettled(self.request, &self.payment, &payment)),
        }
    }

    pub(crate) fn with_receipt(&self, reply: Reply, paid: &Settlement) -> Reply {
        with_receipt(reply, &self.payment, paid)
    }
}
