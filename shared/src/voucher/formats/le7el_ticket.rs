//! LE7EL's off-chain ticket. It has an EIP-712 domain, but no type hash: it is not EIP-712.

use alloy_primitives::{Address, B256, Bytes, FixedBytes, U256};
use alloy_sol_types::{Eip712Domain, SolValue, sol};
use serde::Deserialize;
use serde_json::json;

use super::{hash191, require, require_some, require_someone};
use crate::{
    platform::{
        error::Result,
        evm::{Transaction, le7el::Reward},
    },
    voucher::{
        field::{Field, Origin},
        format::{Format, Holder, Lookup, Probe, Progress, Redemption, Rule, Voucher},
    },
};

sol! {
    function nextNonce(address user) returns (uint256);
    function claimedAmount(address user) returns (uint256);
    function validator() returns (address);
    /// The distributor's. It is inferred from the SDK's README.
    function claim(
        address account, address oracle, bytes4 claimInterface, address token, uint256 tokenId, bytes claim
    );
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Ticket {
    chain_id: U256,
    /// The oracle.
    contract: Address,
    claim_interface: FixedBytes<4>,
    reward_token: Address,
    reward_token_id: U256,
    user: Address,
    amount: U256,
    claimed_amount: U256,
    nonce: u32,
    /// Not signed. Without it there is no transaction.
    distributor: Option<Address>,
}

pub(super) fn format() -> Format {
    Format::on_chain::<Ticket>([
        Field::given("claimInterface", "bytes4"),
        Field::given("rewardToken", "address"),
        Field::new("rewardTokenId", "uint256", Origin::Optional(|_| 0.into())),
        Field::given("user", "address"),
        Field::given("amount", "uint256"),
        Field::new("claimedAmount", "uint256", Origin::Lookup(|_| 0.into())),
        Field::new("nonce", "uint32", Origin::NONCE),
        Field::new("distributor", "address", Origin::Omittable),
    ])
}

impl Voucher for Ticket {
    fn check(&self) -> Result<()> {
        require_someone(self.user, "user")?;
        require_some(self.amount, "amount")?;
        require_some(U256::from(self.nonce), "nonce")?;
        require(
            self.amount.checked_add(self.claimed_amount).is_some(),
            "amount",
            "overflows the claimed total",
        )
    }

    fn allotments(&self) -> Vec<(Holder, U256)> {
        vec![(Holder::Wallet(self.user), self.amount)]
    }

    fn lookups(&self) -> Vec<Lookup> {
        let &Self { contract, user, .. } = self;
        vec![
            Lookup::new("claimedAmount", contract, &claimedAmountCall { user }, Rule::Copy),
            Lookup::new(
                "nonce",
                contract,
                &nextNonceCall { user },
                Rule::From(Holder::Wallet(user)),
            ),
        ]
    }

    fn digest(&self) -> B256 {
        let (name, version) = (Some("ValidTicket".into()), Some("v1".into()));
        let domain =
            Eip712Domain::new(name, version, Some(self.chain_id), Some(self.contract), None);
        hash191(
            &(domain.separator(), self.user, self.amount, self.claimed_amount, self.nonce)
                .abi_encode(),
        )
    }

    fn redemption(&self, signature: Bytes) -> Redemption {
        let &Self {
            claim_interface,
            reward_token,
            reward_token_id,
            user,
            amount,
            claimed_amount,
            nonce,
            ..
        } = self;
        // Three words, with v first.
        let (r_and_s, v) = signature.split_at(signature.len().saturating_sub(1));
        let ticket = Bytes::from([B256::left_padding_from(v).as_slice(), r_and_s].concat());
        let reward =
            Reward { interface: claim_interface, token: reward_token, token_id: reward_token_id };
        let claim =
            reward.claim((user, amount, claimed_amount, nonce, ticket.clone()).abi_encode_params());
        let voucher = json!({ "ticketSignature": ticket, "integrityHash": reward.integrity_hash(), "claim": claim });
        let call = claimCall::from((
            user,
            self.contract,
            claim_interface,
            reward_token,
            reward_token_id,
            claim,
        ));
        Redemption::by(
            voucher,
            self.distributor.map(|distributor| Transaction::new(distributor, &call)),
        )
    }

    fn acceptance(&self, signer: Address) -> Option<Probe<bool>> {
        Probe::view(self.contract, &validatorCall, move |validator| validator == signer)
    }

    fn progress(&self, _: Bytes) -> Option<Probe<Progress>> {
        let &Self { claimed_amount, nonce, .. } = self;
        let calls = self.lookups().into_iter().filter_map(|lookup| lookup.view).collect();
        let read = move |outputs: &[Option<Bytes>]| {
            let number = |at: usize| U256::abi_decode(outputs.get(at)?.as_ref()?).ok();
            // Redeeming any other ticket changes the claimed total, which voids this one.
            match Progress::of_nonce(U256::from(nonce), number(1)?.saturating_sub(U256::ONE)) {
                Progress::Open if number(0)? != claimed_amount => Some(Progress::Superseded),
                progress => Some(progress),
            }
        };
        Some(Probe { calls, read: Box::new(read) })
    }
}
