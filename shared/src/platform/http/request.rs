//! A request as the routes see it, whichever gateway it came through.

use cookie::Cookie;
use http::{HeaderMap, Method, header};
use url::form_urlencoded;

use crate::platform::{
    clock::Time,
    error::{Code, Error, Result},
    json,
};

/// The largest JSON body that a route reads.
const JSON_LIMIT: usize = 64 * 1024;

#[derive(Default)]
pub(crate) struct Request {
    pub(crate) method: Method,
    /// Still percent-encoded, and without the stage.
    pub(crate) path: String,
    /// Still percent-encoded.
    pub(crate) query: String,
    pub(crate) headers: HeaderMap,
    pub(crate) body: Vec<u8>,
    /// When the gateway received it, which can be well before a cold instance does.
    pub(crate) received_at: Time,
    /// When the answer must be on its way.
    pub(crate) deadline: Time,
    pub(crate) params: Vec<(&'static str, String)>,
}

impl Request {
    /// Takes the path's parameters if it fits a pattern such as `/api/{name}/{rest+}`.
    pub(crate) fn fits(&mut self, pattern: &'static str) -> bool {
        let mut params = Vec::new();
        let mut rest = self.path.as_str();
        for expected in pattern.split('/').skip(1) {
            let Some(tail) = rest.strip_prefix('/') else { return false };
            let name = expected.strip_prefix('{').and_then(|name| name.strip_suffix('}'));
            let greedy = name.and_then(|name| name.strip_suffix('+'));
            let end = tail.find('/').filter(|_| greedy.is_none()).unwrap_or(tail.len());
            let segment;
            (segment, rest) = tail.split_at(end);
            match greedy.or(name) {
                Some(name) if greedy.is_some() || !segment.is_empty() => {
                    params.push((name, segment.to_owned()))
                }
                None if segment == expected => {}
                _ => return false,
            }
        }
        self.params = params;
        rest.is_empty()
    }

    /// A parameter of the route's pattern, still percent-encoded.
    pub(crate) fn param(&self, name: &str) -> &str {
        self.params.iter().find(|(known, _)| *known == name).map_or("", |(_, value)| value)
    }

    /// A query parameter. An empty one is absent, and a repeated one is refused: two parsers could
    /// disagree on which copy counts.
    pub(crate) fn query(&self, name: &str) -> Result<Option<String>> {
        let pairs = form_urlencoded::parse(self.query.as_bytes());
        let mut values = pairs.filter(|(key, _)| key == name).map(|(_, value)| value);
        match (values.next(), values.next()) {
            (value, None) => Ok(value.filter(|value| !value.is_empty()).map(String::from)),
            _ => Err(Error::bad_field(name, "is given more than once")),
        }
    }

    pub(crate) fn required_query(&self, name: &str) -> Result<String> {
        self.query(name)?.ok_or_else(|| Error::bad_field(name, "is missing"))
    }

    /// The size of a page.
    pub(crate) fn limit(&self) -> Result<u8> {
        let limit = self.query("limit")?.map_or(Some(50), |text| text.parse().ok());
        limit
            .filter(|it| (1..=100).contains(it))
            .ok_or_else(|| Error::bad_field("limit", "must be from 1 to 100"))
    }

    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        str::from_utf8(self.headers.get(name)?.as_bytes()).ok()
    }

    pub(crate) fn idempotency_key(&self) -> Result<Option<&str>> {
        let Some(header) = self.headers.get("idempotency-key") else { return Ok(None) };
        let key = header.to_str().ok().filter(|key| (1..=255).contains(&key.len()));
        key.map(Some)
            .ok_or_else(|| Error::bad_field("Idempotency-Key", "must be 1 to 255 ASCII characters"))
    }

    pub(crate) fn bearer(&self) -> Option<&str> {
        let (scheme, token) = self.header("authorization")?.split_once(' ')?;
        scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
    }

    /// Whether a browser will show the answer to a person, as opposed to handing it to a script.
    pub(crate) fn is_page_load(&self) -> bool {
        let accepts_html = self.header("accept").is_some_and(|it| it.starts_with("text/html"));
        // Some scripts' HTTP clients say `cors` here whatever they are told.
        let by_script = self.header("sec-fetch-dest") == Some("empty");
        self.method == Method::GET && accepts_html && !by_script
    }

    /// Oldest first, as browsers send them. Another application's malformed cookie is passed over.
    pub(crate) fn cookies(&self) -> impl Iterator<Item = Cookie<'_>> {
        let lines = self.headers.get_all(header::COOKIE).into_iter();
        let lines = lines.map(|line| String::from_utf8_lossy(line.as_bytes()));
        lines.flat_map(Cookie::split_parse).flatten()
    }

    pub(crate) fn cookie(&self, name: &str) -> Option<String> {
        self.cookies().find(|cookie| cookie.name() == name).map(|cookie| cookie.value().to_owned())
    }

    pub(crate) fn body(&self, limit: usize) -> Result<&[u8]> {
        if self.body.len() > limit {
            let size = self.body.len();
            return Err(
                Code::TooLarge.with(format!("the body has {size} bytes; the limit is {limit}"))
            );
        }
        Ok(&self.body)
    }

    /// The body as a JSON object. No body counts as an empty one.
    pub(crate) fn json(&self) -> Result<json::Object> {
        match self.body(JSON_LIMIT)? {
            [] => Ok(json::Object::new()),
            body => json::parse_object(body),
        }
    }
}

#[cfg(test)]
mod tests {
    use http::HeaderValue;
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    fn params(pattern: &'static str, path: &str) -> Option<Vec<String>> {
        let mut request = Request { path: path.to_owned(), ..Request::default() };
        request.fits(pattern).then(|| request.params.into_iter().map(|(_, value)| value).collect())
    }

    #[test]
    fn a_path_fits_its_pattern_exactly() {
        assert_eq!(params("/a/{b}", "/a/x").unwrap(), ["x"]);
        assert_eq!(params("/a/{b}/{c+}", "/a/x/y/z/").unwrap(), ["x", "y/z/"]);
        for path in ["/a", "/a/", "/a/x/", "/a/x/y", "/A/x", "//a/x", "a/x", ""] {
            assert_eq!(params("/a/{b}", path), None, "{path}");
        }
    }

    #[test]
    fn a_repeated_parameter_is_refused() {
        let request = Request { query: "a=1&b=x%20y&%61=2".to_owned(), ..Request::default() };
        assert_eq!(request.query("b").unwrap().unwrap(), "x y");
        assert!(request.query("a").is_err());
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn our_cookie_is_found_among_any_others(other in prop::collection::vec(0x80u8.., 0..40)) {
            let line = [&other[..], b"; =; ours=1;x"].concat();
            let mut request = Request::default();
            request.headers.insert(header::COOKIE, HeaderValue::from_bytes(&line).unwrap());
            prop_assert_eq!(request.cookie("ours"), Some("1".to_owned()));
        }
    }
}
