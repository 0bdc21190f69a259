//! What rep3's vouchers have in common.

use std::{collections::HashSet, marker::PhantomData};

use alloy_primitives::{Address, B256, Bytes, U256};
use alloy_sol_types::{Eip712Domain, sol};
use serde::Deserialize;
use serde_json::{Value, json};

use super::require;
use crate::{
    platform::{error::Result, evm::Transaction},
    voucher::{
        field::{Field, Fields, Origin, length_of},
        format::{Format, Holder, Probe, Progress, Redemption, Voucher},
    },
};

const MOST_RECIPIENTS: usize = 25;

/// The chain id goes into `salt`, unhashed; there is no `chainId` member.
pub(super) fn domain(chain_id: U256, contract: Address) -> Eip712Domain {
    let (name, version) = (Some("REP3Signer".into()), Some("0.0.1".into()));
    Eip712Domain::new(name, version, None, Some(contract), Some(chain_id.into()))
}

pub(super) fn check_recipients(field: &str, count: usize) -> Result<()> {
    require((1..=MOST_RECIPIENTS).contains(&count), field, "must have 1 to 25 items")
}

pub(super) fn check_uris(field: &str, uris: &str, count: usize) -> Result<()> {
    let fits = uris.ends_with(',') && uris.matches(',').count() == count;
    require(fits, field, &format!("must have {count} item(s), each followed by a comma"))
}

pub(super) fn acceptance(contract: Address, signer: Address) -> Option<Probe<bool>> {
    sol! { function isApprover(address approver) returns (bool); }
    Probe::view(contract, &isApproverCall { approver: signer }, |accepted| accepted)
}

/// The struct in which a membership is signed and claimed.
pub(super) trait Layout: Send + Sync + Sized + 'static {
    /// The member that holds the levels and categories.
    const PACKED: &str;

    fn digest(membership: &Membership<Self>, domain: &Eip712Domain) -> B256;
    fn claim(membership: &Membership<Self>, signature: Bytes, index: U256) -> Transaction;
}

/// Recipients come in groups that share a level, a category and a URI; `end` holds the positions
/// in `to` at which a new group begins.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Membership<L> {
    chain_id: U256,
    pub(super) contract: Address,
    levels: Vec<u8>,
    categories: Vec<u8>,
    pub(super) end: Vec<u8>,
    pub(super) to: Vec<Address>,
    pub(super) token_uris: String,
    #[serde(skip)]
    layout: PhantomData<L>,
}

pub(super) fn membership<L: Layout>() -> Format {
    Format::on_chain::<Membership<L>>([
        Field::given("levels", "uint8[]"),
        Field::given("categories", "uint8[]"),
        Field::given("to", "address[]"),
        Field::new("end", "uint8[]", Origin::Optional(group_per_recipient)),
        Field::given("tokenUris", "string"),
    ])
}

/// With one level there is one group. Otherwise each recipient has their own, as in the SDK.
fn group_per_recipient(fields: &Fields) -> Value {
    let groups = if length_of(fields, "levels") > 1 { length_of(fields, "to") } else { 1 };
    (1..groups.min(256)).collect()
}

impl<L> Membership<L> {
    /// One value for each group: the level in the high byte, the category in the low one.
    pub(super) fn packed(&self) -> Vec<u16> {
        let pairs = self.levels.iter().zip(&self.categories);
        pairs.map(|(&level, &category)| u16::from_be_bytes([level, category])).collect()
    }
}

impl<L: Layout> Voucher for Membership<L> {
    fn check(&self) -> Result<()> {
        let Self { to, end, levels, categories, .. } = self;
        check_recipients("to", to.len())?;
        require(!to.contains(&Address::ZERO), "to", "must not hold the zero address")?;
        require(HashSet::<_>::from_iter(to).len() == to.len(), "to", "holds an address twice")?;
        let rising = end.is_sorted_by(|earlier, later| earlier < later);
        let inside = end.iter().all(|&position| (1..to.len()).contains(&position.into()));
        require(rising && inside, "end", "must be rising positions within `to`, from 1")?;
        let groups = end.len() + 1;
        let per_group = format!("must have {groups} item(s), one for each group of recipients");
        require(levels.len() == groups, "levels", &per_group)?;
        require(categories.len() == groups, "categories", &per_group)?;
        check_uris("tokenUris", &self.token_uris, groups)
    }

    fn allotments(&self) -> Vec<(Holder, U256)> {
        self.to.iter().map(|&member| (Holder::Wallet(member), U256::ONE)).collect()
    }

    fn digest(&self) -> B256 {
        L::digest(self, &domain(self.chain_id, self.contract))
    }

    fn redemption(&self, signature: Bytes) -> Redemption {
        let voucher = json!({
            L::PACKED: self.packed(),
            "end": self.end,
            "to": self.to.iter().map(Address::to_string).collect::<Value>(),
            "tokenUris": self.token_uris,
            "signature": signature,
        });
        let claims = self.to.iter().enumerate();
        Redemption::by(
            voucher,
            claims.map(|(at, &member)| {
                L::claim(self, signature.clone(), U256::from(at)).from(member)
            }),
        )
    }

    fn acceptance(&self, signer: Address) -> Option<Probe<bool>> {
        acceptance(self.contract, signer)
    }

    /// The contract has no getter for this, so the claims are simulated.
    fn progress(&self, signature: Bytes) -> Option<Probe<Progress>> {
        let read = |claims: &[Option<Bytes>]| {
            Some(if claims.iter().any(Option::is_some) {
                Progress::Open
            } else {
                Progress::Refused
            })
        };
        Some(Probe { calls: self.redemption(signature).transactions, read: Box::new(read) })
    }
}
