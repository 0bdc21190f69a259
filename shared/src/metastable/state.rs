//! A vault as it stands on Sui.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::{
    Live,
    ids::{CoinType, Id},
    quote::{Collateral, Vault},
    settings::VaultSettings,
    sui::RawId,
};
use crate::platform::error::{Error, Result};

pub(super) struct State {
    pub(super) vault: Vault,
    /// Each with the one integration that may give its rate.
    pub(super) coins: BTreeMap<CoinType, (Collateral, Id)>,
}

/// An id and a number of entries.
type Bag = (RawId, u64);

// BCS has no names, so these list every field in its order.
#[derive(Deserialize)]
struct StoredVault {
    _id: RawId,
    supply: u64,
    meta_decimals: u8,
    _assistant: RawId,
    metadata: Bag,
    total_priorities: u64,
    _funds: Bag,
    _fees: Bag,
}

#[derive(Deserialize)]
struct Metadata {
    _id: RawId,
    _vault: RawId,
    deposit_cap: u64,
    balance: u64,
    integration: RawId,
    priority: u64,
    min_fee: u64,
    max_fee: u64,
    _flash_loan_fee: u64,
    decimals: u8,
}

impl Live<'_> {
    pub(super) async fn state(self, settings: &VaultSettings) -> Result<State> {
        let (stored, yield_bearing): (StoredVault, _) = tokio::try_join!(
            self.contents(settings.object),
            self.has_field(settings.object, "::vault::IsYieldBearingKey"),
        )?;
        let coins = self.entries(stored.metadata).await?.into_iter().map(|(coin, metadata)| {
            let Metadata {
                balance,
                deposit_cap,
                priority,
                min_fee,
                max_fee,
                decimals,
                integration,
                ..
            } = metadata;
            (
                coin,
                (
                    Collateral { balance, deposit_cap, priority, min_fee, max_fee, decimals },
                    Id(integration.into()),
                ),
            )
        });
        let StoredVault { supply, meta_decimals, total_priorities, .. } = stored;
        Ok(State {
            vault: Vault { supply, meta_decimals, total_priorities, yield_bearing },
            coins: coins.collect(),
        })
    }
}

impl State {
    pub(super) fn coin(&self, coin: &CoinType) -> Result<(Collateral, Id)> {
        self.coins
            .get(coin)
            .copied()
            .ok_or_else(|| Error::bad_field("coin", "is not one that the vault takes"))
    }
}
