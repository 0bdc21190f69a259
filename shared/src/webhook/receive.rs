//! `POST /webhooks/{source}`

use std::time::Duration;

use serde_json::json;

use super::{
    Inbox, Source,
    schemes::{Authentic, Rejection},
};
use crate::platform::{
    error::{Code, Result},
    events::{BODY_LIMIT, NewEvent},
    http::{Reply, Request},
    secrets::Purpose,
    text,
};

/// How long after a rotation the previous key is still taken. A leaked key must stop working.
const ROTATION_OVERLAP: Duration = Duration::from_secs(24 * 3600);

impl Inbox {
    pub(crate) async fn receive(&self, request: &Request) -> Result<Reply> {
        let name = request.param("source");
        let source = self.sources.get(name).ok_or_else(|| {
            Code::UnknownSource.with(format!("no webhook source is named {}", text::quoted(name)))
        })?;
        let body = request.body(BODY_LIMIT)?;
        let authentic = self.authenticate(source, request).await?;
        let event = NewEvent {
            source: name,
            delivery_id: &authentic.delivery_id,
            topic: authentic.topic.as_deref(),
            content_type: request.header("content-type"),
            body,
        };
        let written = self.platform.table.commit(event.writes(source.retention.0)).await?;
        Ok(Reply::json(&json!({ "id": event.id(), "duplicate": !written.is_done() })))
    }

    async fn authenticate(&self, source: &Source, request: &Request) -> Result<Authentic> {
        let secret = self.platform.secrets.named(Purpose::Webhook, &source.key);
        let verify = |key: &str| (source.scheme.verify)(request, key);
        let mut verdict = verify(secret.current().await?.expose());
        if matches!(verdict, Err(Rejection::Mismatch)) {
            let (current, previous) = secret.after_rotation().await?;
            let previous = previous.filter(|_| current.created_at.elapsed() < ROTATION_OVERLAP);
            verdict = verify(current.expose()).or_else(|rejection| {
                previous.and_then(|key| verify(key.expose()).ok()).ok_or(rejection)
            });
        }
        let authentic = verdict.map_err(|rejection| match rejection {
            Rejection::Mismatch => Code::BadSignature.with("the signature does not match the body"),
            Rejection::Malformed(fault) => Code::BadSignature.with(fault),
            Rejection::BadKey(fault) => secret.unusable(fault),
        })?;
        let drift = authentic.signed_at.map(|at| at.elapsed().max(at.remaining()));
        if drift.is_some_and(|drift| drift > source.tolerance.0) {
            return Err(Code::BadSignature.with("the signed time is too far from now"));
        }
        Ok(authentic)
    }
}
