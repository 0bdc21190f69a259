//! Where a browser may be sent after signing in. Anything else would be an open redirect.

use url::Url;

use crate::platform::{
    error::{Error, Result},
    settings::SafeUrl,
};

const LONGEST: usize = 2048;

pub(super) struct ReturnPolicy {
    home: Option<Url>,
    /// Each allows its origin, at or below its path.
    allowed: Vec<Url>,
}

impl ReturnPolicy {
    pub(super) fn new(public_url: Option<&SafeUrl>, others: &[SafeUrl]) -> Self {
        let own_origin = public_url.and_then(|url| url.join("/").ok());
        Self {
            home: public_url.map(|url| url.with_path("/")),
            allowed: own_origin.into_iter().chain(others.iter().map(SafeUrl::to_url)).collect(),
        }
    }

    /// The URL to send the browser to. It is the parsed form that was checked, not the text.
    pub(super) fn resolve(&self, wanted: Option<&str>) -> Result<Url> {
        let url = self.home.as_ref().and_then(|home| match wanted {
            None => Some(home.clone()),
            Some(wanted) if is_plain(wanted) => home.join(wanted).ok(),
            Some(_) => None,
        });
        url.filter(|url| self.allowed.iter().any(|allowed| is_within(url, allowed))).ok_or_else(
            || {
                Error::bad_field(
                    "return_to",
                    "must be on this site or listed in `sessions.return_to`",
                )
            },
        )
    }
}

/// Browsers read a backslash as a slash and drop control characters; other parsers do not.
fn is_plain(text: &str) -> bool {
    text.len() <= LONGEST
        && text.trim() == text
        && !text.contains(|c: char| c == '\\' || c.is_control())
}

fn is_within(url: &Url, allowed: &Url) -> bool {
    let rest = url.path().strip_prefix(allowed.path().trim_end_matches('/'));
    // The scheme is compared too, since a `blob:` URL borrows the origin of the one inside it.
    (url.scheme(), url.origin()) == (allowed.scheme(), allowed.origin())
        && (url.username(), url.password()) == ("", None)
        && rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    fn resolve(wanted: &str) -> Option<Url> {
        let url = |text: &str| SafeUrl::try_from(text.to_owned()).unwrap();
        let policy = ReturnPolicy::new(Some(&url("https://app.test")), &[url("https://b.test/in")]);
        policy.resolve(Some(wanted)).ok()
    }

    #[test]
    fn our_origin_and_the_listed_places_are_allowed() {
        assert_eq!(resolve("/a?b=c#d").unwrap().as_str(), "https://app.test/a?b=c#d");
        for wanted in ["https://app.test/x", "https://b.test/in", "https://b.test/in/deep"] {
            assert_eq!(resolve(wanted).unwrap().as_str(), wanted);
        }
    }

    #[test]
    fn every_other_place_is_refused() {
        for wanted in [
            "//evil.test",
            "/\\evil.test",
            "/\t/evil.test",
            " //evil.test",
            "https://app.test.evil.test",
            "https://app.test@evil.test",
            "https://user@app.test",
            "http://app.test",
            "https://app.test:444",
            "https://b.test/inner",
            "https://b.test/in/../out",
            "javascript:alert(1)",
            "blob:https://app.test/x",
        ] {
            assert_eq!(resolve(wanted), None, "{wanted}");
        }
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn no_text_leads_to_another_host(wanted in "(https:|[/\\\\.@ \t%]|2f|evil|app.test){1,8}") {
            if let Some(url) = resolve(&wanted) {
                prop_assert!(url.as_str().starts_with("https://app.test/"));
            }
        }
    }
}
