//! A signed-in person's wallet.

use std::time::Duration;

use alloy_primitives::{Address, eip191_hash_message};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{Journey, siwe::Message};
use crate::{
    auth::Login,
    platform::{
        clock::Time,
        crypto,
        error::{Code, Error, Result},
        evm::{
            Chain,
            signature::{Claim, Finding},
            value,
        },
        http::{Reply, Request},
        json::Reader,
        table::{Key, Write, record},
        text,
    },
};

const CHALLENGE_LIFE: Duration = Duration::from_secs(600);

#[derive(Serialize, Deserialize)]
pub(super) struct Wallet {
    pub(super) address: Address,
    /// Set for a contract, whose address may be someone else's on another chain.
    pub(super) only_on: Option<u64>,
    linked_at: Time,
}

record!(Wallet, stored_wallet);

/// A login has one at a time, so asking again stores nothing more.
#[derive(Serialize, Deserialize)]
struct Challenge {
    nonce: String,
    spent: bool,
}

record!(Challenge, stored_challenge);

pub(super) fn person_id(login: &Login) -> String {
    let organization = login.organization.as_deref().unwrap_or_default();
    crypto::fingerprint(&[&login.provider, organization, &login.user.sub])
}

impl Wallet {
    pub(super) fn key(login: &Login) -> Key {
        Key::new("wallet", person_id(login))
    }

    pub(super) fn to_json(&self) -> Value {
        json!({ "address": self.address.to_string(), "only_on": self.only_on, "linked_at": self.linked_at.secs() })
    }
}

impl Journey {
    /// `POST /wallet/challenge`. Given an `address`, it also writes the message.
    pub(crate) async fn challenge(&self, request: &Request) -> Result<Reply> {
        let login = self.auth.authenticate(request).await?.login;
        let body = request.json()?;
        let body = Reader::new(&body);
        let wanted = body.optional("chain_id", value::uint)?.map(|id| id.saturating_to());
        let chain_id = self.chain_with_id("chain_id", wanted)?.id;
        let origin = self.origins.of_page(request).unwrap_or_default();
        let (nonce, issued_at) = (crypto::random_id(), Time::now());
        let (domain, expires_at) =
            (origin.trim_start_matches("https://"), issued_at + CHALLENGE_LIFE);
        let uri = origin.parse::<url::Url>().map_err(Error::internal)?;
        let message = body.optional("address", value::address)?.map(|address| Message {
            domain: domain.to_owned(),
            address,
            uri: uri.clone(),
            chain_id,
            nonce: nonce.clone(),
            issued_at,
            expires_at: Some(expires_at),
            not_before: None,
        });
        let answer = json!({
            "nonce": nonce,
            "domain": uri.authority(),
            "uri": uri,
            "chain_id": chain_id,
            "expires_at": expires_at.secs(),
            "message": message.map(|message| message.to_string()),
        });
        let challenge =
            Write::put(Wallet::key(&login).child(&login.id), &Challenge { nonce, spent: false });
        self.platform.table.apply([challenge.expires(expires_at)]).await?;
        Ok(Reply::json(&answer))
    }

    /// `POST /wallet`. It replaces the person's earlier wallet.
    pub(crate) async fn link(&self, request: &Request) -> Result<Reply> {
        let login = self.auth.authenticate(request).await?.login;
        let body = request.json()?;
        let body = Reader::new(&body);
        let (text, signature) = (body.text("message")?, body.read("signature", value::bytes)?);
        let message = Message::parse(text)
            .map_err(|part| body.fault("message", format!("is not EIP-4361: see its {part}")))?;
        let chain = self.chain_with_id("message", Some(message.chain_id))?;
        self.check(&message)?;

        let (table, key) = (&self.platform.table, Wallet::key(&login).child(&login.id));
        let stale = || bad_proof("the nonce was used, has expired, or is not this login's latest");
        let challenge = table.get::<Challenge>(&key).await?;
        challenge.filter(|it| !it.spent && it.nonce == message.nonce).ok_or_else(stale)?;
        let claim = Claim::new(message.address, eip191_hash_message(text), &signature);
        let only_on = (!claim.is_by_key()).then_some(chain.id);
        if only_on.is_some() {
            let [code, verdict] = chain.ask(&self.platform, claim.queries()).await?;
            match claim.judge(&code, &verdict)? {
                Finding::Genuine => {}
                Finding::Forged => return Err(bad_proof("the signature is not the address's")),
                Finding::Undeployed => return Err(bad_proof("the wallet is not deployed yet")),
            }
        }
        let wallet = Wallet { address: message.address, only_on, linked_at: Time::now() };
        let spend = Write::spend::<Challenge>(key).only_if("#spent = :no AND #nonce = :nonce");
        let writes = [spend.with("nonce", message.nonce), Write::put(Wallet::key(&login), &wallet)];
        if !table.commit(writes).await?.is_done() {
            return Err(stale());
        }
        Ok(Reply::json(&json!({ "wallet": wallet.to_json() })))
    }

    /// `DELETE /wallet`
    pub(crate) async fn unlink(&self, request: &Request) -> Result<Reply> {
        let login = self.auth.authenticate(request).await?.login;
        self.platform.table.apply([Write::delete(Wallet::key(&login))]).await?;
        Ok(Reply::json(&json!({ "wallet": null })))
    }

    fn check(&self, message: &Message) -> Result<()> {
        let origin = message.origin().to_ascii_lowercase();
        if !self.origins.trusts(&origin) || message.uri.origin().ascii_serialization() != origin {
            return Err(bad_proof("the message's domain or URI is another site's"));
        }
        let early = message.not_before.is_some_and(|at| !at.has_passed());
        if early || message.expires_at.is_some_and(Time::has_passed) {
            return Err(bad_proof("the message has expired, or is not valid yet"));
        }
        Ok(())
    }

    /// Given no id, the first by name.
    fn chain_with_id(&self, field: &str, id: Option<u64>) -> Result<&Chain> {
        let found = self.chains.values().find(|chain| id.is_none_or(|id| id == chain.id));
        found.map(|chain| &**chain).ok_or_else(|| {
            let ids = text::choices(self.chains.values().map(|chain| chain.id.to_string()));
            Error::bad_field(field, format!("must name a configured chain: {ids}"))
        })
    }
}

fn bad_proof(detail: &'static str) -> Error {
    Code::BadWalletProof.with(detail)
}
