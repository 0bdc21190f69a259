//! Reads configured contracts and prepares their transactions, led by their ABIs. Wallets sign.
//! Only the relay, which is opt-in, spends gas of ours.

mod calls;
mod interface;
mod kinds;
mod receipt;
mod relay;
mod revert;
mod settings;
mod subgraph;

use std::sync::Arc;

pub(crate) use self::settings::{Contract, ContractSettings};
use crate::platform::{
    Platform,
    api_keys::Presented,
    error::{Code, Result},
    http::Request,
    settings::{Named, find},
};

pub(crate) struct Contracts {
    platform: Arc<Platform>,
    contracts: Named<Contract>,
}

impl Contracts {
    pub(crate) fn new(platform: Arc<Platform>, contracts: Named<Contract>) -> Self {
        Self { platform, contracts }
    }

    /// The contract that the route names, once the caller has shown any key that it requires.
    async fn admit(&self, request: &Request) -> Result<&Contract> {
        let contract =
            find(&self.contracts, request.param("name"), "contract", Code::UnknownContract)?;
        if contract.require_api_key {
            self.check_api_key(request).await?;
        }
        Ok(contract)
    }

    async fn check_api_key(&self, request: &Request) -> Result<()> {
        let key = Presented::by(request)?;
        key.check(&self.platform.table, "contract", request.param("name")).await.map(drop)
    }
}
