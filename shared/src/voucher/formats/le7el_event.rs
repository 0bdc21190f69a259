//! LE7EL's signed event. No contract redeems it: it is posted to their service.

use alloy_primitives::{Address, B256, Bytes, U256, eip191_hash_message};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{number, require};
use crate::{
    platform::error::Result,
    voucher::{
        field::{Field, Origin},
        format::{Format, Holder, Lookup, Post, Redemption, Rule, Voucher},
    },
};

#[derive(Deserialize)]
struct Event {
    nonce: U256,
    user_id: Address,
    user_id_type: String,
    context_type: String,
    platform: String,
    event: String,
    payload: Value,
}

pub(super) fn format() -> Format {
    Format::off_chain::<Event>([
        Field::new("nonce", "uint64", Origin::NONCE),
        Field::given("user_id", "address"),
        Field::new("user_id_type", "string", Origin::Optional(|_| "wallet".into())),
        Field::new("context_type", "string", Origin::Optional(|_| "filter".into())),
        Field::new("platform", "string", Origin::Optional(|_| "web".into())),
        Field::given("event", "string"),
        Field::new("payload", "json", Origin::Optional(|_| json!({}))),
    ])
}

impl Event {
    /// The text that is signed, and that is sent.
    fn message(&self) -> String {
        let message = json!({
            "nonce": number(self.nonce),
            "user_id": self.user_id.to_string(),
            "user_id_type": self.user_id_type,
            "context_type": self.context_type,
            "platform": self.platform,
            "event": self.event,
            "payload": self.payload,
        });
        message.to_string()
    }
}

impl Voucher for Event {
    fn check(&self) -> Result<()> {
        require(number(self.nonce).is_number(), "nonce", "must be below 2^53")?;
        require(!self.event.is_empty(), "event", "must not be empty")
    }

    fn allotments(&self) -> Vec<(Holder, U256)> {
        vec![(Holder::Wallet(self.user_id), U256::ONE)]
    }

    fn lookups(&self) -> Vec<Lookup> {
        vec![Lookup { field: "nonce".to_owned(), view: None, rule: Rule::Clock }]
    }

    fn digest(&self) -> B256 {
        eip191_hash_message(self.message())
    }

    fn redemption(&self, signature: Bytes) -> Redemption {
        let headers = vec![
            ("authorization", format!("Bearer {signature}")),
            ("nonce", self.nonce.to_string()),
        ];
        let voucher = json!({ "message": self.message() });
        Redemption {
            voucher,
            post: Some(Post { headers, body: self.message() }),
            ..Redemption::default()
        }
    }
}
