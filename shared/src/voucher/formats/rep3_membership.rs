//! rep3's membership voucher. Recipients come in groups that share a level, a category and a URI;
//! `end` holds the positions in `to` at which a new group begins.

use std::collections::HashSet;

use alloy_primitives::{Address, B256, Bytes, U256};
use alloy_sol_types::{SolStruct, sol};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Field, Fields, Format, Origin, Redemption, Voucher, rep3, require};
use crate::platform::{error::Result, evm::Transaction};

sol! {
    struct NFTVoucher { uint256[] data; uint8[] end; address[] to; string tokenUris; }

    function claimMembership((uint256[], uint8[], address[], string, bytes) voucher, uint256 index);
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Membership {
    chain_id: U256,
    contract: Address,
    levels: Vec<u8>,
    categories: Vec<u8>,
    end: Vec<u8>,
    to: Vec<Address>,
    token_uris: String,
}

pub(super) fn format() -> Format {
    Format::on_chain::<Membership>([
        Field::given("levels", "uint8[]"),
        Field::given("categories", "uint8[]"),
        Field::given("to", "address[]"),
        Field::new("end", "uint8[]", Origin::Optional(group_per_recipient)),
        Field::given("tokenUris", "string"),
    ])
}

/// With one level there is one group. Otherwise each recipient has their own, as in the SDK.
fn group_per_recipient(fields: &Fields) -> Value {
    let length = |name| fields.get(name).and_then(Value::as_array).map_or(0, Vec::len);
    (1..if length("levels") > 1 { length("to").min(256) } else { 1 }).collect()
}

impl Membership {
    /// One value for each group: the level in the high byte, the category in the low one.
    fn packed(&self) -> Vec<u16> {
        let pairs = self.levels.iter().zip(&self.categories);
        pairs.map(|(&level, &category)| u16::from_be_bytes([level, category])).collect()
    }

    fn typed(&self) -> NFTVoucher {
        let data = self.packed().into_iter().map(U256::from).collect();
        let (end, to) = (self.end.clone(), self.to.clone());
        NFTVoucher { data, end, to, tokenUris: self.token_uris.clone() }
    }
}

impl Voucher for Membership {
    fn check(&self) -> Result<()> {
        let Self { to, end, levels, categories, .. } = self;
        rep3::check_recipients("to", to.len())?;
        require(!to.contains(&Address::ZERO), "to", "must not hold the zero address")?;
        require(HashSet::<_>::from_iter(to).len() == to.len(), "to", "holds an address twice")?;
        let rising = end.is_sorted_by(|earlier, later| earlier < later);
        let inside = end.iter().all(|&position| (1..to.len()).contains(&position.into()));
        require(rising && inside, "end", "must be rising positions within `to`, from 1")?;
        let groups = end.len() + 1;
        let per_group = format!("must have {groups} item(s), one for each group of recipients");
        require(levels.len() == groups, "levels", &per_group)?;
        require(categories.len() == groups, "categories", &per_group)?;
        rep3::check_uris("tokenUris", &self.token_uris, groups)
    }

    fn allotments(&self) -> Vec<(Address, U256)> {
        self.to.iter().map(|&member| (member, U256::ONE)).collect()
    }

    fn digest(&self) -> B256 {
        self.typed().eip712_signing_hash(&rep3::domain(self.chain_id, self.contract))
    }

    fn redemption(&self, signature: Bytes) -> Redemption {
        let voucher = json!({
            "data": self.packed(),
            "end": self.end,
            "to": self.to.iter().map(Address::to_string).collect::<Value>(),
            "tokenUris": self.token_uris,
            "signature": signature,
        });
        let NFTVoucher { data, end, to, tokenUris } = self.typed();
        let signed = (data, end, to, tokenUris, signature);
        let claims = self.to.iter().enumerate().map(|(index, &member)| {
            let call = claimMembershipCall { voucher: signed.clone(), index: U256::from(index) };
            Transaction::new(self.contract, &call).from(member)
        });
        Redemption { voucher, transactions: claims.collect(), ..Redemption::default() }
    }
}
