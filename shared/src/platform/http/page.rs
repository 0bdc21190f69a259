//! The two pages that a person may see.

use http::{StatusCode, header};
use url::Url;

use super::Reply;
use crate::platform::error::Error;

const STYLE: &str =
    "font: 1rem/1.5 system-ui, sans-serif; max-width: 34rem; margin: 15vh auto; padding: 0 1rem";

/// The error as a page, for a browser that would otherwise show raw JSON. It never redirects.
pub(crate) fn error(error: Error) -> Reply {
    let (detail, code) = (escape(&error.to_string()), error.code());
    let body =
        format!("<h1>That did not work</h1><p>Reason: {detail}.</p><p><code>{code}</code></p>");
    render(error.into(), "", &body)
}

/// Moves on to `url` by a navigation that begins on our own site.
pub(crate) fn onward(url: &Url) -> Reply {
    let url = escape(url.as_str());
    let head = format!(r#"<meta http-equiv="refresh" content="0; url={url}">"#);
    render(Reply::new(StatusCode::OK), &head, &format!(r#"<p><a href="{url}">Continue</a></p>"#))
}

fn render(reply: Reply, head: &str, body: &str) -> Reply {
    let page = format!(
        r#"<!doctype html><html lang="en"><meta name="viewport" content="width=device-width">{head}<title>Sign-in</title><body style="{STYLE}">{body}"#
    );
    reply
        .content("text/html; charset=utf-8", page)
        .header(header::CONTENT_SECURITY_POLICY, "default-src 'none'; style-src 'unsafe-inline'")
        .header(header::REFERRER_POLICY, "no-referrer")
}

/// For text and for double-quoted attributes.
fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}
