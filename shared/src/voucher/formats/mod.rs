//! The voucher formats, one file each. A new one is a file and a line in [`ALL`].

mod phosphor_mint;
mod rep3;
mod rep3_membership;

use alloy_primitives::{Address, B256, Bytes, U256, eip191_hash_message, keccak256};
use alloy_sol_types::sol;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::field::{Field, Fields, Origin};
use crate::platform::{
    error::{Error, Result},
    evm::{Transaction, value::LARGEST_SAFE_NUMBER},
    text,
};

type Build = fn() -> Format;

const ALL: [(&str, Build); 2] =
    [("phosphor-mint", phosphor_mint::format), ("rep3-membership", rep3_membership::format)];

pub(super) struct Format {
    pub(super) fields: Vec<Field>,
    read: fn(&Fields) -> serde_json::Result<Box<dyn Voucher>>,
}

/// A voucher with all its fields.
pub(super) trait Voucher: Send + Sync {
    /// Refuses what the contract would refuse.
    fn check(&self) -> Result<()>;

    /// Who gets how many tokens, which is what `supply` and `per_wallet` count.
    fn allotments(&self) -> Vec<(Address, U256)>;

    /// What must be asked of the chain, in the order of the fields and list items it fills.
    fn lookups(&self) -> Vec<Lookup> {
        Vec::new()
    }

    /// The 32 bytes that are signed.
    fn digest(&self) -> B256;

    /// `signature` is r, s and v.
    fn redemption(&self, signature: Bytes) -> Redemption;
}

/// A nonce, which the contract and we must both find unused.
pub(super) struct Lookup {
    pub(super) field: &'static str,
    /// A view that returns the last nonce the contract has seen.
    pub(super) view: Transaction,
    /// Whose nonces these are, within the contract.
    pub(super) holder: String,
}

/// What a wallet needs to use a voucher.
#[derive(Default)]
pub(super) struct Redemption {
    /// Shaped as the format's own SDK expects.
    pub(super) voucher: Value,
    /// One for each recipient.
    pub(super) transactions: Vec<Transaction>,
    /// To be sent first, when the price is in an ERC-20 token.
    pub(super) approval: Option<Transaction>,
}

impl Format {
    /// The error completes the sentence "`format` …".
    pub(super) fn named(name: &str) -> Result<Self, String> {
        let build = ALL.iter().find(|(known, _)| *known == name).map(|(_, build)| build);
        build
            .map(|build| build())
            .ok_or_else(|| format!("must be one of {}", text::choices(ALL.map(|(name, _)| name))))
    }

    /// A format for a contract on a chain: `chainId` and `contract` come before its own fields.
    fn on_chain<V: Voucher + DeserializeOwned + 'static>(
        own: impl IntoIterator<Item = Field>,
    ) -> Self {
        let target = [
            Field::new("chainId", "uint256", Origin::Campaign),
            Field::new("contract", "address", Origin::Campaign),
        ];
        Self {
            fields: target.into_iter().chain(own).collect(),
            read: |fields| Ok(Box::new(V::deserialize(fields)?)),
        }
    }

    pub(super) fn field(&self, name: &str) -> Option<&Field> {
        self.fields.iter().find(|field| field.name == name)
    }

    /// Takes each field from `source`, or from its default, in the format's order.
    pub(super) fn fill(&self, source: impl Fn(&Field, &Fields) -> Option<Value>) -> Result<Fields> {
        let mut fields = Fields::new();
        for field in &self.fields {
            let value = match (source(field, &fields), field.origin) {
                (Some(value), _) => value,
                (None, Origin::Optional(default)) => default(&fields),
                (None, _) => return Err(Error::bad_field(&field.name, "is missing")),
            };
            fields.insert(field.name.clone(), field.read(&value)?);
        }
        Ok(fields)
    }

    /// A voucher that its contract has no reason to refuse.
    pub(super) fn voucher(&self, fields: &Fields) -> Result<Box<dyn Voucher>> {
        let voucher = (self.read)(fields).map_err(Error::internal)?;
        voucher.check()?;
        Ok(voucher)
    }
}

impl Redemption {
    /// The transaction pays `total`: as its value if `token` is `None`, else by an approval.
    fn paying(voucher: Value, call: Transaction, token: Option<Address>, total: U256) -> Self {
        sol! { function approve(address spender, uint256 amount); }
        let approval = token.filter(|_| !total.is_zero()).map(|token| Transaction {
            from: call.from,
            ..Transaction::new(token, &approveCall { spender: call.to, amount: total })
        });
        let call = if token.is_none() { call.paying(total) } else { call };
        Self { voucher, transactions: vec![call], approval }
    }
}

/// Fails, naming the field, unless the contract's rule holds.
fn require(holds: bool, field: &str, fault: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::bad_field(field, fault)) }
}

/// `personal_sign` over the 32 bytes of the data's hash, never over their hex text.
fn hash191(data: &[u8]) -> B256 {
    eip191_hash_message(keccak256(data))
}

/// For SDKs that expect a JSON number: one where it is exact, else a string.
fn number(value: U256) -> Value {
    let safe = u64::try_from(value).ok().filter(|value| *value <= LARGEST_SAFE_NUMBER);
    safe.map_or_else(|| value.to_string().into(), Value::from)
}
