//! Sends transactions from our own keys, for any number of instances at once.
//!
//! A nonce is taken in the same write that stores the signed transaction, and only then is it
//! broadcast. So a nonce is never taken without a transaction for it, and whoever finds the chain
//! waiting for one can send it.

mod records;
mod tend;

use std::{hash::Hasher, time::Duration};

use alloy_primitives::{Address, B256, Bytes, U64, U128, U256};
use serde::{Deserialize, Serialize};
use serde_json::json;

use self::records::{Fees, NextNonce, Slot};
use super::{Chain, Query, Receipt, SigningKey, Transaction, with_margin};
use crate::platform::{
    Platform,
    clock::{Backoff, Time},
    error::{Code, Error, Result},
    secrets::Purpose,
    settings::SecretName,
    table::{Refusals, Write, Written},
};

/// One chain's relayer keys.
#[derive(Clone, Copy)]
pub(crate) struct Relayer<'a> {
    pub(crate) platform: &'a Platform,
    pub(crate) chain: &'a Chain,
}

/// Where a transaction stands in its key's queue.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Ticket {
    from: Address,
    nonce: u64,
    /// Of its first version. Raising its fees makes others.
    pub(crate) hash: B256,
}

pub(crate) enum Quoted {
    Ready(Box<Quote>),
    WouldRevert,
    AboveCeiling,
}

/// A call that was simulated, with a key that can pay for it.
pub(crate) struct Quote {
    key: SigningKey,
    call: Transaction,
    gas: u64,
    fees: Fees,
    /// The key's next nonce by the node's count, which knows of any outside use.
    chain_nonce: u64,
}

pub(crate) enum Fate {
    Pending,
    Mined(Receipt),
    /// Another transaction took its nonce, or so it seems: a node's receipts can lag its counts.
    Displaced,
}

