//! `[paid.NAME]`

use std::time::Duration;

use serde::Deserialize;

use crate::{
    platform::{
        evm::value::Checked,
        http::forward::Target,
        settings::{Header, Invalid, SafeUrl, SecretName, Span, ensure},
    },
    x402::{
        Settings,
        offers::{OfferSettings, Offers, PriceSettings},
    },
};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct PaidSettings {
    url: SafeUrl,
    methods: Option<Vec<String>>,
    paths: Option<Vec<String>>,
    #[serde(default)]
    request_headers: Vec<Header>,
    #[serde(default)]
    response_headers: Vec<Header>,
    timeout: Option<Span>,
    key: Option<SecretName>,
    #[serde(default)]
    settle_first: bool,
    replay_for: Option<Span>,

    // Those of `PriceSettings`. Flattening it would cost the errors their lines.
    price: Option<String>,
    chain: Option<String>,
    pay_to: Option<Checked>,
    asset: Option<Checked>,
    #[serde(default)]
    offers: Vec<OfferSettings>,
    #[serde(default)]
    description: String,
    #[serde(default)]
    mime_type: String,
    body_version: Option<u8>,
}

pub(in crate::x402) struct Paid {
    pub(super) offers: Offers,
    /// Signs what the upstream is told of the payment.
    pub(super) key: Option<SecretName>,
    pub(super) settle_first: bool,
    pub(super) replay_for: Duration,
    url: SafeUrl,
    methods: Option<Vec<String>>,
    paths: Option<Vec<String>>,
    request_headers: Vec<Header>,
    response_headers: Vec<Header>,
    timeout: Span,
}

impl Paid {
    pub(in crate::x402) fn new(
        settings: PaidSettings,
        x402: &Settings,
        public_url: Option<&SafeUrl>,
    ) -> Result<Self, Invalid> {
        let PaidSettings {
            price,
            chain,
            pay_to,
            asset,
            offers,
            description,
            mime_type,
            body_version,
            ..
        } = settings;
        let price = PriceSettings {
            price,
            chain,
            pay_to,
            asset,
            offers,
            description,
            mime_type,
            body_version,
        };
        let paid = Self {
            offers: Offers::new(price, x402, public_url)?,
            key: settings.key,
            settle_first: settings.settle_first,
            replay_for: settings.replay_for.unwrap_or(Span::secs(600)).0,
            url: settings.url,
            methods: settings.methods,
            paths: settings.paths,
            request_headers: settings.request_headers,
            response_headers: settings.response_headers,
            timeout: settings.timeout.unwrap_or(Span::secs(15)),
        };
        ensure(paid.longest_run() <= Span::secs(25).0, "timeout", "must be at most 25s")?;
        paid.target().check().map(|()| paid)
    }

    pub(super) fn longest_run(&self) -> Duration {
        self.timeout.0
    }

    pub(super) fn target(&self) -> Target<'_> {
        Target {
            url: &self.url,
            methods: self.methods.as_deref(),
            paths: self.paths.as_deref(),
            request_headers: &self.request_headers,
            response_headers: &self.response_headers,
            timeout: Some(self.timeout),
        }
    }
}
