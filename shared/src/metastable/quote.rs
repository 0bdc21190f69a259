//! The vault's arithmetic. Every division rounds down, as the contract's does.

use alloy_primitives::U256;

use crate::platform::error::{Code, Error, Result};

/// A rate of one to one, and a fee of 100%.
pub(super) const SCALE: u64 = 1_000_000_000_000_000_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Mint,
    Burn,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Vault {
    pub(super) supply: u64,
    pub(super) meta_decimals: u8,
    pub(super) total_priorities: u64,
    pub(super) yield_bearing: bool,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Collateral {
    pub(super) balance: u64,
    pub(super) deposit_cap: u64,
    pub(super) priority: u64,
    pub(super) min_fee: u64,
    pub(super) max_fee: u64,
    pub(super) decimals: u8,
}

/// One collateral of one vault, at one rate.
#[derive(Debug, Clone, Copy)]
pub(super) struct Market {
    pub(super) vault: Vault,
    pub(super) coin: Collateral,
    /// What a whole collateral coin is worth in meta coins.
    pub(super) rate: u128,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Quote {
    pub(super) amount_in: u64,
    pub(super) amount_out: u64,
    pub(super) fee: u64,
    pub(super) fee_rate: u64,
}

impl Collateral {
    pub(super) fn max_deposit(&self) -> u64 {
        self.deposit_cap.saturating_sub(self.balance)
    }
}

impl Market {
    pub(super) fn by_amount_in(&self, side: Side, amount_in: u64) -> Result<Quote> {
        let quote = match side {
            Side::Mint => self.mint(amount_in)?,
            Side::Burn => self.burn(amount_in)?,
        };
        let nothing = || Error::bad_field("amount_in", "is too small to yield anything");
        Some(quote).filter(|quote| quote.amount_out > 0).ok_or_else(nothing)
    }

    /// It never delivers less than `wanted`.
    pub(super) fn by_amount_out(&self, side: Side, wanted: u64) -> Result<Quote> {
        if wanted == 0 {
            return Err(Error::bad_field("amount_out", "must be above 0"));
        }
        let amount_in = match side {
            Side::Mint => least(u64::MAX, |amount| self.minted(amount) >= U256::from(wanted)),
            Side::Burn => {
                let enough = |amount| self.burn(amount).is_ok_and(|it| it.amount_out >= wanted);
                least(self.best_burn(), enough)
            }
        };
        let quote =
            self.by_amount_in(side, amount_in).ok().filter(|quote| quote.amount_out >= wanted);
        quote.ok_or_else(|| if side == Side::Mint { self.over_cap() } else { self.drained() })
    }

    pub(super) fn max_withdrawal(&self) -> u64 {
        self.burn(self.best_burn()).map_or(0, |quote| quote.amount_out)
    }

    fn mint(&self, amount_in: u64) -> Result<Quote> {
        let minted = u64::try_from(self.minted(amount_in)).ok();
        let fits = |minted: &u64| self.vault.supply.checked_add(*minted).is_some();
        let amount_out = minted.filter(|it| fits(it) && amount_in <= self.coin.max_deposit());
        Ok(Quote {
            amount_in,
            amount_out: amount_out.ok_or_else(|| self.over_cap())?,
            fee: 0,
            fee_rate: 0,
        })
    }

    fn burn(&self, amount_in: u64) -> Result<Quote> {
        let Collateral { balance, min_fee, max_fee, .. } = self.coin;
        let gross = u64::try_from(self.gross(amount_in)).ok();
        let gross = gross.filter(|gross| *gross <= balance && amount_in <= self.vault.supply);
        let gross = gross
            .ok_or_else(|| Code::InsufficientLiquidity.with("the vault does not hold that much"))?;
        let (end, target) = (U256::from(balance - gross), self.target());
        let fee_rate = match end >= target {
            true => min_fee,
            false => {
                max_fee
                    - ratio(U256::from(max_fee.saturating_sub(min_fee)), end, target).to::<u64>()
            }
        };
        let fee = ratio(U256::from(gross), U256::from(fee_rate), U256::from(SCALE))
            .saturating_to::<u64>();
        Ok(Quote { amount_in, amount_out: gross.saturating_sub(fee), fee, fee_rate })
    }

    /// The burn that yields the most. With a steep fee it is not the largest one.
    fn best_burn(&self) -> u64 {
        let Collateral { balance, min_fee, max_fee, .. } = self.coin;
        let (balance, target) = (U256::from(balance), self.target());
        // Below the target the yield is a parabola in the gross amount, and this is its top.
        let (kept, band) = (SCALE.saturating_sub(max_fee), max_fee.saturating_sub(min_fee));
        let top =
            ratio(target, U256::from(kept), U256::from(band)).saturating_add(balance) >> 1_usize;
        let gross = top.clamp(balance.saturating_sub(target), balance);
        let too_much = least(self.vault.supply, |amount| self.gross(amount) > gross);
        if self.gross(too_much) > gross { too_much.saturating_sub(1) } else { too_much }
    }

    /// Unless the vault bears yield, it takes a coin at no more than par and gives it at no less.
    fn minted(&self, amount: u64) -> U256 {
        let rate = if self.vault.yield_bearing { self.rate } else { self.rate.min(SCALE.into()) };
        convert(
            U256::from(amount),
            (rate, SCALE.into()),
            self.coin.decimals,
            self.vault.meta_decimals,
        )
    }

    fn gross(&self, amount: u64) -> U256 {
        let rate = if self.vault.yield_bearing { self.rate } else { self.rate.max(SCALE.into()) };
        convert(
            U256::from(amount),
            (SCALE.into(), rate),
            self.vault.meta_decimals,
            self.coin.decimals,
        )
    }

    /// How much of the coin the vault would like to hold.
    fn target(&self) -> U256 {
        let Vault { supply, total_priorities, meta_decimals, .. } = self.vault;
        let share = ratio(
            U256::from(supply),
            U256::from(self.coin.priority),
            U256::from(total_priorities.max(1)),
        );
        convert(share, (SCALE.into(), self.rate), meta_decimals, self.coin.decimals)
    }

    fn over_cap(&self) -> Error {
        let room = self.coin.max_deposit().to_string();
        Code::CapExceeded
            .with("the vault cannot take that much of this coin")
            .member("max_deposit", room)
    }

    fn drained(&self) -> Error {
        let most = self.max_withdrawal().to_string();
        Code::InsufficientLiquidity
            .with("the vault does not hold that much")
            .member("max_withdrawal", most)
    }
}

/// `amount · times / over`. What overflows comes out as the largest number, which no check passes.
pub(super) fn ratio(amount: U256, times: U256, over: U256) -> U256 {
    amount.checked_mul(times).and_then(|product| product.checked_div(over)).unwrap_or(U256::MAX)
}

/// Decimals are added before dividing, and dropped after it.
fn convert(amount: U256, (times, over): (u128, u128), from: u8, to: u8) -> U256 {
    let (times, over) = (U256::from(times), U256::from(over));
    let shift = U256::from(10).saturating_pow(U256::from(from.abs_diff(to)));
    if to > from {
        ratio(amount.saturating_mul(shift), times, over)
    } else {
        ratio(amount, times, over) / shift
    }
}

/// The least amount up to `most` that is `enough`, or else `most`.
fn least(most: u64, enough: impl Fn(u64) -> bool) -> u64 {
    let (mut low, mut high) = (0, most);
    while low < high {
        let middle = low.midpoint(high);
        (low, high) = if enough(middle) { (low, middle) } else { (middle + 1, high) };
    }
    high
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    /// Of every magnitude, the largest included.
    fn amount() -> impl Strategy<Value = u64> {
        prop_oneof![
            (any::<u64>(), 0..64u32).prop_map(|(bits, shift)| bits >> shift),
            Just(u64::MAX)
        ]
    }

    prop_compose! {
        fn market(rates: impl Strategy<Value = u128>, decimals: std::ops::Range<u8>)(
            [supply, balance, deposit_cap, priority, others] in [(); 5].map(|()| amount()),
            fees in [0..=SCALE, 0..=SCALE],
            [meta_decimals, decimals] in [decimals.clone(), decimals],
            yield_bearing: bool,
            rate in rates,
        ) -> Market {
            let (min_fee, max_fee) = (fees[0].min(fees[1]), fees[0].max(fees[1]));
            let vault = Vault { supply, meta_decimals, total_priorities: priority.saturating_add(others), yield_bearing };
            Market { vault, coin: Collateral { balance, deposit_cap, priority, min_fee, max_fee, decimals }, rate }
        }
    }

    fn usual() -> impl Strategy<Value = Market> {
        market(u128::from(SCALE / 4)..u128::from(SCALE) * 4, 5..10)
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn the_fee_stays_in_its_band_and_nothing_overflows(market in market(1..=u128::MAX, 0..255), amount in amount()) {
            for side in [Side::Mint, Side::Burn] {
                for quote in [market.by_amount_in(side, amount), market.by_amount_out(side, amount)].into_iter().flatten() {
                    let Collateral { min_fee, max_fee, balance, .. } = market.coin;
                    prop_assert!(side == Side::Mint || (min_fee..=max_fee).contains(&quote.fee_rate));
                    prop_assert!(side == Side::Mint || quote.amount_out + quote.fee <= balance);
                }
            }
        }

        #[test]
        fn an_inverse_quote_is_enough_and_a_unit_less_is_not(market in usual(), part in 1..=1000u128) {
            let most_minted = market.by_amount_in(Side::Mint, market.coin.max_deposit()).map_or(0, |it| it.amount_out);
            for (side, most) in [(Side::Mint, most_minted), (Side::Burn, market.max_withdrawal())] {
                let wanted = (u128::from(most) * part / 1000) as u64;
                if wanted > 0 {
                    let quote = market.by_amount_out(side, wanted).unwrap();
                    prop_assert_eq!(market.by_amount_in(side, quote.amount_in).unwrap(), quote);
                    let less = market.by_amount_in(side, quote.amount_in - 1).map_or(0, |it| it.amount_out);
                    prop_assert!(less < wanted && wanted <= quote.amount_out);
                }
            }
        }
    }
}
