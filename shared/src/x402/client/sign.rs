//! Builds and signs an EIP-3009 authorization.

use alloy_primitives::{Address, B256, Bytes, U256};
use alloy_signer::Signer;
use serde_json::{Value, json};

use super::{Error, ErrorCode, Offer};
use crate::{
    platform::{clock::Time, crypto},
    x402::eip3009::TransferWithAuthorization,
};

/// The chain judges by block time, which may be behind our clock.
const BACKDATING_SECS: u64 = 600;

/// However long the seller asks for, it does not get to hold a payment for longer.
const LONGEST_VALIDITY_SECS: u64 = 3600;

/// The message of `transferWithAuthorization`.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Authorization {
    /// The payer.
    pub from: Address,
    /// The payee.
    pub to: Address,
    /// In the token's smallest unit.
    pub value: U256,
    /// Unix seconds.
    pub valid_after: u64,
    /// Unix seconds.
    pub valid_before: u64,
    /// Random. The token takes each of a payer's nonces once.
    pub nonce: B256,
}

impl Authorization {
    /// One that pays the offer, from now until its timeout, with a fresh nonce.
    pub fn new(from: Address, offer: &Offer) -> Self {
        let now = Time::now().secs();
        Self {
            from,
            to: offer.pay_to,
            value: offer.amount,
            valid_after: now.saturating_sub(BACKDATING_SECS),
            valid_before: now + offer.max_timeout_seconds.min(LONGEST_VALIDITY_SECS),
            nonce: crypto::random().into(),
        }
    }

    /// The typed data for `eth_signTypedData_v4`, with its domain. `None` if the offer lacks the
    /// token's name and version, or a known chain.
    pub fn typed_data(&self, offer: &Offer) -> Option<Value> {
        let (name, version) = offer.domain.as_ref()?;
        let members = |list: &[(&str, &str)]| {
            list.iter().map(|(kind, name)| json!({ "name": name, "type": kind })).collect::<Value>()
        };
        Some(json!({
            "domain": { "name": name, "version": version, "chainId": offer.chain_id()?, "verifyingContract": offer.asset.to_string() },
            "types": {
                "EIP712Domain": members(&[("string", "name"), ("string", "version"), ("uint256", "chainId"), ("address", "verifyingContract")]),
                "TransferWithAuthorization": members(&[
                    ("address", "from"), ("address", "to"), ("uint256", "value"),
                    ("uint256", "validAfter"), ("uint256", "validBefore"), ("bytes32", "nonce"),
                ]),
            },
            "primaryType": "TransferWithAuthorization",
            "message": self.to_json(),
        }))
    }

    /// The hash that is signed. `None` as for [`Authorization::typed_data`].
    pub fn digest(&self, offer: &Offer) -> Option<B256> {
        let (name, version) = offer.domain.as_ref()?;
        let [after, before] = [self.valid_after, self.valid_before].map(U256::from);
        let message = TransferWithAuthorization::from((
            self.from, self.to, self.value, after, before, self.nonce,
        ));
        Some(message.digest(name, version, offer.chain_id()?, offer.asset))
    }

    /// A payment's `payload`: `{signature, authorization}`.
    pub async fn sign(&self, offer: &Offer, signer: &(impl Signer + Sync)) -> Result<Value, Error> {
        let failed = |why| ErrorCode::SigningFailed.with(why);
        let digest =
            self.digest(offer).ok_or_else(|| failed("the offer names no EIP-712 domain"))?;
        let signature = signer
            .sign_hash(&digest)
            .await
            .map_err(|error| failed("the signer refused").because(error))?;
        // A key service may give the high s, which the token refuses.
        let signature = Bytes::from(signature.normalized_s().as_bytes());
        Ok(json!({ "signature": signature, "authorization": self.to_json() }))
    }

    fn to_json(&self) -> Value {
        json!({
            "from": self.from.to_string(),
            "to": self.to.to_string(),
            "value": self.value.to_string(),
            "validAfter": self.valid_after.to_string(),
            "validBefore": self.valid_before.to_string(),
            "nonce": self.nonce,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        operator::sign_offline,
        platform::{evm::SigningKey, json::Reader},
    };

    #[test]
    fn the_typed_data_has_the_digest_that_is_signed() {
        let address = Address::repeat_byte(7).to_string();
        let offer = json!({
            "scheme": "exact", "network": "base", "amount": "5", "asset": address, "payTo": address,
            "extra": { "name": "USD Coin", "version": "2" },
        });
        let offer = Offer::read(&Reader::new(offer.as_object().unwrap())).unwrap();
        let authorization = Authorization::new(Address::ZERO, &offer);
        let (typed, key) = (
            authorization.typed_data(&offer).unwrap(),
            SigningKey::parse(&"1".repeat(64)).unwrap(),
        );
        let signed = sign_offline("eip712", typed.as_object().unwrap(), &key).unwrap();
        assert_eq!(signed["digest"], json!(authorization.digest(&offer)));
    }
}
