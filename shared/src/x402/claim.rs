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
        let verified = match self.verify_to_settle(candidate, purpose, needed_at).await? {
            Ok(verified) => verified,
            // A twin of this request may have settled it since we looked.
            Err(Reason::NonceUsed) => {
                let stored = table.get::<Settlement>(&key).await?;
                return Ok(stored.map_or(Opening::Refused(Reason::NonceUsed), Opening::Known));
            }
            Err(reason) => return Ok(Opening::Refused(reason)),
        };
        let verified = match earlier {
            Some(Settlement { sale, revision, .. }) => {
                Settlement { sale, replaces: revision, ..verified }
            }
            None => verified,
        };

        let Some(identifier) = identifier else { return Ok(Opening::Fresh(verified, Vec::new())) };
        let other = items
            .take::<Identifier>(&identifier)?
            .map(|it| it.payment)
            .filter(|other| *other != id);
        if let Some(other) = &other {
            // A buyer may try again under the same id, but not pay twice under it.
            let charged = table.get::<Settlement>(&Settlement::key(other)).await?;
            if let Some(charged) = charged.filter(|it| !matches!(it.state, State::Failed { .. })) {
                return Ok(Opening::Superseded(charged));
            }
        }
        Ok(Opening::Fresh(verified, vec![Identifier::bind(identifier, &id, other.as_deref())]))
    }
}
