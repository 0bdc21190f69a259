//! The areas, wired to one deployment.

use std::{sync::Arc, time::Duration};

use crate::{
    Config,
    auth::Auth,
    contract::Contracts,
    journey::Journey,
    metastable::Metastable,
    platform::{
        Platform,
        clock::Time,
        deployment::{Deployment, required_variable},
        error::Error,
        evm::Chain,
        http::Origins,
        settings::Named,
    },
    voucher::{Vouchers, merkle::Rounds},
    webhook::Inbox,
    x402::Facilitator,
};

/// Everything that the functions share. Build it once, before the first request: that makes no
/// network call.
pub struct App {
    pub(crate) auth: Arc<Auth>,
    pub(crate) inbox: Arc<Inbox>,
    pub(crate) vouchers: Arc<Vouchers>,
    pub(crate) rounds: Rounds,
    pub(crate) facilitator: Arc<Facilitator>,
    pub(crate) journey: Journey,
    pub(crate) contracts: Contracts,
    pub(crate) metastable: Metastable,
    pub(crate) platform: Arc<Platform>,
    pub(crate) chains: Named<Arc<Chain>>,
    pub(crate) origins: Arc<Origins>,
    /// The path of `public_url`, without a closing slash.
    pub(crate) base_path: String,
}

impl App {
    /// Wires the configured areas to the deployment's table and secrets.
    pub fn new(config: Config, deployment: Deployment) -> Self {
        let platform = Arc::new(Platform::new(deployment));
        let base_path = config.public_url().map_or("", |url| url.path().trim_end_matches('/'));
        let (base_path, origins) = (base_path.to_owned(), Arc::new(config.origins));
        let auth = Arc::new(Auth::new(Arc::clone(&platform), config.auth, Arc::clone(&origins)));
        let inbox = Arc::new(Inbox::new(Arc::clone(&platform), config.webhooks));
        let vouchers = Arc::new(Vouchers::new(Arc::clone(&platform), config.campaigns));
        let facilitator = Arc::new(Facilitator::new(Arc::clone(&platform), config.x402));
        let journey = Journey {
            platform: Arc::clone(&platform),
            auth: Arc::clone(&auth),
            inbox: Arc::clone(&inbox),
            vouchers: Arc::clone(&vouchers),
            facilitator: Arc::clone(&facilitator),
            origins: Arc::clone(&origins),
            chains: config.chains.clone(),
            gates: config.gates,
            rules: config.rules,
        };
        let (rounds, chains) = (Rounds::new(Arc::clone(&platform), config.merkle), config.chains);
        Self {
            contracts: Contracts::new(Arc::clone(&platform), config.contracts),
            metastable: Metastable::new(Arc::clone(&platform), config.metastable),
            auth,
            inbox,
            vouchers,
            rounds,
            facilitator,
            journey,
            platform,
            chains,
            origins,
            base_path,
        }
    }

    /// Loads the file that `COUNTERSIGN_CONFIG` names, for [`Deployment::from_env`].
    pub async fn from_env() -> Result<Self, Box<dyn std::error::Error + Send + Sync>> {
        let config = Config::load(required_variable("COUNTERSIGN_CONFIG")?)?;
        Ok(Self::new(config, Deployment::from_env().await?))
    }

    /// Calls a configured upstream with an organization's access token, as the proxy does for an
    /// API key. The request's URI is a path below the upstream's `url`.
    ///
    /// It takes at most 28 seconds. Do not cancel it sooner: a renewal cut short can lose the
    /// organization's refresh token.
    ///
    /// ```no_run
    /// # async fn example(app: &countersign::App) -> Result<(), Box<dyn std::error::Error>> {
    /// let query = br#"{"query": "{ organization { name } }"}"#.to_vec();
    /// let request = http::Request::post("/").header("content-type", "application/json").body(query)?;
    /// let answer = app.call_upstream("core", "acme.riseact.site", request).await?;
    /// # Ok(()) }
    /// ```
    pub async fn call_upstream(
        &self,
        upstream: &str,
        organization: &str,
        request: http::Request<Vec<u8>>,
    ) -> Result<http::Response<Vec<u8>>, Error> {
        let deadline = Time::now() + Duration::from_secs(28);
        self.auth.call_for_organization(upstream, organization, request, deadline).await
    }
}
