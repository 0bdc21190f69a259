//! The protocol's JSON. Both versions are read into the same types.

use alloy_primitives::{Address, B256, Bytes, U256};
use base64::{
    Engine,
    alphabet::STANDARD,
    engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig},
};
use serde_json::{Map, Value, json};

use super::{eip3009::TransferWithAuthorization, networks, reason::Reason};
use crate::platform::{
    error::{Code, Result},
    evm::value,
    json::{self, Reader, extended},
    text,
};

/// Our paywall's header on a failure, by which a buyer tells it from a gateway's.
pub(super) const NOT_CHARGED: &str = "countersign-not-charged";

/// Room for a passkey or multisig signature inside an ERC-6492 wrapper.
const LONGEST_SIGNATURE: usize = 8 * 1024;

const BASE64: GeneralPurpose = GeneralPurpose::new(
    &STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Version {
    V1,
    V2,
}

/// One way in which a seller takes payment: an entry of `accepts`.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Offer {
    /// `exact` is the only one that can be paid here.
    pub scheme: String,
    /// As the seller spells it: `eip155:8453`, or in version 1 `base`.
    pub network: String,
    /// In the token's smallest unit.
    pub amount: U256,
    /// The token.
    pub asset: Address,
    /// Who gets the money.
    pub pay_to: Address,
    /// How long an authorization should stay valid.
    pub max_timeout_seconds: u64,
    /// The token's EIP-712 name and version.
    pub domain: Option<(String, String)>,
}

/// What a buyer sends. It has no `Debug`: whoever holds it can spend it.
pub(crate) struct Payment {
    /// Told by the payment's shape, since some clients mislabel it.
    pub(super) version: Version,
    pub(super) scheme: String,
    pub(super) network: String,
    /// The token that a version 2 buyer says they chose.
    pub(super) asset: Option<Address>,
    /// The payer as they spelled it, which verdicts repeat.
    pub(super) payer: Option<String>,
    /// From the `payment-identifier` extension.
    pub(super) identifier: Option<String>,
    /// The reason stands in where the payload is well-formed but of no use.
    pub(super) signed: Result<Signed, Reason>,
}

pub(super) struct Signed {
    pub(super) authorization: TransferWithAuthorization,
    pub(super) signature: Bytes,
}

/// The value of one of the protocol's headers: JSON in base64.
pub fn encode_header(json: &Value) -> String {
    BASE64.encode(json.to_string())
}

/// The JSON object in one of the protocol's headers.
pub fn decode_header(header: &str) -> Result<Map<String, Value>> {
    let bytes = BASE64.decode(header.trim());
    json::parse_object(&bytes.map_err(|_| Code::BadJson.with("the header is not base64"))?)
}

impl Offer {
    /// `None` for a network that is not an EVM chain, or whose name is not known.
    pub fn chain_id(&self) -> Option<u64> {
        networks::chain_id(&self.network)
    }

    pub(super) fn read(json: &Reader) -> Result<Self> {
        let v1 = json.get("amount").is_none() && json.get("maxAmountRequired").is_some();
        let extra = |name| {
            let text = json.get("extra")?.get(name)?.as_str()?;
            (!text.is_empty()).then(|| text.to_owned())
        };
        Ok(Self {
            scheme: json.text("scheme")?.to_owned(),
            network: json.text("network")?.to_owned(),
            amount: json.read(if v1 { "maxAmountRequired" } else { "amount" }, value::uint)?,
            asset: json.read("asset", any_case_address)?,
            pay_to: json.read("payTo", any_case_address)?,
            max_timeout_seconds: json
                .get("maxTimeoutSeconds")
                .and_then(Value::as_u64)
                .unwrap_or(60),
            domain: extra("name").zip(extra("version")),
        })
    }

    /// In version 2's shape. Version 1 needs more, and spells two members otherwise.
    pub(super) fn to_json(&self, network: &str, amount_key: &str) -> Value {
        let (name, version) = self.domain.clone().unzip();
        json!({
            "scheme": self.scheme,
            "network": network,
            amount_key: self.amount.to_string(),
            "asset": self.asset.to_string(),
            "payTo": self.pay_to.to_string(),
            "maxTimeoutSeconds": self.max_timeout_seconds,
            "extra": { "name": name, "version": version },
        })
    }
}

