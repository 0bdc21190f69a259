//! `[x402]`

use std::sync::{Arc, atomic::AtomicBool};

use alloy_primitives::Address;
use serde::Deserialize;

use super::networks;
use crate::platform::{
    evm::{Chain, value::Checked},
    settings::{Invalid, Named, ensure, refer},
    text,
};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct X402Settings {
    chains: Vec<String>,
    pay_to: Vec<Checked>,
    #[serde(default)]
    assets: Vec<AssetSettings>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct AssetSettings {
    chain: String,
    address: Checked,
}

/// The area's configuration, checked. Without `[x402]` it serves no network.
#[derive(Default)]
pub(crate) struct Settings {
    pub(super) networks: Vec<Network>,
    pub(super) pay_to: Vec<Address>,
}

pub(super) struct Network {
    pub(super) chain: Arc<Chain>,
    pub(super) assets: Vec<Asset>,
}

pub(super) struct Asset {
    pub(super) address: Address,
    /// Whether this instance has seen its code, which then need not be asked for again.
    pub(super) deployed: AtomicBool,
}

impl Settings {
    pub(crate) fn new(settings: X402Settings, chains: &Named<Arc<Chain>>) -> Result<Self, Invalid> {
        ensure(!settings.chains.is_empty(), "chains", "must name at least one chain")?;
        ensure(!settings.pay_to.is_empty(), "pay_to", "must list at least one payee")?;
        let served = |asset: &AssetSettings| settings.chains.contains(&asset.chain);
        ensure(
            settings.assets.iter().all(served),
            "assets",
            "names a chain that is not in `chains`",
        )?;
        let mut networks: Vec<Network> = Vec::new();
        for name in &settings.chains {
            let chain = Arc::clone(refer(chains, "chains", name)?);
            let repeated = networks.iter().any(|network| network.chain.id == chain.id);
            ensure(!repeated, "chains", "names two chains with one id")?;
            let listed = settings.assets.iter().filter(|asset| asset.chain == *name);
            let mut addresses: Vec<_> = listed.map(|asset| asset.address.0).collect();
            if addresses.is_empty() {
                addresses.push(networks::usdc(chain.id).ok_or_else(|| {
                    let name = text::quoted(name);
                    Invalid::at(
                        "chains",
                        format!("{name} has no built-in USDC; add [[x402.assets]]"),
                    )
                })?);
            }
            let asset = |address| Asset { address, deployed: AtomicBool::new(false) };
            networks.push(Network { chain, assets: addresses.into_iter().map(asset).collect() });
        }
        Ok(Self { networks, pay_to: settings.pay_to.iter().map(|payee| payee.0).collect() })
    }

    pub(super) fn network(&self, name: &str) -> Option<&Network> {
        let id = networks::chain_id(name)?;
        self.networks.iter().find(|network| network.chain.id == id)
    }
}
