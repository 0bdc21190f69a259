//! The demo's own application: its page, a receiver for forwarded events, and a report to sell.

use std::sync::Arc;

use axum::{
    Json, Router,
    body::Bytes,
    extract::State,
    http::{HeaderMap, header},
    routing::get,
};
use serde_json::{Value, json};
use tokio::sync::Mutex;

/// Newest first.
type Inbox = Arc<Mutex<Vec<Value>>>;

const KEPT: usize = 20;

pub(super) fn router(settings: Value) -> Router {
    let file = |media_type: &'static str, text: &'static str| {
        let policy = "default-src 'self'; connect-src 'self' http://127.0.0.1:*; img-src data:";
        get(async move || {
            ([(header::CONTENT_TYPE, media_type), (header::CONTENT_SECURITY_POLICY, policy)], text)
        })
    };
    Router::new()
        .route("/", file("text/html; charset=utf-8", include_str!("page/index.html")))
        .route("/demo/page.css", file("text/css", include_str!("page/page.css")))
        .route("/demo/page.js", file("text/javascript", include_str!("page/page.js")))
        .route("/demo/steps.js", file("text/javascript", include_str!("page/steps.js")))
        .route("/demo/settings", get(Json(settings)))
        .route("/demo/inbox", get(received).post(receive))
        .route("/demo/report", get(report))
        .with_state(Inbox::default())
}

async fn receive(State(inbox): State<Inbox>, headers: HeaderMap, body: Bytes) {
    let mut inbox = inbox.lock().await;
    let body = String::from_utf8_lossy(&body);
    inbox.insert(0, json!({ "id": text(&headers, "webhook-id"), "signature": text(&headers, "webhook-signature"), "body": body }));
    inbox.truncate(KEPT);
}

async fn received(State(inbox): State<Inbox>) -> Json<Vec<Value>> {
    Json(inbox.lock().await.clone())
}

async fn report(headers: HeaderMap) -> Json<Value> {
    Json(json!({ "report": "Donations are up.", "paid_by": text(&headers, "countersign-payer") }))
}

fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}