impl Relayer<'_> {
    /// `job` picks among the keys, so that twins of one job meet on one counter.
    pub(crate) async fn quote(
        &self,
        job: &str,
        call: &Transaction,
        gas_ceiling: u64,
    ) -> Result<Quoted> {
        let keys = &self.chain.relaying.keys;
        let mut hasher = std::hash::DefaultHasher::new();
        hasher.write(job.as_bytes());
        let first = hasher.finish() as usize % keys.len().max(1);
        let (tail, head) = keys.split_at(first);
        for name in head.iter().chain(tail) {
            let key = self.key(name).await?;
            let [price, tip] = Fees::queries();
            let estimate = Query::estimate(&call.clone().from(key.address()));
            let queries =
                [price, tip, estimate, count(key.address(), "pending"), balance(key.address())];
            let [price, tip, gas, nonce, funds] = self.chain.ask(self.platform, queries).await?;
            let fees =
                Fees::within(price.value()?, tip.value()?, self.chain.relaying.max_fee_per_gas)?;
            // Checked first, since a node may blame the call for what the sender cannot afford.
            let affords = |gas: u64| Ok::<_, Error>(funds.value::<U256>()? >= fees.cost_of(gas));
            if !affords(21_000)? {
                continue;
            }
            let Some(gas) = gas.unless_reverted::<U64>()? else { return Ok(Quoted::WouldRevert) };
            let gas = with_margin(gas.to());
            if gas > gas_ceiling {
                return Ok(Quoted::AboveCeiling);
            }
            if affords(gas)? {
                let chain_nonce = nonce.value::<U64>()?.to();
                return Ok(Quoted::Ready(Box::new(Quote {
                    key,
                    call: call.clone(),
                    gas,
                    fees,
                    chain_nonce,
                })));
            }
        }
        Err(Code::RelayerUnavailable.with("the chain has no relayer key that can pay for gas"))
    }

    /// Stores the transaction together with the job's own `writes`, then broadcasts it. If those are
    /// refused, nothing is stored or sent.
    pub(crate) async fn send(
        &self,
        quote: &Quote,
        writes: impl Fn(Ticket) -> Vec<Write>,
        deadline: Time,
    ) -> Result<Result<Ticket, Refusals>> {
        let (table, from) = (&self.platform.table, quote.key.address());
        let counter = NextNonce::key(self.chain.id, from);
        let mut backoff = Backoff::until(deadline - Duration::from_secs(1));
        loop {
            let read = table.get::<NextNonce>(&counter).await?.map(|it| it.next);
            let nonce = read.unwrap_or_default().max(quote.chain_nonce);
            let slot =
                Slot::sign(&quote.key, self.chain.id, nonce, &quote.call, quote.gas, quote.fees)?;
            let ticket = Ticket { from, nonce, hash: slot.hash() };
            let own = [NextNonce::advance(counter.clone(), read, nonce + 1), slot.create()];
            match table.commit([writes(ticket), own.into()].concat()).await? {
                Written::Done => {
                    self.broadcast(&[slot.raw]).await;
                    return Ok(Ok(ticket));
                }
                Written::Refused(refusals)
                    if refusals.any_beside(&[counter.clone(), slot.key()]) =>
                {
                    return Ok(Err(refusals));
                }
                Written::Refused(_) if backoff.wait().await => {}
                Written::Refused(_) => {
                    return Err(Code::Busy.with("the relayer is overloaded; try again"));
                }
            }
        }
    }

    /// Looks once. With `nudge`, it also sends whichever transaction the node lacks ahead of this one.
    pub(crate) async fn fate(&self, ticket: Ticket, nudge: bool) -> Result<Fate> {
        let Ticket { from, nonce, hash } = ticket;
        let queries = [count(from, "latest"), count(from, "pending"), Query::receipt(hash)];
        let [mined, known, receipt] = self.chain.ask(self.platform, queries).await?;
        if let Some(receipt) = receipt.value()? {
            return Ok(Fate::Mined(receipt));
        }
        let (mined, known) = (mined.value::<U64>()?.to::<u64>(), known.value::<U64>()?.to::<u64>());
        if mined > nonce {
            let versions =
                self.slots(from, nonce..nonce + 1).await?.into_iter().flat_map(|it| it.hashes);
            let queries: Vec<_> = versions.map(Query::receipt).collect();
            for answer in self.chain.ask_all(self.platform, queries).await? {
                if let Some(receipt) = answer.value()? {
                    return Ok(Fate::Mined(receipt));
                }
            }
            return Ok(Fate::Displaced);
        }
        if nudge && known <= nonce {
            let missing: Vec<_> =
                self.slots(from, known..nonce + 1).await?.into_iter().map(|it| it.raw).collect();
            self.broadcast(&missing).await;
        }
        Ok(Fate::Pending)
    }

    /// What the node answers is not believed either way: only a receipt counts.
    async fn broadcast(&self, raws: &[Bytes]) {
        let queries: Vec<_> = raws.iter().map(Query::send).collect();
        if let Err(error) = self.chain.ask_all(self.platform, queries).await {
            error.log();
        }
    }

    /// The stored transactions among the first hundred of these nonces.
    async fn slots(&self, from: Address, nonces: std::ops::Range<u64>) -> Result<Vec<Slot>> {
        let keys: Vec<_> =
            nonces.take(100).map(|nonce| Slot::key_of(self.chain.id, from, nonce)).collect();
        let mut items = self.platform.table.get_many(&keys).await?;
        keys.iter().filter_map(|key| items.take(key).transpose()).collect()
    }

    async fn key(&self, name: &SecretName) -> Result<SigningKey> {
        self.platform.signing_key(Purpose::Relayer, name).await
    }
}

impl Fees {
    fn queries() -> [Query; 2] {
        [Query::new("eth_gasPrice", json!([])), Query::new("eth_maxPriorityFeePerGas", json!([]))]
    }

    /// Twice the going price leaves room for it to rise; only what is needed is charged.
    fn within(price: U128, tip: U128, cap: u128) -> Result<Self> {
        if price.to::<u128>() > cap {
            return Err(
                Code::RelayerUnavailable.with("gas costs more than `max_fee_per_gas` just now")
            );
        }
        let max_fee = price.to::<u128>().saturating_mul(2).min(cap);
        Ok(Self { max_fee: U128::from(max_fee), tip: tip.min(U128::from(max_fee)) })
    }

    fn cost_of(self, gas: u64) -> U256 {
        U256::from(self.max_fee) * U256::from(gas)
    }
}

fn count(address: Address, block: &str) -> Query {
    Query::new("eth_getTransactionCount", json!([address, block]))
}

fn balance(address: Address) -> Query {
    Query::new("eth_getBalance", json!([address, "latest"]))
}
