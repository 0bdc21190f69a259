//! The areas, wired to one deployment.

use std::sync::Arc;

use crate::{
    Config,
    auth::Auth,
    platform::{Deployment, Platform, required_variable},
    voucher::Vouchers,
    webhook::Inbox,
    x402::Facilitator,
};

/// Everything that the functions share. Build it once, before the first request: that makes no
/// network call.
pub struct App {
    pub(crate) auth: Auth,
    pub(crate) inbox: Inbox,
    pub(crate) vouchers: Vouchers,
    pub(crate) facilitator: Facilitator,
    /// The path of `public_url`, without a closing slash.
    pub(crate) base_path: String,
}

impl App {
    /// Wires the configured areas to the deployment's table and secrets.
    pub fn new(config: Config, deployment: Deployment) -> Self {
        let platform = Arc::new(Platform::new(deployment));
        let base_path = config.public_url().map_or("", |url| url.path().trim_end_matches('/'));
        Self {
            base_path: base_path.to_owned(),
            auth: Auth::new(Arc::clone(&platform), config.auth),
            inbox: Inbox::new(Arc::clone(&platform), config.webhooks),
            vouchers: Vouchers::new(Arc::clone(&platform), config.campaigns),
            facilitator: Facilitator::new(platform, config.x402),
        }
    }

    /// Loads the file that `COUNTERSIGN_CONFIG` names, for [`Deployment::from_env`].
    pub async fn from_env() -> Result<Self, Box<dyn std::error::Error + Send + Sync>> {
        let config = Config::load(required_variable("COUNTERSIGN_CONFIG")?)?;
        Ok(Self::new(config, Deployment::from_env().await?))
    }
}
