//! What interplanetary-lab's two private-mint signatures have in common. They have no nonce: one
//! can be used again until the wallet has minted `maxMint` in the round.

use alloy_primitives::{Address, B256, Bytes, U256};
use alloy_sol_types::{SolValue, sol};
use serde::Deserialize;
use serde_json::json;

use super::{hash191, require, require_some, require_someone};
use crate::{
    platform::{error::Result, evm::Transaction},
    voucher::{
        field::{Field, Origin},
        format::{Format, Holder, Probe, Progress, Redemption, Voucher},
    },
};

sol! {
    function privateMint(uint256 roundId, uint256 amount, uint256 maxMint, uint256 expiry, bytes sig) payable;
    function totalMintedBy(address wallet, uint256 roundId) returns (uint256);
    /// The two contracts order the struct that this returns differently.
    function rounds(uint256 roundId);
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Permit {
    chain_id: U256,
    contract: Address,
    wallet: Address,
    payload_expiration: U256,
    round_id: U256,
    /// For ERC-1155 only.
    token_id: Option<U256>,
    max_mint: U256,
    // These two are not signed. They only shape the transaction.
    amount: Option<U256>,
    price: Option<U256>,
}

pub(super) fn format(token_id: Option<Field>) -> Format {
    let before = [
        Field::given("wallet", "address"),
        Field::new("payloadExpiration", "uint256", Origin::Expiry),
        Field::given("roundId", "uint256"),
    ];
    let after = [
        Field::given("maxMint", "uint256"),
        Field::new("amount", "uint256", Origin::Omittable),
        Field::new("price", "uint256", Origin::Omittable),
    ];
    Format::on_chain::<Permit>(before.into_iter().chain(token_id).chain(after))
}

impl Permit {
    fn amount(&self) -> U256 {
        self.amount.unwrap_or(self.max_mint)
    }

    fn total(&self) -> Option<U256> {
        self.price.unwrap_or_default().checked_mul(self.amount())
    }
}

impl Voucher for Permit {
    fn check(&self) -> Result<()> {
        require_someone(self.wallet, "wallet")?;
        require_some(self.round_id, "roundId")?;
        require_some(self.max_mint, "maxMint")?;
        require(
            (U256::ONE..=self.max_mint).contains(&self.amount()),
            "amount",
            "must be from 1 to `maxMint`",
        )?;
        require(self.total().is_some(), "amount", "times `price` overflows")
    }

    fn allotments(&self) -> Vec<(Holder, U256)> {
        vec![(Holder::Wallet(self.wallet), self.max_mint)]
    }

    fn digest(&self) -> B256 {
        let before = (self.wallet, self.payload_expiration, self.round_id).abi_encode_packed();
        let token = self.token_id.map(|id| id.abi_encode_packed()).unwrap_or_default();
        hash191(
            &[before, token, (self.max_mint, self.contract, self.chain_id).abi_encode_packed()]
                .concat(),
        )
    }

    fn redemption(&self, signature: Bytes) -> Redemption {
        let voucher = json!({
            "roundId": self.round_id.to_string(),
            "maxMint": self.max_mint.to_string(),
            "payloadExpiration": self.payload_expiration.to_string(),
            "sig": signature,
        });
        let arguments =
            (self.round_id, self.amount(), self.max_mint, self.payload_expiration, signature);
        let call =
            Transaction::new(self.contract, &privateMintCall::from(arguments)).from(self.wallet);
        Redemption::paying(voucher, call, None, self.total().unwrap_or_default())
    }

    fn acceptance(&self, signer: Address) -> Option<Probe<bool>> {
        let validator_word = if self.token_id.is_some() { 7 } else { 4 };
        let read = move |outputs: &[Option<Bytes>]| {
            let (words, _) = outputs.first()?.as_ref()?.as_chunks::<32>();
            Some(*words.get(validator_word)? == signer.into_word())
        };
        let calls = vec![Transaction::new(self.contract, &roundsCall { roundId: self.round_id })];
        Some(Probe { calls, read: Box::new(read) })
    }

    fn progress(&self, _: Bytes) -> Option<Probe<Progress>> {
        let (view, cap) =
            (totalMintedByCall { wallet: self.wallet, roundId: self.round_id }, self.max_mint);
        Probe::view(self.contract, &view, move |minted| Progress::redeemed_if(minted >= cap))
    }
}
