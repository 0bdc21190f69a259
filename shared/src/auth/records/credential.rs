//! A provider's tokens, sealed, and the lease under which they are renewed.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::{
    auth::provider::Grant,
    platform::{
        clock::Time,
        crypto,
        error::{Code, Result},
        sealing::{Sealed, Sealer, SealingKey},
        table::{Key, Write, record},
    },
};

const RENEW_AHEAD: Duration = Duration::from_secs(60);

/// It has no `Debug`, so that it cannot reach a log.
#[derive(Serialize, Deserialize)]
pub(crate) struct Tokens {
    pub(crate) access: String,
    pub(crate) refresh: Option<String>,
    pub(crate) id: Option<String>,
    /// Set for tokens from Cognito's own API, which renews them by the user's name.
    pub(crate) cognito_user: Option<String>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Credential {
    pub(crate) id: String,
    pub(crate) provider: String,
    tokens: Sealed,
    /// Of the access token.
    pub(crate) expires_at: Time,
    /// A little before `expires_at`.
    pub(crate) renew_at: Time,
    /// Whether there is a refresh token.
    pub(crate) renewable: bool,
    /// The same for as long as the item exists without a break.
    pub(crate) generation: String,
    /// Changes whenever the tokens do.
    pub(crate) revision: String,
    pub(crate) renewed_at: Time,
    /// When a renewal last failed.
    pub(crate) failed_at: Time,
    pub(crate) leased_until: Time,
}

record!(Credential, stored_credential);

/// The sole right, for a while, to spend one revision's refresh token.
pub(crate) struct Lease {
    key: Key,
    owner: String,
    revision: String,
}

impl Credential {
    pub(crate) fn key(id: &str) -> Key {
        Key::new("credential", id)
    }

    /// The id of an organization's one credential.
    pub(crate) fn shared_id(provider: &str, organization: &str) -> String {
        crypto::fingerprint(&["organization", provider, organization])
    }

    pub(crate) fn new(id: String, provider: &str, grant: &Grant, key: &SealingKey) -> Result<Self> {
        Ok(Self {
            tokens: key.seal(&grant.tokens, &Self::key(&id).to_string())?,
            id,
            provider: provider.to_owned(),
            expires_at: grant.expires_at,
            renew_at: grant.expires_at - RENEW_AHEAD.min(grant.expires_at.remaining() / 4),
            renewable: grant.tokens.refresh.is_some(),
            generation: crypto::random_id(),
            revision: crypto::random_id(),
            renewed_at: Time::default(),
            failed_at: Time::default(),
            leased_until: Time::default(),
        })
    }

    pub(crate) async fn tokens(&self, sealer: &Sealer<'_>) -> Result<Tokens> {
        let tokens = sealer.open(&self.tokens, &Self::key(&self.id).to_string()).await?;
        // The login is kept: putting the key back brings it back.
        tokens.ok_or_else(|| {
            let cause = "no sealing key opens a stored credential";
            Code::NotSignedIn.with("the login can no longer be used; sign in again").because(cause)
        })
    }

    pub(crate) fn create(&self) -> Write {
        Write::create(Self::key(&self.id), self)
    }

    /// Takes the place of `earlier`, whose logins stay alive and whose lease is void.
    pub(crate) fn succeed(&mut self, earlier: &Self) -> Write {
        self.generation.clone_from(&earlier.generation);
        let write = Write::put(Self::key(&self.id), self);
        write.only_if("#generation = :generation").with("generation", &self.generation)
    }

    /// Refused if the tokens have changed since this copy was read.
    pub(crate) fn delete(&self) -> Write {
        let write = Write::delete(Self::key(&self.id));
        write.only_if("#revision = :revision").with("revision", &self.revision)
    }

    /// Refused if anything happened since this copy was read, so the holder's token is the newest.
    pub(crate) fn lease(&self, until: Time) -> (Lease, Write) {
        let (key, revision) = (Self::key(&self.id), self.revision.clone());
        let lease = Lease { key, owner: crypto::random_id(), revision };
        let write = Write::update::<Self>(lease.key.clone())
            .set("lease_owner", &lease.owner)
            .set("leased_until", until)
            .only_if("#revision = :revision AND #failed_at = :failed_at AND #leased_until <= :now")
            .with("revision", &self.revision)
            .with("failed_at", self.failed_at)
            .with("now", Time::now());
        (lease, write)
    }
}

impl Lease {
    pub(crate) fn save(&self, renewed: &Credential) -> Write {
        self.release()
            .set("tokens", &renewed.tokens)
            .set("expires_at", renewed.expires_at)
            .set("renew_at", renewed.renew_at)
            .set("revision", &renewed.revision)
            .set("renewed_at", Time::now())
    }

    pub(crate) fn fail(&self) -> Write {
        self.release().set("failed_at", Time::now())
    }

    pub(crate) fn delete(&self) -> Write {
        self.while_held(Write::delete(self.key.clone()))
    }

    fn release(&self) -> Write {
        let write = Write::update::<Credential>(self.key.clone());
        self.while_held(write.set("leased_until", Time::default()).remove("lease_owner"))
    }

    /// This also fails on a deleted item, so a late write cannot revive a login that has ended.
    fn while_held(&self, write: Write) -> Write {
        write
            .only_if("#lease_owner = :owner AND #revision = :revision")
            .with("owner", &self.owner)
            .with("revision", &self.revision)
    }
}
