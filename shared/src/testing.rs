//! Helpers for the unit tests.

use http::HeaderName;
use proptest::test_runner::{Config, RngSeed};

use crate::platform::http::Request;

/// The same cases on every run. `PROPTEST_CASES` asks for more.
pub(crate) fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(402), failure_persistence: None, ..Config::default() }
}

pub(crate) fn request(headers: &[(&'static str, &str)], body: &[u8]) -> Request {
    let parse =
        |&(name, value): &(_, &str)| (HeaderName::from_static(name), value.parse().unwrap());
    Request {
        headers: headers.iter().map(parse).collect(),
        body: body.into(),
        ..Request::default()
    }
}
