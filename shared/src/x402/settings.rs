//! `[x402]`

use std::{
    sync::{Arc, atomic::AtomicBool},
    time::Duration,
};

use alloy_primitives::{Address, U256};
use serde::Deserialize;

use super::{
    networks,
    paywall::{Paid, PaidSettings},
};
use crate::platform::{
    evm::{
        Chain, ChainSettings,
        value::{Amount, Checked},
    },
    settings::{Invalid, Named, SafeUrl, SecretName, Several, Span, check_each, ensure, refer},
    text,
};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct X402Settings {
    chains: Vec<String>,
    pay_to: Vec<Checked>,
    #[serde(default)]
    assets: Vec<AssetSettings>,
    relayer: Option<Several<SecretName>>,
    min_amount: Option<Amount>,
    gas_ceiling: Option<u64>,
    #[serde(default)]
    require_api_key: bool,
    wait_for_receipt: Option<Span>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct AssetSettings {
    chain: String,
    address: Checked,
    name: Option<String>,
    version: Option<String>,
    decimals: Option<u8>,
    min_amount: Option<Amount>,
}

/// The area's configuration, checked. Without `[x402]` it serves no network.
#[derive(Default)]
pub(crate) struct Settings {
    pub(super) networks: Vec<Network>,
    pub(super) pay_to: Vec<Address>,
    pub(super) gas_ceiling: u64,
    pub(super) require_api_key: bool,
    pub(super) wait_for_receipt: Duration,
    pub(super) paid: Named<Paid>,
}

pub(super) struct Network {
    /// Its name in the configuration.
    pub(super) name: String,
    pub(super) chain: Arc<Chain>,
    pub(super) assets: Vec<Asset>,
}

pub(super) struct Asset {
    pub(super) address: Address,
    /// Its EIP-712 name and version. Like `decimals`, they are needed only to put a price in it.
    pub(super) domain: Option<(String, String)>,
    pub(super) decimals: Option<u8>,
    pub(super) min_amount: U256,
    /// Whether this instance has seen its code, which then need not be asked for again.
    pub(super) deployed: AtomicBool,
}

impl X402Settings {
    /// Gives `relayer` to those of our chains that name none of their own.
    pub(crate) fn lend_relayer(&self, chains: &mut Named<ChainSettings>) {
        let ours =
            chains.iter_mut().filter(|(name, _)| self.chains.iter().any(|it| **it == ***name));
        for (_, chain) in ours {
            chain.relayer = chain.relayer.take().or_else(|| self.relayer.clone());
        }
    }

    fn network(&self, name: &str, chain: Arc<Chain>) -> Result<Network, Invalid> {
        let usdc = networks::usdc(chain.id);
        let asset = |address, listed: Option<&AssetSettings>| {
            let built_in = usdc.filter(|usdc| usdc.address == address);
            let domain = listed.and_then(|it| it.name.clone().zip(it.version.clone()));
            let min_amount = listed.and_then(|it| it.min_amount).or(self.min_amount);
            Asset {
                address,
                domain: domain
                    .or_else(|| built_in.map(|usdc| (usdc.name.to_owned(), "2".to_owned()))),
                decimals: listed.and_then(|it| it.decimals).or(built_in.map(|_| 6)),
                min_amount: min_amount.map_or(U256::ZERO, |amount| amount.0),
                deployed: AtomicBool::new(false),
            }
        };
        let listed = self.assets.iter().filter(|asset| asset.chain == name);
        let mut assets: Vec<_> = listed.map(|it| asset(it.address.0, Some(it))).collect();
        if assets.is_empty() {
            let fault = format!("{} has no built-in USDC; add [[x402.assets]]", text::quoted(name));
            assets.push(asset(usdc.ok_or_else(|| Invalid::at("chains", fault))?.address, None));
        }
        Ok(Network { name: name.to_owned(), chain, assets })
    }

    fn check(self, chains: &Named<Arc<Chain>>) -> Result<Settings, Invalid> {
        ensure(!self.chains.is_empty(), "chains", "must name at least one chain")?;
        ensure(!self.pay_to.is_empty(), "pay_to", "must list at least one payee")?;
        let served = |asset: &AssetSettings| self.chains.contains(&asset.chain);
        ensure(self.assets.iter().all(served), "assets", "names a chain that is not in `chains`")?;
        let mut networks: Vec<Network> = Vec::new();
        for name in &self.chains {
            let chain = Arc::clone(refer(chains, "chains", name)?);
            let repeated = networks.iter().any(|network| network.chain.id == chain.id);
            ensure(!repeated, "chains", "names two chains with one id")?;
            networks.push(self.network(name, chain)?);
        }
        Ok(Settings {
            networks,
            pay_to: self.pay_to.iter().map(|payee| payee.0).collect(),
            gas_ceiling: self.gas_ceiling.unwrap_or(400_000),
            require_api_key: self.require_api_key,
            wait_for_receipt: self.wait_for_receipt.unwrap_or(Span::secs(24)).0,
            paid: Named::new(),
        })
    }
}

impl Settings {
    pub(crate) fn new(
        settings: Option<X402Settings>,
        paid: Named<PaidSettings>,
        chains: &Named<Arc<Chain>>,
        public_url: Option<&SafeUrl>,
    ) -> Result<Self, Invalid> {
        let checked = settings.map(|settings| settings.check(chains)).transpose();
        let settings = checked.map_err(|invalid| invalid.within("x402"))?.unwrap_or_default();
        let paid = check_each("paid", paid, |_, route| Paid::new(route, &settings, public_url))?;
        Ok(Self { paid, ..settings })
    }

    pub(super) fn network(&self, chain_id: u64) -> Option<&Network> {
        self.networks.iter().find(|network| network.chain.id == chain_id)
    }
}
