//! Hands an event on: to a URL, signed as Standard Webhooks, or to an SQS queue.

use std::time::Duration;

use base64::{Engine, prelude::BASE64_STANDARD};
use http::{HeaderValue, header};
use serde::Deserialize;
use serde_json::json;

use super::{Topics, schemes::sign};
use crate::platform::{
    Platform,
    clock::Time,
    error::{Code, Error, Result},
    events::Event,
    json::extended,
    secrets::Purpose,
    settings::{Invalid, SafeUrl, SecretName, Span, ensure, required},
};

/// The largest message that SQS takes.
const MESSAGE_LIMIT: usize = 1024 * 1024;

/// A receiver's `Retry-After` is honoured up to this.
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(86_400);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ForwardSettings {
    url: Option<SafeUrl>,
    key: Option<SecretName>,
    queue: Option<SafeUrl>,
    topics: Option<Topics>,
    timeout: Option<Span>,
}

pub(super) struct Forward {
    receiver: Receiver,
    topics: Option<Topics>,
    pub(super) timeout: Duration,
}

enum Receiver {
    Url(SafeUrl, SecretName),
    Queue(SafeUrl),
}

pub(super) struct Failure {
    pub(super) error: Error,
    pub(super) retry_after: Duration,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self { error, retry_after: Duration::ZERO }
    }
}

impl Forward {
    pub(super) fn new(settings: ForwardSettings) -> Result<Self, Invalid> {
        let ForwardSettings { url, key, queue, topics, timeout } = settings;
        let timeout = timeout.unwrap_or(Span::secs(10)).0;
        ensure(timeout <= Span::secs(20).0, "timeout", "must be at most 20 seconds")?;
        let receiver = match queue {
            Some(queue) => {
                ensure(url.is_none() && key.is_none(), "queue", "goes without `url` and `key`")?;
                Receiver::Queue(queue)
            }
            None => Receiver::Url(required(url, "url")?, required(key, "key")?),
        };
        Ok(Self { receiver, topics, timeout })
    }

    pub(super) fn queue(&self) -> Option<&str> {
        if let Receiver::Queue(url) = &self.receiver { Some(url.as_written()) } else { None }
    }

    pub(super) fn wants(&self, event: &Event) -> bool {
        self.topics.as_ref().is_none_or(|topics| topics.include(event.topic.as_deref()))
    }

    pub(super) async fn send(
        &self,
        platform: &Platform,
        event: &Event,
        body: &[u8],
    ) -> Result<(), Failure> {
        let (url, key) = match &self.receiver {
            Receiver::Url(url, key) => (url, key),
            Receiver::Queue(url) => {
                let (url, message) = (url.as_written(), message(event, body));
                return Ok(platform.queues.send(url, &event.source, &event.id, message).await?);
            }
        };
        let secret = platform.secrets.named(Purpose::Forward, key);
        let (keys, now) = (secret.in_use().await?, Time::now().secs().to_string());
        let signatures = keys.iter().map(|key| sign(key.expose(), &event.id, &now, body));
        let signatures: Vec<_> = signatures.map_while(|signature| signature).collect();
        if signatures.is_empty() {
            return Err(secret.unusable("is not `whsec_` followed by base64").into());
        }
        let headers = [
            ("webhook-id", Some(&event.id)),
            ("webhook-timestamp", Some(&now)),
            ("webhook-signature", Some(&signatures.join(" "))),
            ("countersign-source", Some(&event.source)),
            ("countersign-topic", event.topic.as_ref()),
            ("content-type", event.content_type.as_ref()),
        ]
        // A sender's label that a header cannot hold is left out.
        .map(|(name, text)| {
            Some((name, HeaderValue::from_str(text.filter(|it| it.is_ascii())?).ok()?))
        });
        let call = platform.outbound.notify(url.to_url(), |call| {
            let call = headers.into_iter().flatten().fold(call, |call, it| call.header(it.0, it.1));
            call.timeout(self.timeout).body(body.to_vec())
        });
        let no_answer =
            |error| Code::UpstreamFailed.with("the receiver did not answer").because(error);
        let (status, headers) = call.await.map_err(no_answer)?;
        if status.is_success() {
            return Ok(());
        }
        let secs = headers.get(header::RETRY_AFTER).and_then(|it| it.to_str().ok()?.parse().ok());
        Err(Failure {
            error: Code::UpstreamFailed.with(format!("the receiver answered {status}")),
            retry_after: Duration::from_secs(secs.unwrap_or_default()).min(LONGEST_RETRY_AFTER),
        })
    }
}

/// A message is text, and smaller than an event can be.
fn message(event: &Event, body: &[u8]) -> String {
    let head = json!({
        "id": event.id,
        "source": event.source,
        "topic": event.topic,
        "content_type": event.content_type,
        "received_at": event.received_at.to_string(),
        "size": event.size,
    });
    let (name, text) = match str::from_utf8(body) {
        Ok(text) => ("body", text.to_owned()),
        Err(_) => ("body_base64", BASE64_STANDARD.encode(body)),
    };
    // SQS refuses these two, and JSON need not escape them.
    let escaped = |json: String| json.replace('\u{fffe}', r"\ufffe").replace('\u{ffff}', r"\uffff");
    let whole = escaped(extended(head.clone(), [(name, Some(text.into()))]).to_string());
    if whole.len() <= MESSAGE_LIMIT { whole } else { escaped(head.to_string()) }
}
