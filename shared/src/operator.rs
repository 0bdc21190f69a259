//! What the `countersign` command is built on. It is not part of the library's stable interface.

use serde_json::Value;

use crate::{
    App, Config, Deployment, Error,
    platform::{
        Platform,
        error::Code,
        settings::{SafeUrl, refer},
    },
    webhook,
};
pub use crate::{
    auth::{Holder, LoginSummary, Logins},
    platform::{
        api_keys::{ApiKey, ApiKeys, Scope},
        clock::Time,
        crypto::random_token,
        evm::{SigningKey, value as evm_value},
        json::parse_object,
        telemetry::init_logging,
        text::{NotText, decode as decode_text},
    },
    voucher::{
        SignerCheck,
        merkle::{Entry, Publication, Tree},
        sign_offline,
    },
    webhook::{EventSummary, Events, Status},
};

/// An operator's access to a deployment.
pub struct Operator(Platform);

impl Operator {
    pub fn new(deployment: Deployment) -> Self {
        Self(Platform::new(deployment))
    }

    pub fn api_keys(&self) -> ApiKeys<'_> {
        ApiKeys(&self.0.table)
    }

    /// Returns how many keys the secret now holds.
    pub async fn rotate_sealing_key(&self) -> Result<usize, Error> {
        self.0.sealer().rotate().await
    }
}

pub fn logins(app: &App) -> Logins<'_> {
    Logins(&app.auth)
}

pub fn events(app: &App) -> Events<'_> {
    Events::new(&app.inbox, &app.journey)
}

/// The URLs of the queues that events are forwarded to.
pub fn queues(config: &Config) -> Vec<String> {
    config.webhooks.queues().map(str::to_owned).collect()
}

/// What keeps `text` from being the secret `name`. It completes "the secret …".
pub fn fault_in_secret(
    config: &Config,
    purpose: &str,
    name: &str,
    text: &str,
) -> Option<&'static str> {
    match purpose {
        "voucher" | "relayer" => SigningKey::parse(text)
            .is_none()
            .then_some("must be a private key: 0x and 64 hex digits"),
        "webhook" => config.webhooks.fault_in_key(name, text),
        "forward" => webhook::sign(text, "", "", &[])
            .is_none()
            .then_some("must be `whsec_` followed by base64"),
        "rpc" => SafeUrl::try_from(text.to_owned()).err(),
        _ => None,
    }
}

pub fn chain_id(config: &Config, name: &str) -> Result<u64, Error> {
    let chain = refer(&config.chains, "chain", name);
    chain
        .map(|chain| chain.id)
        .map_err(|invalid| Code::NotFound.with(format!("the chain {}", invalid.fault)))
}

pub fn campaigns_on(app: &App, chain_id: u64) -> Vec<&str> {
    app.vouchers.campaigns_on(chain_id)
}

pub async fn check_signer(app: &App, campaign: &str) -> Result<SignerCheck, Error> {
    app.vouchers.check_signer(campaign).await
}

/// One page of vouchers, and the cursor for the next.
pub async fn vouchers(
    app: &App,
    campaign: Option<&str>,
    wallet: Option<&str>,
    cursor: Option<&str>,
) -> Result<(Vec<Value>, Option<String>), Error> {
    app.vouchers.page(campaign, wallet, 100, cursor).await.map(|page| (page.records, page.next))
}

pub async fn publish_round(
    app: &App,
    publication: Publication<'_>,
    progress: impl FnMut(usize, usize),
) -> Result<Value, Error> {
    app.rounds.publish(publication, progress).await
}
