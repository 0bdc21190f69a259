//! Passes a request on to a configured server. Only what is listed goes through, either way.

use std::time::Duration;

use http::{HeaderMap, HeaderName, Method, Response, header};
use percent_encoding::{CONTROLS, percent_decode_str, percent_encode};
use reqwest::RequestBuilder;
use url::Url;

use super::{Outbound, Reply, outbound::CallError};
use crate::platform::{
    clock::Time,
    error::{Code, Error, Result},
    settings::{Header, Invalid, SafeUrl, Span, ensure},
};

/// What still fits Lambda's 6 MB answer once it is in base64.
const ANSWER_LIMIT: usize = 4_500_000;
const DEFAULT_TIMEOUT: Span = Span::secs(15);

const REQUEST_HEADERS: [&str; 11] = [
    "accept",
    "accept-language",
    "content-encoding",
    "content-type",
    "idempotency-key",
    "if-match",
    "if-modified-since",
    "if-none-match",
    "if-range",
    "if-unmodified-since",
    "range",
];

const RESPONSE_HEADERS: [&str; 13] = [
    "accept-ranges",
    "allow",
    "content-disposition",
    "content-encoding",
    "content-language",
    "content-range",
    "content-security-policy",
    "content-type",
    "etag",
    "last-modified",
    "link",
    "location",
    "retry-after",
];

/// These carry credentials or frame the message, and cannot be added to the lists.
const NEVER: [&str; 7] = [
    "authorization",
    "connection",
    "content-length",
    "cookie",
    "host",
    "set-cookie",
    "transfer-encoding",
];

/// A server, and what may be asked of it.
#[derive(Clone, Copy)]
pub(crate) struct Target<'a> {
    pub(crate) url: &'a SafeUrl,
    pub(crate) methods: Option<&'a [String]>,
    /// Prefixes, in whole segments.
    pub(crate) paths: Option<&'a [String]>,
    pub(crate) request_headers: &'a [Header],
    pub(crate) response_headers: &'a [Header],
    pub(crate) timeout: Option<Span>,
}

/// A request that is ready to go, any number of times and always the same.
pub(crate) struct Forward<'a> {
    target: Target<'a>,
    pub(crate) method: Method,
    pub(crate) url: Url,
    headers: HeaderMap,
    pub(crate) body: &'a [u8],
}

impl<'a> Target<'a> {
    pub(crate) fn check(&self) -> Result<(), Invalid> {
        self.url.ensure_bare("url")?;
        for (key, names) in
            [("request_headers", self.request_headers), ("response_headers", self.response_headers)]
        {
            let harmless = names.iter().all(|name| !NEVER.contains(&name.0.as_str()));
            ensure(harmless, key, "may not hold credentials, cookies or framing headers")?;
        }
        let is_method =
            |it: &String| !it.is_empty() && it.bytes().all(|byte| byte.is_ascii_uppercase());
        ensure(
            self.methods.into_iter().flatten().all(is_method),
            "methods",
            "must be like \"GET\"",
        )?;
        let is_path = |it: &String| it.starts_with('/') && segments(it).is_ok();
        ensure(self.paths.into_iter().flatten().all(is_path), "paths", "must be like \"/orders\"")
    }

    /// `path` is below the target's URL, has no leading slash, and is still percent-encoded.
    pub(crate) fn prepare(
        self,
        method: Method,
        path: &str,
        query: &str,
        headers: &HeaderMap,
        body: &'a [u8],
    ) -> Result<Forward<'a>> {
        let asked = segments(path)?;
        if self.methods.is_some_and(|methods| !methods.iter().any(|it| it == method.as_str())) {
            return Err(
                Code::MethodNotAllowed.with("the upstream's `methods` do not allow this one")
            );
        }
        let covers =
            |prefix: &String| segments(prefix).is_ok_and(|prefix| asked.starts_with(&prefix));
        if self.paths.is_some_and(|paths| !paths.iter().any(covers)) {
            return Err(Code::NotFound.with("the upstream's `paths` do not allow this one"));
        }
        let mut url = if path.is_empty() {
            self.url.to_url()
        } else {
            self.url.with_path(&format!("/{path}"))
        };
        url.set_query(Some(query).filter(|query| !query.is_empty()));
        let headers = listed(headers, &REQUEST_HEADERS, self.request_headers);
        Ok(Forward { target: self, method, url, headers, body })
    }
}

