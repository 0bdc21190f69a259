//! The paywall's part of a payment's record: which request it bought, and the answer to it.

use std::{collections::BTreeMap, time::Duration};

use alloy_primitives::hex;
use futures_util::future::try_join_all;
use http::{HeaderName, StatusCode};
use serde::{Deserialize, Serialize};

use crate::{
    platform::{
        clock::Time,
        crypto,
        error::{Error, Result},
        http::{Reply, Request, forward::Forward},
        table::{Key, Table, blob},
    },
    x402::wire::Payment,
};

/// How long an answer waits for a buyer who never got it.
const ANSWER_LIFE: Duration = Duration::from_secs(7 * 86_400);

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::x402) struct Sale {
    /// A hash of the request. Only the same request gets the answer again.
    request: String,
    pub(super) run: Run,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(tag = "name", rename_all = "snake_case")]
pub(super) enum Run {
    Waiting,
    /// Only for a route that settles first. Otherwise the payment's own state says so.
    Running {
        until: Time,
    },
    Answered {
        /// Names the body's items, which a later run must not overwrite.
        id: String,
        status: u16,
        headers: BTreeMap<String, String>,
        size: usize,
        delivered_at: Option<Time>,
    },
}

impl Sale {
    /// The payment itself becomes public on the chain. The buyer's own ids do not, so they keep a
    /// stranger from asking for the same answer.
    pub(super) fn of(request: &Request, forward: &Forward<'_>, payment: &Payment) -> Self {
        let parts = [
            forward.method.as_str(),
            forward.url.as_str(),
            &hex::encode(crypto::sha256(forward.body)),
            request.header("idempotency-key").unwrap_or_default(),
            payment.identifier.as_deref().unwrap_or_default(),
        ];
        Self { request: crypto::fingerprint(&parts), run: Run::Waiting }
    }

    pub(super) fn is_same_as(&self, stored: Option<&Self>) -> bool {
        stored.is_some_and(|stored| crypto::same(&stored.request, &self.request))
    }

    pub(super) fn with(self, run: Run) -> Option<Self> {
        Some(Self { run, ..self })
    }

    /// `None` if it was delivered before.
    pub(super) fn delivered(mut self) -> Option<Self> {
        let Run::Answered { delivered_at: first @ None, .. } = &mut self.run else { return None };
        *first = Some(Time::now());
        Some(self)
    }
}

impl Run {
    /// Stores the body. It can be larger than a transaction, so this comes before the record's write.
    pub(super) async fn keep(table: &Table, payment_id: &str, reply: &Reply) -> Result<Self> {
        let (id, expiry) = (crypto::random_id(), Time::now() + ANSWER_LIFE);
        let parts = blob::writes(&body_key(payment_id, &id), &reply.body);
        try_join_all(parts.into_iter().map(|part| table.apply([part.expires(expiry)]))).await?;
        let headers = reply
            .headers
            .iter()
            .filter_map(|(name, value)| Some((name.to_string(), value.to_str().ok()?.to_owned())));
        Ok(Self::Answered {
            id,
            status: reply.status.as_u16(),
            headers: headers.collect(),
            size: reply.body.len(),
            delivered_at: None,
        })
    }

    /// `None` once it has expired.
    pub(super) async fn kept(&self, table: &Table, payment_id: &str) -> Result<Option<Reply>> {
        let Self::Answered { id, status, headers, size, .. } = self else { return Ok(None) };
        let Some(body) = blob::read(table, &body_key(payment_id, id), *size).await? else {
            return Ok(None);
        };
        let reply =
            Reply { body, ..Reply::new(StatusCode::from_u16(*status).map_err(Error::internal)?) };
        let headers = headers
            .iter()
            .filter_map(|(name, value)| Some((HeaderName::try_from(name).ok()?, value)));
        Ok(Some(headers.fold(reply, |reply, (name, value)| reply.header(name, value))))
    }
}

fn body_key(payment_id: &str, run_id: &str) -> Key {
    Key::new("answer", format!("{payment_id}#{run_id}"))
}
