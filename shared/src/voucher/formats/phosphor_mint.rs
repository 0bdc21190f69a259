//! Phosphor's mint voucher. It is not EIP-712: the digest is of twelve ABI words.

use alloy_primitives::{Address, B256, Bytes, U256};
use alloy_sol_types::{SolValue, sol};
use serde::Deserialize;
use serde_json::json;

use super::{hash191, number, require, require_some, require_someone};
use crate::{
    platform::{error::Result, evm::Transaction},
    voucher::{
        field::{Field, Origin},
        format::{Format, Holder, Lookup, Probe, Progress, Redemption, Rule, Voucher},
    },
};

sol! {
    #[derive(Deserialize)]
    struct Terms {
        address netRecipient;
        address initialRecipient;
        uint256 initialRecipientAmount;
        uint256 quantity;
        uint256 nonce;
        uint256 expiry;
        uint256 price;
        uint256 tokenId;
        address currency;
    }

    function mintWithVoucher(Terms voucher, bytes signature) payable;
    function getLastNonce(address minter) returns (uint256);
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Mint {
    chain_id: U256,
    contract: Address,
    minter: Address,
    #[serde(flatten)]
    terms: Terms,
}

pub(super) fn format() -> Format {
    Format::on_chain::<Mint>([
        Field::given("minter", "address"),
        Field::given("netRecipient", "address"),
        Field::given("initialRecipient", "address"),
        Field::given("initialRecipientAmount", "uint256"),
        Field::given("quantity", "uint256"),
        Field::new("nonce", "uint256", Origin::NONCE),
        Field::new("expiry", "uint256", Origin::Expiry),
        Field::given("price", "uint256"),
        Field::given("tokenId", "uint256"),
        Field::given("currency", "address"),
    ])
}

impl Voucher for Mint {
    fn check(&self) -> Result<()> {
        let Terms { quantity, price, initialRecipientAmount: fee, .. } = self.terms;
        let total = price.saturating_mul(quantity);
        let zero_yet_paid = "is the zero address, but has a share of the payment";
        require_someone(self.minter, "minter")?;
        require_some(quantity, "quantity")?;
        require_some(self.terms.nonce, "nonce")?;
        require(price.checked_mul(quantity).is_some(), "quantity", "times `price` overflows")?;
        require(fee <= total, "initialRecipientAmount", "is more than `price` times `quantity`")?;
        require(
            fee.is_zero() || !self.terms.initialRecipient.is_zero(),
            "initialRecipient",
            zero_yet_paid,
        )?;
        require(fee == total || !self.terms.netRecipient.is_zero(), "netRecipient", zero_yet_paid)
    }

    fn allotments(&self) -> Vec<(Holder, U256)> {
        vec![(Holder::Wallet(self.minter), self.terms.quantity)]
    }

    fn lookups(&self) -> Vec<Lookup> {
        let view = getLastNonceCall { minter: self.minter };
        vec![Lookup::new("nonce", self.contract, &view, Rule::After(Holder::Wallet(self.minter)))]
    }

    fn digest(&self) -> B256 {
        hash191(&(self.terms.clone(), self.minter, self.contract, self.chain_id).abi_encode())
    }

    fn redemption(&self, signature: Bytes) -> Redemption {
        let terms = &self.terms;
        let voucher = json!({
            "net_recipient": terms.netRecipient.to_string(),
            "initial_recipient": terms.initialRecipient.to_string(),
            "initial_recipient_amount": terms.initialRecipientAmount.to_string(),
            "quantity": number(terms.quantity),
            "nonce": number(terms.nonce),
            "expiry": number(terms.expiry),
            "price": terms.price.to_string(),
            "token_id": terms.tokenId.to_string(),
            "currency": terms.currency.to_string(),
        });
        let call = mintWithVoucherCall { voucher: terms.clone(), signature };
        let call = Transaction::new(self.contract, &call).from(self.minter);
        let token = Some(terms.currency).filter(|currency| !currency.is_zero());
        Redemption::paying(voucher, call, token, terms.price.saturating_mul(terms.quantity))
    }

    fn acceptance(&self, signer: Address) -> Option<Probe<bool>> {
        Probe::has_role(self.contract, "SIGNER_ROLE", signer)
    }

    fn progress(&self, _: Bytes) -> Option<Probe<Progress>> {
        let (view, nonce) = (getLastNonceCall { minter: self.minter }, self.terms.nonce);
        Probe::view(self.contract, &view, move |last| Progress::of_nonce(nonce, last))
    }
}
