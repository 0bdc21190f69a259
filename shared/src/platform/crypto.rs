//! The few primitives that the areas share, under short names.

use aes_gcm::aead::Generate;
use alloy_primitives::hex;
use aws_lc_rs::{constant_time, digest, hmac};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};

/// Bytes from the operating system's generator.
pub(crate) fn random<const N: usize>() -> [u8; N] {
    Generate::generate()
}

/// 256 random bits as 43 URL-safe characters: a secret that cannot be guessed.
pub fn random_token() -> String {
    base64url(random::<32>())
}

/// 128 random bits in hex: a name that will not repeat.
pub(crate) fn random_id() -> String {
    hex::encode(random::<16>())
}

pub(crate) fn base64url(bytes: impl AsRef<[u8]>) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(bytes)
}

pub(crate) fn sha256(bytes: &[u8]) -> digest::Digest {
    digest::digest(&digest::SHA256, bytes)
}

/// A 128-bit hash of a list, in hex. Each part's length is hashed too, so parts cannot run together.
pub(crate) fn fingerprint(parts: &[&str]) -> String {
    let mut hash = digest::Context::new(&digest::SHA256);
    for part in parts {
        hash.update(&(part.len() as u64).to_be_bytes());
        hash.update(part.as_bytes());
    }
    let mut text = hex::encode(hash.finish());
    text.truncate(32);
    text
}

/// HMAC-SHA256 of the parts, joined with nothing between them.
pub(crate) fn hmac_sha256(key: &[u8], parts: &[&[u8]]) -> hmac::Tag {
    let mut mac = hmac::Context::with_key(&hmac::Key::new(hmac::HMAC_SHA256, key));
    for part in parts {
        mac.update(part);
    }
    mac.sign()
}

/// Equality that does not reveal, by its timing, how much of a guess was right.
pub(crate) fn same(ours: impl AsRef<[u8]>, theirs: impl AsRef<[u8]>) -> bool {
    constant_time::verify_slices_are_equal(ours.as_ref(), theirs.as_ref()).is_ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_of_a_fingerprint_do_not_run_together() {
        assert_ne!(fingerprint(&["ab", "c"]), fingerprint(&["a", "bc"]));
    }
}
