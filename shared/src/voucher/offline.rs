//! Signing with no campaign, table or chain, for the command line.

use alloy_primitives::Bytes;
use serde_json::{Map, Value, json};

use super::formats::Format;
use crate::platform::{
    error::{Error, Result},
    evm::SigningKey,
    text,
};

/// Signs `inputs`, which hold every field of the format, the nonce and expiry too.
pub fn sign_offline(format: &str, inputs: &Map<String, Value>, key: &SigningKey) -> Result<Value> {
    let format = Format::named(format).map_err(|fault| Error::bad_field("format", fault))?;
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
    Ok(json!({
        "digest": digest,
        "signature": signature,
        "signer": key.address().to_string(),
        "voucher": voucher.redemption(signature).voucher,
    }))
}
