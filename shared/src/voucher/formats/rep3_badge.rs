//! rep3's badge voucher: badges for the owners of membership tokens.

use std::collections::BTreeMap;

use alloy_primitives::{Address, B256, Bytes, U256};
use alloy_sol_types::{SolCall, SolStruct, sol};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{number, rep3, require};
use crate::{
    platform::{error::Result, evm::Transaction},
    voucher::{
        field::{Field, Fields, Origin, length_of},
        format::{Format, Holder, Lookup, Probe, Progress, Redemption, Rule, Voucher},
    },
};

sol! {
    #[derive(Deserialize)]
    struct BadgeVoucher {
        uint32 index;
        uint256[] memberTokenIds;
        uint8[] type_;
        string tokenUri;
        uint256[] data;
        uint32[] nonces;
    }

    function claimBadge(
        (uint32, uint256[], uint8[], string, uint256[], uint32[], bytes) voucher,
        uint256 memberTokenId,
        uint256[] indexes
    );
    /// The lowest nonce still usable. It reverts for anyone but an approver.
    function getVoucherNonce(uint256 memberTokenId) returns (uint32);
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Badges {
    chain_id: U256,
    contract: Address,
    #[serde(flatten)]
    terms: BadgeVoucher,
}

pub(super) fn format() -> Format {
    fn for_each_member(fields: &Fields, value: u8) -> Value {
        vec![value; length_of(fields, "memberTokenIds")].into()
    }
    Format::on_chain::<Badges>([
        Field::new("index", "uint32", Origin::Optional(|_| 0.into())),
        Field::given("memberTokenIds", "uint256[]"),
        Field::given("type_", "uint8[]"),
        Field::given("tokenUri", "string"),
        Field::new("data", "uint256[]", Origin::Optional(|fields| for_each_member(fields, 0))),
        Field::new("nonces", "uint32[]", Origin::Lookup(|fields| for_each_member(fields, 1))),
    ])
}

impl Badges {
    /// Entries of one member and nonce must be claimed in one call, or the rest of them are lost.
    fn claims(&self) -> BTreeMap<(U256, u32), Vec<U256>> {
        let mut claims = BTreeMap::<_, Vec<_>>::new();
        for (at, (&member, &nonce)) in
            self.terms.memberTokenIds.iter().zip(&self.terms.nonces).enumerate()
        {
            claims.entry((member, nonce)).or_default().push(U256::from(at));
        }
        claims
    }
}

impl Voucher for Badges {
    fn check(&self) -> Result<()> {
        let BadgeVoucher { memberTokenIds: members, type_, tokenUri, data, nonces, .. } =
            &self.terms;
        rep3::check_recipients("memberTokenIds", members.len())?;
        for (field, length) in
            [("type_", type_.len()), ("data", data.len()), ("nonces", nonces.len())]
        {
            require(
                length == members.len(),
                field,
                "must have one item for each of `memberTokenIds`",
            )?;
        }
        require(!type_.contains(&0), "type_", "must be from 1 to 255: type 0 is the membership")?;
        require(!nonces.contains(&0), "nonces", "must be at least 1")?;
        rep3::check_uris("tokenUri", tokenUri, members.len())
    }

    fn allotments(&self) -> Vec<(Holder, U256)> {
        self.terms.memberTokenIds.iter().map(|&member| (Holder::Token(member), U256::ONE)).collect()
    }

    fn lookups(&self) -> Vec<Lookup> {
        let lookup = |&member: &U256| {
            let view = getVoucherNonceCall { memberTokenId: member };
            Lookup::new("nonces", self.contract, &view, Rule::From(Holder::Token(member)))
        };
        self.terms.memberTokenIds.iter().map(lookup).collect()
    }

    fn digest(&self) -> B256 {
        self.terms.eip712_signing_hash(&rep3::domain(self.chain_id, self.contract))
    }

    fn redemption(&self, signature: Bytes) -> Redemption {
        let (index, members, types, uris, data, nonces) = self.terms.clone().into();
        let numbers = |values: &[U256]| values.iter().copied().map(number).collect::<Value>();
        let voucher = json!({
            "index": index,
            "memberTokenIds": numbers(&members),
            "type_": types,
            "tokenUri": uris,
            "data": numbers(&data),
            "nonces": nonces,
            "signature": signature,
        });
        let signed = (index, members, types, uris, data, nonces, signature);
        let calls = self.claims().into_iter().map(|((member, _), indexes)| {
            let call = claimBadgeCall { voucher: signed.clone(), memberTokenId: member, indexes };
            Transaction::new(self.contract, &call)
        });
        Redemption::by(voucher, calls)
    }

    fn acceptance(&self, signer: Address) -> Option<Probe<bool>> {
        rep3::acceptance(self.contract, signer)
    }

    /// Open while any member can still claim.
    fn progress(&self, _: Bytes) -> Option<Probe<Progress>> {
        let claims: Vec<_> = self.claims().into_keys().collect();
        let view = |&(member, _): &(U256, u32)| {
            Transaction::new(self.contract, &getVoucherNonceCall { memberTokenId: member })
        };
        let calls = claims.iter().map(view).collect();
        let read = move |outputs: &[Option<Bytes>]| {
            let each = claims.iter().zip(outputs).map(|(&(_, nonce), output)| {
                let usable = getVoucherNonceCall::abi_decode_returns(output.as_ref()?).ok()?;
                Some(Progress::of_nonce(U256::from(nonce), U256::from(usable.saturating_sub(1))))
            });
            let each: Vec<_> = each.collect::<Option<_>>()?;
            [Progress::Open, Progress::Superseded, Progress::Redeemed]
                .into_iter()
                .find(|it| each.contains(it))
        };
        Some(Probe { calls, read: Box::new(read) })
    }
}
