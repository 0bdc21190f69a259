//! Keeps each key's queue moving when nobody is waiting on it.

use std::time::Duration;

use alloy_primitives::{Bytes, U64, U128, U256};

use super::{
    Relayer, balance, count,
    records::{Fees, NextNonce, Slot},
};
use crate::platform::{
    error::Result,
    evm::{SigningKey, Transaction},
    settings::SecretName,
    telemetry,
};

/// How long a transaction may wait before its fees are raised.
const PATIENCE: Duration = Duration::from_secs(45);

/// Enough for an empty transaction, also where layer 1's data is charged as gas.
const FILLER_GAS: u64 = 100_000;

impl Relayer<'_> {
    /// One key's trouble does not keep the others from their turn.
    pub(crate) async fn tend(&self) -> Result<()> {
        let mut outcome = Ok(());
        for name in &self.chain.relaying.keys {
            outcome = self.tend_key(name).await.and(outcome);
        }
        outcome
    }

    async fn tend_key(&self, name: &SecretName) -> Result<()> {
        let (table, key) = (&self.platform.table, self.key(name).await?);
        let (from, [price, tip]) = (key.address(), Fees::queries());
        let queries = [price, tip, count(from, "latest"), balance(from)];
        let [price, tip, mined, funds] = self.chain.ask(self.platform, queries).await?;
        let funds = funds.value::<U256>()?;
        let is_low = funds < self.chain.relaying.low_balance;
        telemetry::metric(
            "RelayerLowBalance",
            is_low.into(),
            &format!("{from} on chain {}", self.chain.id),
        );

        let cap = U128::from(self.chain.relaying.max_fee_per_gas);
        let going = Fees::within(price.value::<U128>()?.min(cap), tip.value()?, cap.to())?;
        let mined = mined.value::<U64>()?.to::<u64>();
        let next = table.get::<NextNonce>(&NextNonce::key(self.chain.id, from)).await?;
        let waiting = mined..next.map_or(0, |it| it.next).min(mined.saturating_add(100));
        let mut stored = self.slots(from, waiting.clone()).await?.into_iter().peekable();
        let mut raws = Vec::new();
        for nonce in waiting {
            raws.extend(match stored.next_if(|slot| slot.nonce == nonce) {
                Some(slot) => Some(self.hurry(&key, slot, going, cap, funds).await?),
                None => self.fill(&key, nonce, going).await?,
            });
        }
        self.broadcast(&raws).await;
        Ok(())
    }

    /// The version to broadcast: one with higher fees if it has waited long and the cap allows.
    async fn hurry(
        &self,
        key: &SigningKey,
        slot: Slot,
        going: Fees,
        cap: U128,
        funds: U256,
    ) -> Result<Bytes> {
        // Far above the going price, or beyond the key's means, higher fees only make it harder to mine.
        let cap = cap.min(going.max_fee.saturating_mul(U128::from(4)));
        let is_of_use =
            |fees: &Fees| slot.signed_at.elapsed() > PATIENCE && fees.cost_of(slot.gas) <= funds;
        let Some(fees) = raised(slot.fees, going, cap).filter(is_of_use) else {
            return Ok(slot.raw);
        };
        let (faster, write) = slot.resign(key, fees)?;
        Ok(if self.platform.table.commit([write]).await?.is_done() { faster.raw } else { slot.raw })
    }

    /// A nonce with no transaction of ours, as when an outside one was dropped, blocks all after it.
    async fn fill(&self, key: &SigningKey, nonce: u64, fees: Fees) -> Result<Option<Bytes>> {
        let nothing = Transaction::raw(key.address(), Bytes::new());
        let slot = Slot::sign(key, self.chain.id, nonce, &nothing, FILLER_GAS, fees)?;
        Ok(self.platform.table.commit([slot.create()]).await?.is_done().then_some(slot.raw))
    }
}

/// Nodes replace a transaction only for a tenth more of both fees. `None` if the cap leaves no room.
fn raised(old: Fees, going: Fees, cap: U128) -> Option<Fees> {
    let least = Fees { max_fee: an_eighth_more(old.max_fee), tip: an_eighth_more(old.tip) };
    let max_fee = least.max_fee.max(going.max_fee).min(cap);
    let tip = least.tip.max(going.tip).min(max_fee);
    (max_fee >= least.max_fee && tip >= least.tip).then_some(Fees { max_fee, tip })
}

fn an_eighth_more(fee: U128) -> U128 {
    fee.saturating_add(fee / U128::from(8)).saturating_add(U128::ONE)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn raised_fees_replace_the_old_and_keep_under_the_cap(numbers: [u16; 5]) {
            let [a, b, c, d, cap] = numbers.map(U128::from);
            let fees = |one: U128, other| Fees { max_fee: one.max(other), tip: one.min(other) };
            let old = fees(a, b);
            let new = raised(old, fees(c, d), cap);
            prop_assert!(new.is_some() || cap <= old.max_fee * U128::from(2));
            if let Some(new) = new {
                let [ten, eleven] = [10, 11].map(U128::from);
                prop_assert!(new.tip <= new.max_fee && new.max_fee <= cap);
                prop_assert!(new.max_fee * ten > old.max_fee * eleven && new.tip * ten > old.tip * eleven);
            }
        }
    }
}
