//! The URL of a service, which may be a secret because it holds a key.

use serde::{Deserialize, Deserializer, de::Error as _};
use url::Url;

use crate::platform::{
    Platform,
    error::Result,
    secrets::Purpose,
    settings::{SafeUrl, SecretName},
};

#[derive(Clone)]
pub(crate) enum Endpoint {
    Open(SafeUrl),
    Secret(SecretName),
}

impl<'de> Deserialize<'de> for Endpoint {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match toml::Value::deserialize(deserializer)? {
            toml::Value::String(url) => url.try_into().map(Self::Open),
            other => SecretName::from_value(&other).map(Self::Secret),
        }
        .map_err(D::Error::custom)
    }
}

impl Endpoint {
    pub(crate) async fn url(&self, platform: &Platform) -> Result<Url> {
        let secret = match self {
            Self::Open(url) => return Ok(url.to_url()),
            Self::Secret(name) => platform.secrets.named(Purpose::Rpc, name),
        };
        let url = SafeUrl::try_from(secret.current().await?.expose().to_owned());
        url.map(|url| url.to_url()).map_err(|fault| secret.unusable(fault))
    }
}
