//! What the `countersign` command is built on. It is not part of the library's stable interface.

use crate::{
    App, Error,
    platform::{Deployment, Platform},
};
pub use crate::{
    auth::{Holder, LoginSummary, Logins},
    platform::{
        api_keys::{ApiKey, ApiKeys, Scope},
        clock::Time,
        crypto::random_token,
        evm::SigningKey,
        json::parse_object,
        telemetry::init_logging,
        text::{NotText, decode as decode_text},
    },
    voucher::sign_offline,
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
