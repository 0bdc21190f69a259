//! What Intercoin's two invites have in common: a signed line of text, which whoever holds it
//! redeems together with a line of their own.

use alloy_primitives::{Address, B256, Bytes, Signature, U256, eip191_hash_message};
use serde::Deserialize;
use serde_json::{Value, json};

use super::require;
use crate::{
    platform::{
        crypto,
        error::Result,
        evm::{
            Transaction,
            intercoin::{self, Signed},
        },
        json::extended,
    },
    voucher::{
        field::{Field, Origin},
        format::{Holder, Redemption},
    },
};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Invite {
    pub(super) contract: Address,
    tag: String,
    pub(super) roles: Vec<String>,
    note: String,
    // The invite names nobody. These only shape the recipient's line and the transactions.
    recipient: Option<Address>,
    recipient_name: Option<String>,
    recipient_signature: Option<Bytes>,
}

pub(super) fn fields() -> [Field; 6] {
    [
        Field::new("tag", "string", Origin::Optional(|_| "invite".into())),
        Field::given("roles", "string[]"),
        // The same text gives the same signature, and so the same single invite.
        Field::new("note", "string", Origin::Fresh(|| format!("n-{}", crypto::random_id()).into())),
        Field::new("recipient", "address", Origin::Omittable),
        Field::new("recipientName", "string", Origin::Omittable),
        Field::new("recipientSignature", "bytes", Origin::Omittable),
    ]
}

pub(super) fn check_part(field: &str, part: &str, separators: &[char]) -> Result<()> {
    require(intercoin::can_read(part), field, "must not be empty or a multiple of 32 bytes long")?;
    let named: String = separators.iter().map(|it| format!(" `{it}`")).collect();
    require(!part.contains(separators), field, &format!("must not hold{named}"))
}

impl Invite {
    /// `extra` is what a version puts between the roles and the note, with its colons.
    pub(super) fn message(&self, extra: &str) -> String {
        format!("{}:{}:{}:{extra}{}", self.tag, self.contract, self.roles.join(","), self.note)
    }

    pub(super) fn digest(&self, extra: &str) -> B256 {
        eip191_hash_message(self.message(extra))
    }

    pub(super) fn check(&self) -> Result<()> {
        check_part("tag", &self.tag, &[':'])?;
        check_part("note", &self.note, &[':'])?;
        check_part("roles", &self.roles.join(","), &[':'])?;
        self.roles.iter().try_for_each(|role| check_part("roles", role, &[',']))?;
        self.recipient_name
            .iter()
            .try_for_each(|name| check_part("recipientName", name, &[':']))?;
        let Some(signature) = &self.recipient_signature else { return Ok(()) };
        let signer = self.recipient_message().zip(Signature::from_raw(signature).ok());
        let signer =
            signer.and_then(|(text, signature)| signature.recover_address_from_msg(text).ok());
        let fault = "must be `recipient`'s signature of the text `recipient:recipientName`";
        require(signer.is_some() && signer == self.recipient, "recipientSignature", fault)
    }

    pub(super) fn allotments(&self) -> Vec<(Holder, U256)> {
        vec![(self.recipient.map_or(Holder::Bearer, Holder::Wallet), U256::ONE)]
    }

    /// There are transactions only once the recipient has signed, and it is known where they `go`.
    pub(super) fn redemption(
        &self,
        extra: &str,
        signature: Bytes,
        go: Option<Address>,
    ) -> Redemption {
        let (invite, theirs) = (self.message(extra), self.recipient_message());
        let voucher = json!({ "message": invite, "signature": signature });
        let voucher = extended(voucher, [("recipientMessage", theirs.clone().map(Value::from))]);
        let recipient = theirs.zip(self.recipient_signature.clone());
        let recipient = recipient.map(|(text, signature)| Signed { text, signature });
        let steps = go.zip(recipient).map(|(to, recipient)| {
            let calls = intercoin::redeem(Signed { text: invite, signature }, recipient);
            calls.map(|call| Transaction::raw(to, call))
        });
        Redemption::by(voucher, steps.into_iter().flatten())
    }

    fn recipient_message(&self) -> Option<String> {
        Some(format!("{}:{}", self.recipient?, self.recipient_name.as_ref()?))
    }
}
