//! What to do with a payment that has just come in: follow its record, refuse it, or claim it.

use super::{
    Facilitator,
    reason::Reason,
    record::{Identifier, Settlement, State},
    verify::Candidate,
    wire::Payment,
};
use crate::platform::{clock::Time, error::Result, table::Write};

pub(crate) enum Opening {
    /// It is claimed already, though perhaps for another purpose.
    Known(Settlement),
    /// It is verified and not claimed yet. The writes must be stored along with it. After a try that
    /// failed, it has that try's sale.
    Fresh(Settlement, Vec<Write>),
    /// It is verified, but its payment-identifier stands for this other payment.
    Superseded(Settlement),
    Refused(Reason),
}

impl Facilitator {
    /// A claim is made only after verifying, so that a forged payment cannot block the real one.
    pub(crate) async fn open(
        &self,
        payment: &Payment,
        candidate: &Candidate<'_>,
        purpose: &str,
        needed_at: Time,
    ) -> Result<Opening> {
        let (table, id) = (&self.platform.table, candidate.id());
        let (key, identifier) = (Settlement::key(&id), Identifier::key_in(payment));
        let keys: Vec<_> = identifier.iter().chain([&key]).cloned().collect();
        let mut items = table.get_many(&keys).await?;
        let earlier = match items.take::<Settlement>(&key)? {
            Some(stored)
                if !(stored.may_be_tried_again() && candidate.repeats(&stored, purpose)) =>
            {
                return Ok(Opening::Known(stored));
            }
            failed => failed,
        };
        let bound =
            identifier.as_ref().map(|key| items.take::<Identifier>(key)).transpose()?.flatten();
        let verdict = self.verify_to_settle(candidate, purpose, needed_at).await?;
        // A buyer may try again under the same id, but not pay twice under it. The signature has been
        // checked by now, also where the first payment has left too little for this one.
        if let Some(Identifier { payment: other, .. }) =
            bound.as_ref().filter(|it| it.payment != id)
            && matches!(verdict, Ok(_) | Err(Reason::InsufficientBalance))
            && let Some(charged) = table.get::<Settlement>(&Settlement::key(other)).await?
            && !matches!(charged.state, State::Failed { .. })
        {
            return Ok(Opening::Superseded(charged));
        }
        let verified = match (verdict, earlier) {
            (Ok(verified), Some(Settlement { sale, revision, .. })) => {
                Settlement { sale, replaces: revision, ..verified }
            }
            (Ok(verified), None) => verified,
            // A twin of this request may have settled it since we looked.
            (Err(Reason::NonceUsed), _) => {
                let stored = table.get::<Settlement>(&key).await?;
                return Ok(stored.map_or(Opening::Refused(Reason::NonceUsed), Opening::Known));
            }
            (Err(reason), _) => return Ok(Opening::Refused(reason)),
        };
        let bind = identifier.map(|key| Identifier::bind(key, &id, bound));
        Ok(Opening::Fresh(verified, bind.into_iter().collect()))
    }
}