impl Forward<'_> {
    pub(crate) async fn send(
        &self,
        outbound: &Outbound,
        deadline: Time,
        authenticate: impl FnOnce(RequestBuilder) -> RequestBuilder,
    ) -> Result<Response<Vec<u8>>> {
        let left = (deadline - Duration::from_millis(250)).remaining();
        let timeout = self.target.timeout.unwrap_or(DEFAULT_TIMEOUT).0.min(left);
        let call = outbound.call(self.method.clone(), self.url.clone(), ANSWER_LIMIT, |call| {
            authenticate(
                call.headers(self.headers.clone()).body(self.body.to_vec()).timeout(timeout),
            )
        });
        call.await.map_err(|error| match error {
            CallError::TooLarge(limit) => Code::UpstreamTooLarge.with(format!(
                "the upstream's answer is over {limit} bytes, more than Lambda can pass on"
            )),
            error if error.is_timeout() => {
                Code::UpstreamTimeout.with("the upstream did not answer in time")
            }
            error => Code::UpstreamFailed.with("the upstream did not answer").because(error),
        })
    }

    /// The upstream's answer as ours. A redirect within the upstream is pointed back at `mount`.
    pub(crate) fn reply(&self, answer: Response<Vec<u8>>, mount: Option<&Url>) -> Reply {
        let (head, body) = answer.into_parts();
        let mut reply = Reply { body, ..Reply::new(head.status) };
        reply.headers.extend(listed(
            &head.headers,
            &RESPONSE_HEADERS,
            self.target.response_headers,
        ));
        let location =
            head.headers.get(header::LOCATION).and_then(|it| self.url.join(it.to_str().ok()?).ok());
        let Some(location) = location else { return reply };
        let rest = location.as_str().strip_prefix(self.target.url.as_str().trim_end_matches('/'));
        match mount.zip(rest.filter(|rest| rest.is_empty() || rest.starts_with(['/', '?']))) {
            Some((mount, rest)) => reply.header(header::LOCATION, &format!("{mount}{rest}")),
            None => reply.header(header::LOCATION, location.as_str()),
        }
    }
}

/// Repeated headers are joined, since an HTTP API carries only one of each.
fn listed(headers: &HeaderMap, built_in: &[&'static str], extra: &[Header]) -> HeaderMap {
    let names = built_in.iter().copied().map(HeaderName::from_static);
    let names = names.chain(extra.iter().map(|name| name.0.clone()));
    let present = names.filter(|name| headers.contains_key(name)).filter_map(|name| {
        let values: Vec<_> = headers.get_all(&name).iter().map(|value| value.as_bytes()).collect();
        // Lambda's answer is JSON, and the runtime takes only ASCII in its headers.
        let text = percent_encode(&values.join(b", ".as_slice()), CONTROLS).to_string();
        Some((name, text.try_into().ok()?))
    });
    present.collect()
}

/// The segments of a path as the most lenient server would read them: decoded until nothing
/// changes, and split at either slash. A path that could climb out of its place is refused.
pub(crate) fn segments(path: &str) -> Result<Vec<String>> {
    let refuse =
        || Error::bad_field("path", "may not hold `.` or `..` segments, or control characters");
    let mut decoded = path.to_owned();
    for round in 0.. {
        let again = percent_decode_str(&decoded).decode_utf8_lossy().into_owned();
        if again == decoded {
            break;
        } else if round == 3 {
            return Err(refuse());
        }
        decoded = again;
    }
    // Some servers drop what follows a semicolon.
    let names = decoded.split(['/', '\\']).filter_map(|segment| segment.split(';').next());
    let names: Vec<_> = names.filter(|name| !name.is_empty()).map(str::to_owned).collect();
    let climbs = names.iter().any(|name| matches!(name.trim(), "." | ".."));
    if climbs || decoded.contains(char::is_control) { Err(refuse()) } else { Ok(names) }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    fn url_for(path: &str) -> Option<Url> {
        let url = SafeUrl::try_from("https://api.test/v1/".to_owned()).unwrap();
        let (request_headers, response_headers) = (&[], &[]);
        let target = Target {
            url: &url,
            methods: None,
            paths: None,
            request_headers,
            response_headers,
            timeout: None,
        };
        target
            .prepare(Method::GET, path, "", &HeaderMap::new(), &[])
            .ok()
            .map(|forward| forward.url)
    }

    #[test]
    fn a_path_keeps_its_encoding() {
        assert_eq!(url_for("a%2Fb/c.d/").unwrap().as_str(), "https://api.test/v1/a%2Fb/c.d/");
        assert_eq!(url_for("").unwrap().as_str(), "https://api.test/v1/");
    }

    #[test]
    fn no_spelling_of_a_parent_gets_through() {
        for path in [
            "..",
            "a/../..",
            "%2e%2E/x",
            "..%2fx",
            "%252e%252e/x",
            "..\\x",
            "..;/x",
            ".%09./x",
            "a%00",
        ] {
            assert_eq!(url_for(path), None, "{path}");
        }
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn every_accepted_path_stays_below_the_target(path in "([./\\\\;@:#?%]|2e|2f|5c|25|a){0,10}") {
            if let Some(url) = url_for(&path) {
                prop_assert!(url.as_str().starts_with("https://api.test/v1/"));
                prop_assert_eq!((url.query(), url.fragment()), (None, None));
            }
        }
    }
}
