//! Gives the input to everything that reads a user's file or amount.

#![no_main]

#[path = "../../cli/src/merkle/entries.rs"]
mod entries;

use std::sync::LazyLock;

use countersign::{
    Config,
    operator::{self, SigningKey, evm_value},
};
use tempfile::NamedTempFile;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    configuration(bytes);
    voucher(bytes);
    if let Ok(text) = operator::decode_text(bytes) {
        claims(bytes, &text);
        amount(&text);
    }
});

fn configuration(bytes: &[u8]) {
    static FILE: LazyLock<NamedTempFile> = LazyLock::new(|| NamedTempFile::new().unwrap());
    std::fs::write(FILE.path(), bytes).unwrap();
    if let Err(error) = Config::load(FILE.path()) {
        assert!(error.to_string().contains("line "), "no line is named: {error}");
    }
}

/// `{"format": …, "inputs": …}`
fn voucher(bytes: &[u8]) -> Option<()> {
    static KEY: LazyLock<SigningKey> =
        LazyLock::new(|| SigningKey::parse(&"1".repeat(64)).unwrap());
    let json = operator::parse_object(bytes).ok()?;
    let (format, inputs) = (json.get("format")?.as_str()?, json.get("inputs")?.as_object()?);
    let error = operator::sign_offline(format, inputs, &KEY).err()?;
    assert!(error.status().is_client_error(), "{error:?}");
    None
}

fn claims(bytes: &[u8], text: &str) {
    let Ok(list) = entries::read(bytes) else { return };
    list.warnings();
    // Quotes and JSON's escapes can spell an address in other ways.
    if !text.contains(['"', '\\']) {
        let text = text.to_lowercase();
        assert!(list.entries.iter().all(|it| text.contains(&format!("{:#x}", it.account))));
    }
}

fn amount(text: &str) {
    if let Some(units) = evm_value::smallest_units(text, 6) {
        let digits = |text: &str| text.replace('.', "").trim_matches('0').to_owned();
        assert_eq!(digits(&units.to_string()), digits(text));
    }
    if let Ok(number) = evm_value::parse_uint(text) {
        let written =
            if text.starts_with("0x") { format!("{number:x}") } else { number.to_string() };
        assert!(text.to_lowercase().ends_with(&written));
    }
}
