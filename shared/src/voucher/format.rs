//! What a voucher format is, and what each one must be able to tell.

use alloy_primitives::{Address, B256, Bytes, U256, keccak256};
use alloy_sol_types::{SolCall, sol};
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::field::{Field, Fields, Origin};
use crate::platform::{
    error::{Error, Result},
    evm::Transaction,
};

type Read = dyn Fn(&Fields) -> Result<Box<dyn Voucher>> + Send + Sync;

pub(super) struct Format {
    pub(super) fields: Vec<Field>,
    /// Whether a contract redeems it. If not, it is posted to an endpoint.
    pub(super) on_chain: bool,
    pub(super) read: Box<Read>,
}

/// A voucher with all its fields.
pub(super) trait Voucher: Send + Sync {
    /// Refuses what the contract would refuse.
    fn check(&self) -> Result<()>;

    /// Who gets how many tokens, which is what `supply` and `per_wallet` count.
    fn allotments(&self) -> Vec<(Holder, U256)>;

    /// The values that the service assigns, in the order of the fields and list items they fill.
    fn lookups(&self) -> Vec<Lookup> {
        Vec::new()
    }

    /// The 32 bytes that are signed.
    fn digest(&self) -> B256;

    /// `signature` is r, s and v.
    fn redemption(&self, signature: Bytes) -> Redemption;

    /// How to ask the contract whether it takes this signer's vouchers.
    fn acceptance(&self, _signer: Address) -> Option<Probe<bool>> {
        None
    }

    /// How to ask the contract what has become of this voucher.
    fn progress(&self, _signature: Bytes) -> Option<Probe<Progress>> {
        None
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Holder {
    Wallet(Address),
    /// Whoever owns this token.
    Token(U256),
    /// Whoever is given the voucher.
    Bearer,
}

pub(super) struct Lookup {
    pub(super) field: String,
    /// A view that returns one number. It is called as the signer.
    pub(super) view: Option<Transaction>,
    pub(super) rule: Rule,
}

#[derive(Clone, Copy)]
pub(super) enum Rule {
    /// A nonce above the view's answer, and above our last one for this holder.
    After(Holder),
    /// A nonce no lower than the view's answer, and above our last one for this holder.
    From(Holder),
    /// The view's answer as it is.
    Copy,
    /// A nonce that need only be unique: the time in milliseconds.
    Clock,
}

/// What a wallet needs to use a voucher.
#[derive(Default)]
pub(super) struct Redemption {
    /// Shaped as the format's own SDK expects.
    pub(super) voucher: Value,
    /// One for each recipient, or for each step.
    pub(super) transactions: Vec<Transaction>,
    /// To be sent first, when the price is in an ERC-20 token.
    pub(super) approval: Option<Transaction>,
    /// For a format that is not on a chain.
    pub(super) post: Option<Post>,
}

pub(super) struct Post {
    pub(super) headers: Vec<(&'static str, String)>,
    pub(super) body: String,
}

/// Calls to a contract, and the way to read their outputs. `None` stands for a revert.
pub(super) struct Probe<T> {
    pub(super) calls: Vec<Transaction>,
    pub(super) read: Box<ReadOutputs<T>>,
}

type ReadOutputs<T> = dyn Fn(&[Option<Bytes>]) -> Option<T> + Send + Sync;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Progress {
    Open,
    Redeemed,
    /// A later nonce was used. The chain does not tell whether this one was too.
    Superseded,
    /// The contract would refuse it: because it was redeemed, if the signer is still accepted.
    Refused,
}

impl Format {
    /// A format for a contract on a chain: `chainId` and `contract` come before its own fields.
    pub(super) fn on_chain<V: Voucher + DeserializeOwned + 'static>(
        own: impl IntoIterator<Item = Field>,
    ) -> Self {
        Self { on_chain: true, ..Self::off_chain::<V>(Field::target().into_iter().chain(own)) }
    }

    pub(super) fn off_chain<V: Voucher + DeserializeOwned + 'static>(
        fields: impl IntoIterator<Item = Field>,
    ) -> Self {
        let read =
            |fields: &Fields| Ok(Box::new(V::deserialize(fields).map_err(Error::internal)?) as _);
        Self { fields: fields.into_iter().collect(), on_chain: false, read: Box::new(read) }
    }

    pub(super) fn field(&self, name: &str) -> Option<&Field> {
        self.fields.iter().find(|field| field.name == name)
    }

    /// The field that says when a voucher expires, if the format has one.
    pub(super) fn expiry(&self) -> Option<&Field> {
        self.fields.iter().find(|field| matches!(field.origin, Origin::Expiry))
    }

    /// Takes each field from `source`, or from its default, in the format's order.
    pub(super) fn fill(&self, source: impl Fn(&Field, &Fields) -> Option<Value>) -> Result<Fields> {
        let mut fields = Fields::new();
        for field in &self.fields {
            let value = match (source(field, &fields), field.origin) {
                (Some(value), _) => value,
                (None, Origin::Optional(default)) => default(&fields),
                (None, Origin::Fresh(make)) => make(),
                (None, Origin::Omittable) => continue,
                (None, _) => return Err(Error::bad_field(&field.name, "is missing")),
            };
            fields.insert(field.name.clone(), field.read(&value)?);
        }
        Ok(fields)
    }

    /// A voucher that its contract has no reason to refuse.
    pub(super) fn voucher(&self, fields: &Fields) -> Result<Box<dyn Voucher>> {
        let voucher = (self.read)(fields)?;
        voucher.check()?;
        Ok(voucher)
    }
}

impl std::fmt::Display for Holder {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Wallet(address) => address.fmt(f),
            Self::Token(id) => write!(f, "token:{id}"),
            Self::Bearer => f.write_str("bearer"),
        }
    }
}

