//! `[metastable]`

use std::collections::BTreeMap;

use serde::Deserialize;

use super::ids::{CoinType, Id};
use crate::platform::{
    http::Endpoint,
    settings::{Invalid, Named, SafeUrl, SecretName, Span, ensure},
};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Settings {
    pub(super) graphql_url: Endpoint,
    /// The vault package to call, which is its latest version.
    pub(super) package: Id,
    pub(super) version_object: Id,
    /// Of staking rates.
    pub(super) registry: Option<Id>,
    pub(super) pyth: Option<Pyth>,
    pub(super) vaults: Named<VaultSettings>,
    pub(super) gas_budget: Option<u64>,
    #[serde(default)]
    pub(super) require_api_key: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Pyth {
    pub(super) hermes_url: SafeUrl,
    pub(super) key: SecretName,
    pub(super) package: Id,
    /// The package that types are named by, if `package` is an upgrade of it.
    pub(super) original_package: Option<Id>,
    pub(super) state: Id,
    pub(super) wormhole_package: Id,
    pub(super) wormhole_state: Id,
    pub(super) max_age: Option<Span>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct VaultSettings {
    pub(super) meta_coin: CoinType,
    pub(super) object: Id,
    pub(super) pricing: Pricing,
    pub(super) integration: Integration,
    /// The feed of what the meta coin stands for, if that is not the dollar.
    pub(super) base: Option<Feed>,
    #[serde(default)]
    pub(super) feeds: BTreeMap<CoinType, Feed>,
    /// For staked coins, each of which has a package of its own.
    #[serde(default)]
    pub(super) integrations: BTreeMap<CoinType, Integration>,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Pricing {
    Pyth,
    Registry,
}

/// What vouches for a rate to the vault.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Integration {
    pub(super) package: Id,
    pub(super) object: Id,
    pub(super) module: Option<String>,
    /// Shared objects that its calls take after the registry.
    #[serde(default)]
    pub(super) arguments: Vec<Id>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Feed {
    pub(super) id: Id,
    /// Its `PriceInfoObject`.
    pub(super) object: Id,
}

impl Settings {
    pub(crate) fn checked(self) -> Result<Self, Invalid> {
        for (name, vault) in &self.vaults {
            let key = format!("metastable.vaults.{name}.pricing");
            if vault.pricing == Pricing::Pyth {
                ensure(self.pyth.is_some(), &key, "needs `[metastable.pyth]`")?;
                ensure(!vault.feeds.is_empty(), &key, "needs the vault's `feeds`")?;
            } else {
                ensure(self.registry.is_some(), &key, "needs `metastable.registry`")?;
                ensure(
                    vault.feeds.is_empty() && vault.base.is_none(),
                    &key,
                    "takes no `feeds` or `base`",
                )?;
            }
        }
        Ok(self)
    }
}