impl Payment {
    pub(super) fn read(json: &Reader) -> Result<Self> {
        let (version, terms) = match json.get("accepted") {
            Some(_) => (Version::V2, json.object("accepted")?),
            None => (Version::V1, json.clone()),
        };
        let mut payment = Self {
            version,
            scheme: terms.text("scheme")?.into(),
            network: terms.text("network")?.into(),
            asset: terms.get("asset").and_then(|it| any_case_address(it).ok()),
            payer: None,
            identifier: identifier(json)?,
            signed: Err(Reason::PayloadType),
        };
        let payload = json.object("payload")?;
        let other_kind = payment.scheme != "exact" || payload.get("permit2Authorization").is_some();
        if !other_kind || payload.get("authorization").is_some() {
            payment.signed = Signed::read(&payload)?.ok_or(Reason::Signature);
            payment.payer = Some(payload.object("authorization")?.text("from")?.to_owned());
        }
        Ok(payment)
    }
}

fn identifier(json: &Reader) -> Result<Option<String>> {
    let id = json.get("extensions").and_then(|it| it.pointer("/payment-identifier/info/id"));
    let read = |id: &Value| {
        let id =
            id.as_str().filter(|id| (16..=128).contains(&id.len()) && text::is_plain(id, "-_"));
        let fault = || {
            json.fault(
                "extensions.payment-identifier",
                "needs an id of 16 to 128 letters, digits, - and _",
            )
        };
        id.map(str::to_owned).ok_or_else(fault)
    };
    id.map(read).transpose()
}

impl Signed {
    /// `None` for what no wallet could have signed, which the official facilitator calls a bad
    /// signature and not a bad request.
    fn read(payload: &Reader) -> Result<Option<Self>> {
        let json = payload.object("authorization")?;
        let (from, to) = (json.read("from", any_case_address)?, json.read("to", any_case_address)?);
        let amount = json.read("value", value::uint)?;
        let after = json.read("validAfter", value::uint)?;
        let before = json.read("validBefore", value::uint)?;
        let well_spelled = |name, address: Address| {
            json.text(name).is_ok_and(|it| it == address.to_string() || it == it.to_lowercase())
        };
        let nonce = value::bytes(&json.text("nonce")?.into()).ok();
        let nonce = nonce.and_then(|nonce| B256::try_from(nonce.as_ref()).ok());
        let signature = value::bytes(&payload.text("signature")?.into()).ok();
        let signature = signature.filter(|signature| signature.len() <= LONGEST_SIGNATURE);
        let parts =
            nonce.zip(signature).filter(|_| well_spelled("from", from) && well_spelled("to", to));
        Ok(parts.map(|(nonce, signature)| Self {
            authorization: (from, to, amount, after, before, nonce).into(),
            signature,
        }))
    }
}

/// A settle response, which is also the content of a receipt header. The official client needs
/// `transaction` and `network` on a failure too.
pub(super) fn receipt(
    payment: &Payment,
    transaction: Option<B256>,
    fault: Option<Reason>,
) -> Value {
    let transaction = transaction.map(|hash| hash.to_string()).unwrap_or_default();
    extended(
        json!({ "success": fault.is_none(), "transaction": transaction, "network": payment.network }),
        [
            ("payer", payment.payer.clone().map(Value::from)),
            ("errorReason", fault.map(|reason| reason.code().into())),
            ("errorMessage", fault.map(|reason| reason.message().into())),
        ],
    )
}

/// The official libraries do not hold a seller's addresses to their checksum.
fn any_case_address(json: &Value) -> Result<Address, &'static str> {
    value::parse_address(&json.as_str().unwrap_or_default().to_lowercase())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    const PAYMENT: &str = r#"{"scheme":"exact","network":"base","payload":{"signature":"0x1b","authorization":{
        "from":"0x0000000000000000000000000000000000000001","to":"0x0000000000000000000000000000000000000002",
        "value":"1","validAfter":0,"validBefore":"0x9",
        "nonce":"0x0000000000000000000000000000000000000000000000000000000000000003"}}}"#;

    fn read(text: &str) -> Result<Payment> {
        Payment::read(&Reader::new(&decode_header(&BASE64.encode(text))?))
    }

    #[test]
    fn the_version_is_told_by_shape() {
        let payment = read(PAYMENT).unwrap();
        assert!(payment.version == Version::V1 && payment.signed.is_ok());
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn a_damaged_payment_is_read_or_refused_without_being_repeated(at in 0..PAYMENT.len(), junk in "\\PC{0,3}") {
            let mut text = PAYMENT.to_owned();
            text.replace_range(at..=at, &junk);
            if let Err(error) = read(&text) {
                prop_assert!(error.status().is_client_error() && !error.to_string().contains("00000000"));
            }
        }
    }
}
