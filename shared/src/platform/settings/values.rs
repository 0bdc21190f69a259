//! The value types that the areas' sections share.

use std::{borrow::Borrow, fmt, ops::Deref, time::Duration};

use serde::{
    Deserialize, Deserializer,
    de::{DeserializeOwned, Error as _},
};
use url::{Host, Url};

use super::{Invalid, ensure};
use crate::platform::{clock::Time, text};

/// The name of a provider, source, campaign or chain. It is safe in a URL and in a table key.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Name(String);

impl TryFrom<String> for Name {
    type Error = &'static str;

    fn try_from(name: String) -> Result<Self, Self::Error> {
        let plain = text::is_plain(&name, "-_");
        if plain && (1..=64).contains(&name.len()) {
            Ok(Self(name))
        } else {
            Err("a name is 1 to 64 letters, digits, `-` and `_`")
        }
    }
}

impl Deref for Name {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl AsRef<str> for Name {
    fn as_ref(&self) -> &str {
        self
    }
}

impl Borrow<str> for Name {
    fn borrow(&self) -> &str {
        self
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self)
    }
}

/// A URL that is safe to send secrets to: HTTPS, or HTTP to this machine.
#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct SafeUrl {
    url: Url,
    written: String,
}

impl SafeUrl {
    /// Parsing adds a slash to a bare host, and an issuer must match to the letter.
    pub(crate) fn as_written(&self) -> &str {
        &self.written
    }

    /// This URL with `path`, which begins with a slash, added to its own path.
    pub(crate) fn with_path(&self, path: &str) -> Url {
        let mut url = self.url.clone();
        url.set_path(&format!("{}{path}", self.path().trim_end_matches('/')));
        url
    }

    /// Fails at `key` unless paths can be added to it.
    pub(crate) fn ensure_bare(&self, key: &str) -> Result<(), Invalid> {
        let bare = (self.query(), self.fragment(), self.username()) == (None, None, "");
        ensure(bare, key, "must end with its host or path")
    }

    pub(crate) fn to_url(&self) -> Url {
        self.url.clone()
    }
}

impl TryFrom<String> for SafeUrl {
    type Error = &'static str;

    fn try_from(written: String) -> Result<Self, Self::Error> {
        let url = Url::parse(&written).map_err(|_| "must be a URL such as https://example.org")?;
        let loopback = match url.host() {
            Some(Host::Domain(name)) => name == "localhost",
            Some(Host::Ipv4(address)) => address.is_loopback(),
            Some(Host::Ipv6(address)) => address.is_loopback(),
            None => false,
        };
        match url.scheme() {
            "https" => Ok(Self { url, written }),
            "http" if loopback => Ok(Self { url, written }),
            _ => Err("must use https (http is allowed for loopback only)"),
        }
    }
}

impl Deref for SafeUrl {
    type Target = Url;

    fn deref(&self) -> &Url {
        &self.url
    }
}

/// `{ secret = "name" }`: where a secret is found, never the secret itself.
#[derive(Debug, Clone)]
pub(crate) struct SecretName(pub(crate) String);

impl SecretName {
    pub(crate) fn from_value(value: &toml::Value) -> Result<Self, &'static str> {
        let table = value.as_table().filter(|table| table.len() == 1);
        let name = table.and_then(|table| table.get("secret")?.as_str());
        let name = name.ok_or("must be { secret = \"name\" }, a name in Secrets Manager")?;
        if (1..=256).contains(&name.len()) && text::is_plain(name, "/_+=.@-") {
            Ok(Self(name.to_owned()))
        } else {
            Err("a secret's name is made of letters, digits and /_+=.@-")
        }
    }
}

impl<'de> Deserialize<'de> for SecretName {
    // A derived message would repeat a secret that was pasted here by mistake.
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::from_value(&toml::Value::deserialize(deserializer)?).map_err(D::Error::custom)
    }
}

/// One value, or a list of at least one.
#[derive(Clone)]
pub(crate) struct Several<T>(pub(crate) Vec<T>);

impl<'de, T: DeserializeOwned> Deserialize<'de> for Several<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let values = match toml::Value::deserialize(deserializer)? {
            toml::Value::Array(none) if none.is_empty() => {
                return Err(D::Error::custom("must not be empty"));
            }
            toml::Value::Array(values) => values,
            one => vec![one],
        };
        let values = values
            .into_iter()
            .map(|value| T::deserialize(value).map_err(|it| D::Error::custom(it.message())));
        values.collect::<Result<_, _>>().map(Self)
    }
}

/// The name of an HTTP header.
#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Header(pub(crate) http::HeaderName);

impl TryFrom<String> for Header {
    type Error = &'static str;

    fn try_from(name: String) -> Result<Self, Self::Error> {
        name.try_into().map(Self).map_err(|_| "must be the name of an HTTP header")
    }
}

/// A length of time, written like `"15m"` or `"30d"`.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Span(pub(crate) Duration);

impl Span {
    pub(crate) const fn secs(secs: u64) -> Self {
        Self(Duration::from_secs(secs))
    }

    pub(crate) const fn days(days: u64) -> Self {
        Self::secs(days * 86_400)
    }
}

impl TryFrom<String> for Span {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let span = humantime::parse_duration(&text).ok();
        let span = span.filter(|span| (Self::secs(1).0..=Self::days(36_525).0).contains(span));
        span.map(Self)
            .ok_or("must be a time from a second to 100 years, such as \"15m\" or \"30d\"")
    }
}

/// A date and time with its offset, as TOML writes one or as a string.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Moment(pub(crate) Time);

impl<'de> Deserialize<'de> for Moment {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let written = match toml::Value::deserialize(deserializer)? {
            toml::Value::Datetime(moment) => Some(moment.to_string()),
            other => other.as_str().map(str::to_owned),
        };
        let moment = written.and_then(|moment| Time::parse(&moment));
        let fault = "must be a date and time with its offset, such as 2027-01-31T12:00:00Z";
        moment.map(Self).ok_or_else(|| D::Error::custom(fault))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn plain_http_is_for_loopback_only() {
        let safe = |url: &str| SafeUrl::try_from(url.to_owned()).is_ok();
        for url in ["https://example.org", "http://localhost:1", "http://127.0.0.2", "http://[::1]"]
        {
            assert!(safe(url), "{url}");
        }
        for url in ["http://example.org", "http://localhost.example.org", "ftp://localhost", "/a"] {
            assert!(!safe(url), "{url}");
        }
    }

    #[test]
    fn a_moment_needs_its_offset_and_honours_it() {
        let read = |text: &str| {
            let table = toml::from_str::<BTreeMap<String, Moment>>(&format!("at = {text}"));
            table.ok().map(|table| table["at"].0.to_string())
        };
        for text in
            ["2027-01-31T12:00:00Z", "2027-01-31 13:30:00+01:30", "'2027-01-31T07:00:00-05:00'"]
        {
            assert_eq!(read(text).as_deref(), Some("2027-01-31T12:00:00Z"), "{text}");
        }
        assert_eq!((read("2027-01-31T12:00:00"), read("2027-01-31")), (None, None));
    }

    #[test]
    fn a_path_is_added_below_a_stage() {
        let base = SafeUrl::try_from("https://example.org/prod/".to_owned()).unwrap();
        assert_eq!(base.with_path("/oauth").as_str(), "https://example.org/prod/oauth");
    }
}
