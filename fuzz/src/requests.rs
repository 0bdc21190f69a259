//! Sends the input to its route, on the local stack that the environment names. The input is
//! `METHOD TARGET`, lines of `name: value`, an empty line and the body.

#![no_main]

use std::{sync::LazyLock, time::Duration};

use base64::{Engine, prelude::BASE64_STANDARD};
use countersign::{App, functions};
use serde_json::{Map, Value, json, value::to_raw_value};
use tokio::runtime::{Builder, Runtime};

static RUNTIME: LazyLock<Runtime> =
    LazyLock::new(|| Builder::new_current_thread().enable_all().build().unwrap());
static APP: LazyLock<App> = LazyLock::new(|| RUNTIME.block_on(App::from_env()).unwrap());

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    send(input);
});

fn send(input: &[u8]) -> Option<()> {
    let (head, body) = input.split_at(input.windows(2).position(|pair| pair == b"\n\n")?);
    let mut lines = str::from_utf8(head).ok()?.lines();
    let (method, target) = lines.next()?.split_once(' ')?;
    let (path, query) = target.split_once('?').unwrap_or((target, ""));
    let function = functions::ALL.iter().find(|it| it.serves(Some(method), path))?;
    let event = json!({
        "version": "2.0",
        "rawPath": path,
        "rawQueryString": query,
        "headers": lines.filter_map(header).collect::<Map<_, _>>(),
        "requestContext": { "timeEpoch": 0, "http": { "method": method } },
        "body": BASE64_STANDARD.encode(&body[2..]),
        "isBase64Encoded": true,
    });

    let (app, event) = (&*APP, to_raw_value(&event).unwrap());
    // It fails on an event that no gateway would send, such as one with a space in a header's name.
    let answer = RUNTIME.block_on(function.invoke(app, &event, Duration::from_secs(28))).ok()?;
    let answer: Value = serde_json::from_str(answer.get()).unwrap();
    let status = answer["statusCode"].as_u64().unwrap();
    assert!(status < 500, "{answer}");
    assert!(
        status >= 400 || !path.starts_with("/webhooks/locked-") || method == "OPTIONS",
        "{answer}"
    );
    Some(())
}

/// A payment comes as plain JSON, since few changes to its base64 would leave it readable.
fn header(line: &str) -> Option<(String, Value)> {
    let (name, value) = line.split_once(": ")?;
    let is_payment = name.contains("payment") && value.starts_with('{');
    Some((
        name.to_owned(),
        if is_payment { BASE64_STANDARD.encode(value).into() } else { value.into() },
    ))
}
