//! What a whole collateral coin is worth in meta coins.

use std::collections::BTreeMap;

use alloy_primitives::{Bytes, U256};

use super::{
    Live,
    ids::CoinType,
    quote::{SCALE, ratio},
    settings::{Pricing, VaultSettings},
    state::State,
    sui::RawId,
};
use crate::platform::error::{Code, Error, Result};

pub(super) struct Rates {
    pub(super) by_coin: BTreeMap<CoinType, Rate>,
    /// In the unit of the coins' prices.
    pub(super) meta_price: U256,
    /// What puts Pyth's prices on the chain.
    pub(super) update: Option<Bytes>,
}

#[derive(Clone, Copy)]
pub(super) struct Rate {
    pub(super) rate: u128,
    /// In dollars if it is Pyth's, and in SUI if the registry's.
    pub(super) price: U256,
}

impl Rates {
    pub(super) fn of(&self, coin: &CoinType) -> Result<Rate> {
        self.by_coin.get(coin).copied().ok_or_else(unpriced)
    }
}

impl Live<'_> {
    /// Of the one coin, or else of all that have a price.
    pub(super) async fn rates(
        self,
        vault: &VaultSettings,
        state: &State,
        only: Option<&CoinType>,
    ) -> Result<Rates> {
        let (prices, [times, over], update) = match (vault.pricing, &self.settings.pyth) {
            (Pricing::Pyth, Some(pyth)) => {
                let wanted =
                    || vault.feeds.iter().filter(|(coin, _)| only.is_none_or(|only| only == *coin));
                wanted().next().ok_or_else(unpriced)?;
                let feeds: Vec<_> = wanted().map(|(_, feed)| *feed).chain(vault.base).collect();
                let prices = pyth.prices(self.platform, &feeds).await?;
                let base = vault.base.and(prices.usd.last().copied()).unwrap_or(U256::from(SCALE));
                let by_coin = wanted().map(|(coin, _)| coin.clone()).zip(prices.usd).collect();
                (by_coin, [U256::from(SCALE), base], Some(prices.update))
            }
            _ => {
                let in_sui = self.staking_rates().await?;
                let worth = state.coins.iter().filter_map(|(coin, (held, _))| {
                    Some(ratio(U256::from(held.balance), *in_sui.get(coin)?, U256::from(SCALE)))
                });
                let worth = worth.fold(U256::ZERO, U256::saturating_add);
                (
                    in_sui,
                    [
                        ratio(U256::from(state.vault.supply), U256::from(SCALE), worth),
                        U256::from(SCALE),
                    ],
                    None,
                )
            }
        };
        let by_coin = prices.into_iter().map(|(coin, price): (CoinType, U256)| {
            let rate = u128::try_from(ratio(price, times, over)).ok().filter(|rate| *rate > 0);
            let rate =
                rate.ok_or_else(|| Code::PriceUnavailable.with("the vault's state gives no rate"))?;
            Ok((coin, Rate { rate, price }))
        });
        Ok(Rates {
            by_coin: by_coin.collect::<Result<_>>()?,
            meta_price: ratio(over, U256::from(SCALE), times),
            update,
        })
    }

    async fn staking_rates(self) -> Result<BTreeMap<CoinType, U256>> {
        let registry = self.settings.registry.ok_or_else(unpriced)?;
        let (_id, table, _types): (RawId, _, Vec<String>) = self.contents(registry).await?;
        Ok(self
            .entries::<u128>(table)
            .await?
            .into_iter()
            .map(|(coin, rate)| (coin, U256::from(rate)))
            .collect())
    }
}

fn unpriced() -> Error {
    Error::bad_field("coin", "has no feed in the configuration, or no rate in the registry")
}
