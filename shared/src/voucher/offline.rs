//! Signing with no campaign, table or chain, for the command line.

use alloy_primitives::Bytes;
use serde_json::{Map, Value, json};

use super::formats::{self, Definition};
use crate::platform::{
    error::{Error, Result},
    evm::SigningKey,
    json::extended,
    text,
};

/// Signs `inputs`, which hold every field of the format, the nonce and expiry too. For `eip712`
/// they are typed data, as wallets take it.
pub fn sign_offline(format: &str, inputs: &Map<String, Value>, key: &SigningKey) -> Result<Value> {
    let typed =
        (format == formats::EIP712).then(|| Definition::of_typed_data(inputs)).transpose()?;
    let format = formats::find(format, typed.as_ref().map(|(definition, _)| definition))?;
    let inputs = typed.as_ref().map_or(inputs, |(_, message)| message);
    if let Some(stray) = inputs.keys().find(|name| format.field(name).is_none()) {
        let known = text::choices(format.fields.iter().map(|field| &field.name));
        return Err(Error::bad_field(
            stray,
            format!("is no field of this format, which has {known}"),
        ));
    }
    let voucher = format.voucher(&format.fill(|field, _| inputs.get(&field.name).cloned())?)?;
    let digest = voucher.digest();
    let signature = Bytes::from(key.sign(&digest)?.as_bytes());
    let signed =
        json!({ "digest": digest, "signature": signature, "signer": key.address().to_string() });
    let voucher = voucher.redemption(signature).voucher;
    Ok(extended(signed, [("claim", voucher.get("claim").cloned()), ("voucher", Some(voucher))]))
}
