//! Turns the bytes of a file or body into text, however its editor saved it.

use std::borrow::Cow;

/// The bytes are in no encoding that can be told for certain.
#[derive(Debug, thiserror::Error, PartialEq, Eq)]
#[error("line {line} is not valid UTF-8 or UTF-16; save the text as UTF-8")]
pub struct NotText {
    line: usize,
}

/// Reads UTF-8 or UTF-16, with or without a byte-order mark. Code pages are not guessed.
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, NotText> {
    match bytes {
        [0xEF, 0xBB, 0xBF, rest @ ..] => utf8(rest),
        [0xFF, 0xFE, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => utf16(rest, u16::from_be_bytes),
        // All our formats begin with an ASCII character, whose UTF-16 form has one zero byte.
        [1..=0x7F, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0, 1..=0x7F, ..] => utf16(bytes, u16::from_be_bytes),
        _ => utf8(bytes),
    }
}

/// The number, from 1, of the line that holds the byte at `offset`.
pub(crate) fn line_at(bytes: &[u8], offset: usize) -> usize {
    1 + bytes.iter().take(offset).filter(|&&byte| byte == b'\n').count()
}

/// Whether the text has nothing but ASCII letters, digits and these `marks`.
pub(crate) fn is_plain(text: &str, marks: &str) -> bool {
    text.chars().all(|it| it.is_ascii_alphanumeric() || marks.contains(it))
}

/// A caller's own words, cut short and quoted, for use in an error message.
pub(crate) fn quoted(words: &str) -> String {
    let shown: String = words.chars().take(64).flat_map(char::escape_debug).collect();
    let more = if words.chars().nth(64).is_some() { "…" } else { "" };
    format!("`{shown}{more}`")
}

/// "`a`, `b`, `c`", for a message that lists the choices.
pub(crate) fn choices<T: AsRef<str>>(names: impl IntoIterator<Item = T>) -> String {
    let names: Vec<_> = names.into_iter().map(|name| quoted(name.as_ref())).collect();
    if names.is_empty() { "none".to_owned() } else { names.join(", ") }
}

fn utf8(bytes: &[u8]) -> Result<Cow<'_, str>, NotText> {
    let text = str::from_utf8(bytes);
    text.map(Cow::Borrowed).map_err(|error| NotText { line: line_at(bytes, error.valid_up_to()) })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<Cow<'static, str>, NotText> {
    let fault = |text: &str| NotText { line: line_at(text.as_bytes(), text.len()) };
    let (pairs, odd_byte) = bytes.as_chunks();
    let mut text = String::with_capacity(pairs.len());
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(character.map_err(|_| fault(&text))?);
    }
    if odd_byte.is_empty() { Ok(text.into()) } else { Err(fault(&text)) }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    #[test]
    fn a_code_page_is_refused_with_its_line() {
        assert_eq!(decode(b"a = 1\nb = \"caf\xE9\""), Err(NotText { line: 2 }));
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn every_way_of_saving_gives_the_same_text(text in "[ -~]\\PC*", mark in "\u{FEFF}?") {
            let saved = format!("{mark}{text}");
            let little: Vec<u8> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = saved.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [saved.as_bytes(), &little, &big] {
                prop_assert_eq!(decode(bytes).unwrap(), text.as_str());
            }
        }
    }
}
