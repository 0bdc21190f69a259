//! `ANY /paid/{route}/{path+}`: one payment buys one run of an upstream.
//!
//! The payment is claimed before the upstream runs, and the answer is stored before the payment is
//! sent. So a repeat runs nothing and pays nothing: it waits for the outcome and gets that answer.

mod proof;
mod sale;
mod settings;

use std::time::Duration;

use http::header;

use self::sale::Run;
pub(crate) use self::settings::PaidSettings;
pub(super) use self::{sale::Sale, settings::Paid};
use super::{
    Facilitator,
    claim::Opening,
    offers::{Tendered, pending, with_receipt},
    reason::Reason,
    record::{Settlement, State},
    settle::identifier_taken,
    wire::{NOT_CHARGED, Payment},
};
use crate::platform::{
    clock::{Backoff, Time},
    error::{Code, Result},
    http::{Reply, Request, forward::Forward},
    settings::find,
};

/// How long past a request's deadline its claim holds, for clocks that differ.
const CLOCK_MARGIN: Duration = Duration::from_secs(2);

/// One request with a payment for one route.
struct Purchase<'a> {
    facilitator: &'a Facilitator,
    route: &'a Paid,
    request: &'a Request,
    forward: Forward<'a>,
    payment: &'a Payment,
}

/// What came of running the upstream: the record that now has its answer, and that answer; or what to
/// tell the buyer of its failure.
type Ran = std::result::Result<(Settlement, Reply), Reply>;

impl Facilitator {
    pub(crate) async fn paywall(&self, request: &Request) -> Result<Reply> {
        let name = request.param("route");
        let route = find(&self.settings.paid, name, "paid route", Code::NotFound)?;
        let Request { method, query, headers, body, .. } = request;
        let forward =
            route.target().prepare(method.clone(), request.param("path"), query, headers, body)?;
        let (payment, offer) = match route.offers.tendered(request) {
            Tendered::Payment(payment, offer) => (payment, offer),
            Tendered::Unpaid(challenge) => return Ok(challenge),
        };
        let candidate = match self.admit(&payment, offer) {
            Ok(candidate) => candidate,
            Err(reason) => return Ok(route.offers.refusal(request, reason)),
        };

        let (purpose, sale) = (format!("paid:{name}"), Sale::of(request, &forward, &payment));
        let purchase = Purchase { facilitator: self, route, request, forward, payment: &payment };
        // An authorization that lapses while the upstream runs would buy the run for nothing.
        let needed_at =
            Time::now() + if route.settle_first { Duration::ZERO } else { route.longest_run() };
        let (settlement, claimed) =
            match self.open(&payment, &candidate, &purpose, needed_at).await? {
                Opening::Refused(reason) => return Ok(route.offers.refusal(request, reason)),
                Opening::Known(stored) => (stored, false),
                Opening::Superseded(_) => return Err(identifier_taken()),
                // The upstream has run for it already.
                Opening::Fresh(again, with) if sale.is_same_as(again.sale.as_ref()) => {
                    (self.store(again, &with).await?.0, false)
                }
                Opening::Fresh(mut verified, with) => {
                    verified.sale = Some(sale.clone());
                    if !route.settle_first {
                        verified.state = State::Held { until: request.deadline + CLOCK_MARGIN };
                    }
                    self.store(verified, &with).await?
                }
            };
        if !candidate.repeats(&settlement, &purpose) || !sale.is_same_as(settlement.sale.as_ref()) {
            return purchase.spent_elsewhere(&settlement);
        }
        let (settlement, answer) = match claimed && !route.settle_first {
            false => (settlement, None),
            true => match purchase.run(settlement).await? {
                Ok((settlement, answer)) => (settlement, Some(answer)),
                Err(reply) => return Ok(reply),
            },
        };
        purchase.finish(settlement, answer).await
    }
}

