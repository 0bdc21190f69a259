//! `POST /webhooks/{source}`

use alloy_primitives::hex;
use serde_json::json;

use super::{
    Inbox,
    schemes::{Authentic, Rejection},
    settings::{Deduplicate, Keys, Source},
};
use crate::platform::{
    crypto,
    error::{Code, Error, Result},
    events::{BODY_LIMIT, NewEvent},
    http::{Reply, Request},
    secrets::{Handle, Purpose},
    settings::find,
};

impl Inbox {
    pub(crate) async fn receive(&self, request: &Request) -> Result<Reply> {
        let name = request.param("source");
        let source = find(&self.settings.sources, name, "webhook source", Code::UnknownSource)?;
        let body = request.body(BODY_LIMIT)?;
        let Authentic { delivery_id, topic, signed_at } =
            self.authenticate(source, request).await?;
        if signed_at.is_some_and(|at| at.elapsed().max(at.remaining()) > source.tolerance) {
            return Err(Code::BadSignature.with("the signed time is too far from now"));
        }
        let topic = topic.as_deref();
        if source.topics.as_ref().is_some_and(|wanted| !wanted.include(topic)) {
            return Ok(Reply::json(&json!({ "ignored": true })));
        }
        let by_body = || format!("{} {}", hex::encode(crypto::sha256(body)), topic.unwrap_or(""));
        let delivery_id = delivery_id.filter(|_| source.deduplicate == Deduplicate::Id);
        let event = NewEvent {
            source: name,
            delivery_id: &delivery_id.unwrap_or_else(by_body),
            topic,
            content_type: request.header("content-type"),
            body,
        };
        let written = self.platform.table.commit(event.writes(source.retention)).await?;
        Ok(Reply::json(&json!({ "id": event.id(), "duplicate": !written.is_done() })))
    }

    async fn authenticate(&self, source: &Source, request: &Request) -> Result<Authentic> {
        let verify = |key: &str| (source.scheme.verify)(request, key);
        let names = match &source.keys {
            Keys::Public(key) => return verify(key).map_err(|it| refusal(it, None)),
            Keys::Secret(names) => names,
        };
        // A key that cannot be read might have matched, so its failure outranks a mismatch.
        let mut failure = None;
        for rotated in [false, true] {
            for name in names {
                let secret = self.platform.secrets.named(Purpose::Webhook, name);
                let keys = match rotated {
                    false => secret.current().await.map(|key| vec![key]),
                    true => secret.overlapping().await,
                };
                let keys = keys.map_err(|error| failure = Some(error)).unwrap_or_default();
                for (age, key) in keys.iter().enumerate() {
                    match verify(key.expose()) {
                        Ok(authentic) => return Ok(authentic),
                        Err(Rejection::Mismatch) => {}
                        Err(Rejection::BadKey(_)) if age > 0 => {}
                        Err(rejection) => failure = Some(refusal(rejection, Some(&secret))),
                    }
                }
            }
        }
        Err(failure.unwrap_or_else(|| refusal(Rejection::Mismatch, None)))
    }
}

fn refusal(rejection: Rejection, secret: Option<&Handle<'_>>) -> Error {
    match (rejection, secret) {
        (Rejection::Malformed(fault), _) => Code::BadSignature.with(fault),
        (Rejection::BadKey(fault), Some(secret)) => secret.unusable(fault),
        _ => Code::BadSignature.with("the signature does not match the body"),
    }
}