impl Lookup {
    pub(super) fn new(field: &str, contract: Address, view: &impl SolCall, rule: Rule) -> Self {
        Self { field: field.to_owned(), view: Some(Transaction::new(contract, view)), rule }
    }
}

impl Redemption {
    pub(super) fn by(voucher: Value, transactions: impl IntoIterator<Item = Transaction>) -> Self {
        Self { voucher, transactions: transactions.into_iter().collect(), ..Self::default() }
    }

    /// The transaction pays `total`: as its value if `token` is `None`, else by an approval.
    pub(super) fn paying(
        voucher: Value,
        call: Transaction,
        token: Option<Address>,
        total: U256,
    ) -> Self {
        sol! { function approve(address spender, uint256 amount); }
        let approval = token.filter(|_| !total.is_zero()).map(|token| Transaction {
            from: call.from,
            ..Transaction::new(token, &approveCall { spender: call.to, amount: total })
        });
        let call = if token.is_none() { call.paying(total) } else { call };
        Self { approval, ..Self::by(voucher, [call]) }
    }
}

impl<T> Probe<T> {
    /// One view, and what its result means.
    pub(super) fn view<C: SolCall>(
        contract: Address,
        call: &C,
        meaning: impl Fn(C::Return) -> T + Send + Sync + 'static,
    ) -> Option<Self> {
        let read = move |outputs: &[Option<Bytes>]| {
            C::abi_decode_returns(outputs.first()?.as_ref()?).ok().map(&meaning)
        };
        Some(Self { calls: vec![Transaction::new(contract, call)], read: Box::new(read) })
    }
}

impl Probe<bool> {
    /// For contracts that use OpenZeppelin's access control.
    pub(super) fn has_role(contract: Address, role: &str, account: Address) -> Option<Self> {
        sol! { function hasRole(bytes32 role, address account) returns (bool); }
        Self::view(contract, &hasRoleCall { role: keccak256(role), account }, |has| has)
    }
}

impl Progress {
    /// For nonces that only rise.
    pub(super) fn of_nonce(ours: U256, last_used: U256) -> Self {
        match last_used.cmp(&ours) {
            std::cmp::Ordering::Less => Self::Open,
            std::cmp::Ordering::Equal => Self::Redeemed,
            std::cmp::Ordering::Greater => Self::Superseded,
        }
    }

    pub(super) fn redeemed_if(used: bool) -> Self {
        if used { Self::Redeemed } else { Self::Open }
    }
}