impl Purchase<'_> {
    /// Settles, or waits for whoever is doing so, and hands over what was paid for.
    async fn finish(&self, settlement: Settlement, mut answer: Option<Reply>) -> Result<Reply> {
        let Self { facilitator, route, request, payment, .. } = *self;
        let until = facilitator.patience(request.deadline);
        let mut settlement = facilitator.drive(settlement, &[], until, request.deadline).await?;
        if !matches!(settlement.state, State::Settled { .. }) {
            return Ok(route.offers.unsettled(request, payment, &settlement));
        }
        let mut backoff = Backoff::until(until);
        loop {
            let Some(sale) = settlement.sale.clone() else {
                return self.spent_elsewhere(&settlement);
            };
            match sale.run {
                Run::Answered { delivered_at: Some(at), .. } if at.elapsed() > route.replay_for => {
                    return self.spent_elsewhere(&settlement);
                }
                Run::Answered { .. } => return self.deliver(settlement, sale, answer).await,
                Run::Running { until } if !until.has_passed() => {
                    if !backoff.wait().await {
                        return Err(pending());
                    }
                    settlement = facilitator.reread(settlement).await?;
                }
                // It is paid for, so even a run that died midway is made again.
                Run::Waiting | Run::Running { .. } => {
                    let running =
                        sale.with(Run::Running { until: request.deadline + CLOCK_MARGIN });
                    settlement = match facilitator
                        .store(Settlement { sale: running, ..settlement }, &[])
                        .await?
                    {
                        (stored, false) => stored,
                        (ours, true) => match self.run(ours).await? {
                            Err(reply) => return Ok(reply),
                            Ok((stored, reply)) => {
                                answer = Some(reply);
                                stored
                            }
                        },
                    };
                }
            }
        }
    }

    async fn run(&self, settlement: Settlement) -> Result<Ran> {
        let Self { facilitator, route, request, forward, .. } = self;
        let platform = &facilitator.platform;
        let headers = match proof::headers(platform, route, &settlement, forward).await {
            Ok(headers) => headers,
            Err(error) => return self.fail(settlement, error.into(), false).await,
        };
        let deadline = request.deadline - Duration::from_secs(2);
        let mount = route.offers.url_of(&format!("/paid/{}", request.param("route")));
        let reply =
            match forward.send(&platform.outbound, deadline, |call| call.headers(headers)).await {
                Ok(answer) => forward.reply(answer, Some(&mount)),
                Err(error) => return self.fail(settlement, error.into(), true).await,
            };
        // A client follows a redirect with the same payment, which must then still be good.
        let location = reply.headers.get(header::LOCATION).map(|it| it.as_bytes());
        let leads_back = location.is_some_and(|it| it.starts_with(mount.as_str().as_bytes()));
        if reply.status.as_u16() >= 400 || (reply.status.is_redirection() && leads_back) {
            return self.fail(settlement, reply, false).await;
        }
        let run = Run::keep(&platform.table, &settlement.id, &reply).await?;
        let state = if settlement.is_open() { State::Due } else { settlement.state.clone() };
        let sale = settlement.sale.clone().and_then(|sale| sale.with(run));
        Ok(Ok((facilitator.store(Settlement { state, sale, ..settlement }, &[]).await?.0, reply)))
    }

    /// A failed run is not charged; or if it was charged first, it can be tried again. `unsure` says
    /// that the upstream may have done its work, in which case an uncharged payment buys no other run.
    async fn fail(&self, settlement: Settlement, reply: Reply, unsure: bool) -> Result<Ran> {
        let facilitator = self.facilitator;
        if !settlement.is_open() {
            let sale = settlement.sale.clone().and_then(|sale| sale.with(Run::Waiting));
            let (settlement, _) = facilitator.store(Settlement { sale, ..settlement }, &[]).await?;
            // Even a 402 of the upstream's own must not make the buyer pay again.
            let status =
                if reply.status == 402 { http::StatusCode::BAD_GATEWAY } else { reply.status };
            return Ok(Err(with_receipt(reply.status(status), self.payment, &settlement)));
        }
        if unsure {
            let state = State::Failed { reason: Reason::Abandoned, transaction: None };
            facilitator.store(Settlement { state, ..settlement }, &[]).await?;
        } else {
            facilitator.platform.table.apply([settlement.release()]).await?;
        }
        Ok(Err(reply.header(http::HeaderName::from_static(NOT_CHARGED), "true")))
    }

    async fn deliver(
        &self,
        settlement: Settlement,
        sale: Sale,
        at_hand: Option<Reply>,
    ) -> Result<Reply> {
        let facilitator = self.facilitator;
        let answer = match at_hand {
            Some(answer) => Some(answer),
            None => sale.run.kept(&facilitator.platform.table, &settlement.id).await?,
        };
        let Some(answer) = answer else { return self.spent_elsewhere(&settlement) };
        let reply = with_receipt(answer, self.payment, &settlement);
        if let Some(sale) = sale.delivered() {
            // This only starts the clock on repeats, so it must not cost the buyer the answer.
            let stored =
                facilitator.store(Settlement { sale: Some(sale), ..settlement }, &[]).await;
            stored.err().inspect(crate::Error::log);
        }
        Ok(reply.header(header::CACHE_CONTROL, "private, no-store"))
    }

    /// While its outcome is unknown, no 402 may invite the buyer to pay again.
    fn spent_elsewhere(&self, settlement: &Settlement) -> Result<Reply> {
        if settlement.is_open() {
            return Err(Code::PaymentInUse.with("this payment is being used for another request"));
        }
        Ok(self.route.offers.refusal(self.request, Reason::NonceUsed))
    }
}
