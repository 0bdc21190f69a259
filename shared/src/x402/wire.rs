//! The protocol's JSON. Both versions are read into the same types.

use alloy_primitives::{Address, Bytes, U256};
use serde_json::Value;

use super::{eip3009::TransferWithAuthorization, reason::Reason};
use crate::platform::{error::Result, evm::value, json::Reader};

/// Room for a passkey or multisig signature inside an ERC-6492 wrapper.
const LONGEST_SIGNATURE: usize = 8 * 1024;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Version {
    V1,
    V2,
}

/// What a seller asks for.
pub(super) struct Requirements {
    pub(super) scheme: String,
    pub(super) network: String,
    pub(super) amount: U256,
    pub(super) asset: Address,
    pub(super) pay_to: Address,
    /// The token's EIP-712 name and version.
    pub(super) domain: Option<(String, String)>,
}

/// What a buyer sends. It has no `Debug`: whoever holds it can spend it.
pub(super) struct Payment {
    /// Told by the payment's shape, since some clients mislabel it.
    pub(super) version: Version,
    pub(super) scheme: String,
    pub(super) network: String,
    /// The payer as they spelled it, which verdicts repeat.
    pub(super) payer: Option<String>,
    /// The reason stands in where the payload is well-formed but of no use.
    pub(super) signed: Result<Signed, Reason>,
}

pub(super) struct Signed {
    pub(super) authorization: TransferWithAuthorization,
    pub(super) signature: Bytes,
}

impl Requirements {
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
            domain: extra("name").zip(extra("version")),
        })
    }
}

impl Payment {
    pub(super) fn read(json: &Reader) -> Result<Self> {
        let (version, terms) = match json.get("accepted") {
            Some(_) => (Version::V2, json.object("accepted")?),
            None => (Version::V1, json.clone()),
        };
        let (scheme, network) = (terms.text("scheme")?.into(), terms.text("network")?.into());
        let payload = json.object("payload")?;
        let other_kind = scheme != "exact" || payload.get("permit2Authorization").is_some();
        if other_kind && payload.get("authorization").is_none() {
            let signed = Err(Reason::PayloadType);
            return Ok(Self { version, scheme, network, payer: None, signed });
        }
        let signed = Signed::read(&payload)?.ok_or(Reason::Signature);
        let payer = Some(payload.object("authorization")?.text("from")?.to_owned());
        Ok(Self { version, scheme, network, payer, signed })
    }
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
        let nonce = nonce.and_then(|nonce| nonce.as_ref().try_into().ok());
        let signature = value::bytes(&payload.text("signature")?.into()).ok();
        let signature = signature.filter(|signature| signature.len() <= LONGEST_SIGNATURE);
        let parts =
            nonce.zip(signature).filter(|_| well_spelled("from", from) && well_spelled("to", to));
        Ok(parts.map(|(nonce, signature)| {
            let authorization = TransferWithAuthorization {
                from,
                to,
                value: amount,
                validAfter: after,
                validBefore: before,
                nonce,
            };
            Self { authorization, signature }
        }))
    }
}

/// The official libraries do not hold a seller's addresses to their checksum.
fn any_case_address(json: &Value) -> Result<Address, &'static str> {
    value::parse_address(&json.as_str().unwrap_or_default().to_lowercase())
}
