//! A relayer key's items in the table.

use std::time::Duration;

use alloy_consensus::{SignableTransaction, TxEip1559};
use alloy_primitives::{Address, B256, Bytes, U128, keccak256};
use serde::{Deserialize, Serialize};

use crate::platform::{
    clock::Time,
    error::Result,
    evm::{SigningKey, Transaction},
    table::{Key, Write, record},
};

const SLOT_LIFE: Duration = Duration::from_secs(30 * 86_400);

#[derive(Serialize, Deserialize)]
pub(super) struct NextNonce {
    pub(super) next: u64,
}

record!(NextNonce, stored_next_nonce);

impl NextNonce {
    pub(super) fn key(chain_id: u64, from: Address) -> Key {
        Key::new("relayer", format!("{chain_id}#{from}"))
    }

    /// Refused unless the counter is still as it was read.
    pub(super) fn advance(key: Key, read: Option<u64>, next: u64) -> Write {
        Write::put(key, &Self { next }).only_if_unchanged("next", read)
    }
}

/// In wei for each unit of gas.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Fees {
    pub(super) max_fee: U128,
    pub(super) tip: U128,
}

/// The transaction that holds one nonce of one key.
#[derive(Serialize, Deserialize)]
pub(super) struct Slot {
    chain_id: u64,
    from: Address,
    pub(super) nonce: u64,
    to: Address,
    data: Bytes,
    pub(super) gas: u64,
    pub(super) fees: Fees,
    /// The latest version, signed.
    pub(super) raw: Bytes,
    /// Of every version: any of them may be the one that is mined.
    pub(super) hashes: Vec<B256>,
    pub(super) signed_at: Time,
}

record!(Slot, stored_slot);

impl Slot {
    pub(super) fn key_of(chain_id: u64, from: Address, nonce: u64) -> Key {
        Key::new("relayer", format!("{chain_id}#{from}#{nonce}"))
    }

    pub(super) fn sign(
        key: &SigningKey,
        chain_id: u64,
        nonce: u64,
        call: &Transaction,
        gas: u64,
        fees: Fees,
    ) -> Result<Self> {
        let unsigned = TxEip1559 {
            chain_id,
            nonce,
            gas_limit: gas,
            max_fee_per_gas: fees.max_fee.to(),
            max_priority_fee_per_gas: fees.tip.to(),
            to: call.to.into(),
            input: call.data.clone(),
            ..TxEip1559::default()
        };
        let signature = key.sign(&unsigned.signature_hash())?;
        let mut raw = Vec::new();
        unsigned.into_signed(signature).eip2718_encode(&mut raw);
        let (from, to, data, hashes) =
            (key.address(), call.to, call.data.clone(), vec![keccak256(&raw)]);
        Ok(Self {
            chain_id,
            from,
            nonce,
            to,
            data,
            gas,
            fees,
            raw: raw.into(),
            hashes,
            signed_at: Time::now(),
        })
    }

    pub(super) fn key(&self) -> Key {
        Self::key_of(self.chain_id, self.from, self.nonce)
    }

    pub(super) fn hash(&self) -> B256 {
        keccak256(&self.raw)
    }

    pub(super) fn create(&self) -> Write {
        Write::create(self.key(), self).expires(self.signed_at + SLOT_LIFE)
    }

    /// The same call at other fees, and the write that is refused if someone else got there first.
    pub(super) fn resign(&self, key: &SigningKey, fees: Fees) -> Result<(Self, Write)> {
        let call = Transaction::raw(self.to, self.data.clone());
        let mut next = Self::sign(key, self.chain_id, self.nonce, &call, self.gas, fees)?;
        next.hashes.extend(&self.hashes);
        let write = Write::put(self.key(), &next).expires(next.signed_at + SLOT_LIFE);
        Ok((next, write.only_if_unchanged("raw", Some(&self.raw))))
    }
}
