//! The message of Sign-In with Ethereum (EIP-4361).

use std::fmt;

use alloy_primitives::Address;
use url::Url;

use crate::platform::{clock::Time, evm::value::parse_address};

const GREETING: &str = " wants you to sign in with your Ethereum account:";

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Message {
    /// As written, with its scheme if it has one.
    pub(super) domain: String,
    pub(super) address: Address,
    pub(super) uri: Url,
    pub(super) chain_id: u64,
    pub(super) nonce: String,
    pub(super) issued_at: Time,
    pub(super) expires_at: Option<Time>,
    pub(super) not_before: Option<Time>,
}

impl Message {
    /// Fails with the name of the part that is missing, malformed or out of place.
    pub(super) fn parse(text: &str) -> Result<Self, &'static str> {
        let mut lines = text.split('\n').peekable();
        let domain =
            lines.next().and_then(|line| line.strip_suffix(GREETING)).ok_or("first line")?;
        let address = lines.next().and_then(|line| parse_address(line).ok()).ok_or("address")?;
        lines.next_if_eq(&"").ok_or("statement")?;
        // With no statement, some libraries write one blank line here and some two.
        if lines.clone().nth(1) == Some("") || lines.peek() == Some(&"") {
            lines.next_if(|line| !line.is_empty());
            lines.next();
        }
        let mut optional = |name: &str| {
            let value = lines.peek()?.strip_prefix(name)?.strip_prefix(": ")?;
            lines.next().and(Some(value))
        };
        let uri = optional("URI").and_then(|uri| uri.parse().ok()).ok_or("URI")?;
        optional("Version").filter(|version| *version == "1").ok_or("Version")?;
        let chain_id = optional("Chain ID").and_then(|id| id.parse().ok()).ok_or("Chain ID")?;
        let nonce = optional("Nonce").ok_or("Nonce")?.to_owned();
        let mut time = |name| optional(name).map(|text| Time::parse(text).ok_or(name)).transpose();
        let issued_at = time("Issued At")?.ok_or("Issued At")?;
        let (expires_at, not_before) = (time("Expiration Time")?, time("Not Before")?);
        optional("Request ID");
        let has_resources = lines.next_if_eq(&"Resources:").is_some();
        if !lines.all(|line| has_resources && line.starts_with("- ")) {
            return Err("end");
        }
        let domain = domain.to_owned();
        Ok(Self { domain, address, uri, chain_id, nonce, issued_at, expires_at, not_before })
    }

    /// The origin of the site that the wallet believed it was signing for.
    pub(super) fn origin(&self) -> String {
        let Self { domain, uri, .. } = self;
        if domain.contains("://") { domain.clone() } else { format!("{}://{domain}", uri.scheme()) }
    }
}

impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { domain, address, uri, chain_id, nonce, issued_at, .. } = self;
        write!(f, "{domain}{GREETING}\n{address}\n\nLink this wallet to my account.\n\n")?;
        write!(
            f,
            "URI: {uri}\nVersion: 1\nChain ID: {chain_id}\nNonce: {nonce}\nIssued At: {issued_at}"
        )?;
        let times = [("Expiration Time", self.expires_at), ("Not Before", self.not_before)];
        times.iter().try_for_each(|(name, at)| at.map_or(Ok(()), |at| write!(f, "\n{name}: {at}")))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    fn sample() -> Message {
        Message {
            domain: "app.example.org".to_owned(),
            address: Address::repeat_byte(0xab),
            uri: "https://app.example.org/".parse().unwrap(),
            chain_id: 1,
            nonce: "12345678".to_owned(),
            issued_at: Time::from_secs(1_800_000_000),
            expires_at: Some(Time::from_secs(1_800_000_600)),
            not_before: None,
        }
    }

    #[test]
    fn a_statement_is_optional_and_is_never_read_as_a_field() {
        for statement in ["", "\n", "Nonce: 00000000\n\n", "URI: https://other.example.org\n\n"] {
            let text =
                sample().to_string().replace("Link this wallet to my account.\n\n", statement);
            assert_eq!(Message::parse(&text), Ok(sample()), "{statement}");
        }
    }

    #[test]
    fn a_field_out_of_place_is_refused() {
        for line in ["Nonce: 87654321", "Expiration Time: 2020-01-01T00:00:00Z", "- x", ""] {
            assert_eq!(Message::parse(&format!("{}\n{line}", sample())), Err("end"));
        }
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn what_is_read_of_a_damaged_message_was_in_it(at in 0..280usize, cut in 0..12usize, noise in "(\n|: |\\PC){0,3}") {
            let mut text = sample().to_string();
            text.replace_range(at.min(text.len())..(at + cut).min(text.len()), &noise);
            if let Ok(Message { domain, nonce, .. }) = Message::parse(&text) {
                let nonce_line = format!("\nNonce: {nonce}\n");
                prop_assert!(text.starts_with(&domain) && text.contains(&nonce_line));
            }
        }
    }
}
