//! Entitlements in the table. A grant is one item, whose key says what it was granted for, so it
//! can be made only once; and it counts its own claims, so each can be spent only once.

use alloy_primitives::{Address, U256};
use futures_util::future::try_join_all;
use serde::{Deserialize, Serialize};

use crate::{
    auth::Login,
    platform::{
        clock::Time,
        crypto,
        error::{Code, Error, Result},
        evm::value::parse_address,
        table::{Index, Key, Share, Table, Write, record},
    },
    voucher::Cap,
};

/// A way in which an event can name a person.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Handle {
    Email,
    Subject,
    Wallet,
}

impl Handle {
    /// The name under which [`Index::Owner`] lists this person's grants. `None` if `text` is malformed.
    pub(super) fn list(
        self,
        provider: &str,
        organization: Option<&str>,
        text: &str,
    ) -> Option<String> {
        let (kind, text) = match self {
            // ASCII only: Unicode's folding makes different mailboxes one.
            Self::Email => ("email", text.contains('@').then(|| text.trim().to_ascii_lowercase())?),
            Self::Subject => ("subject", text.to_owned()),
            Self::Wallet => ("wallet", parse_address(text.trim()).ok()?.to_string()),
        };
        let organization = organization.unwrap_or_default();
        Some(format!("grant#{}", crypto::fingerprint(&[provider, organization, kind, &text])))
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Grant {
    pub(super) id: String,
    pub(super) campaign: String,
    pub(super) claims: u32,
    pub(super) taken: u32,
    /// Set by a withdrawal.
    pub(super) closed: Option<Time>,
    pub(super) event: String,
    pub(super) granted_at: Time,
}

record!(Grant, stored_grant);

impl Grant {
    fn key(id: &str) -> Key {
        Key::new("grant", id)
    }

    /// Refused if it was made before, or withdrawn ahead of time.
    pub(super) fn create(&self, list: String) -> Write {
        Write::create(Self::key(&self.id), self).listed(Index::Owner, list, self.granted_at)
    }

    /// If there is no grant yet, this leaves an item in its way, which no list leads to.
    pub(super) fn withdraw(id: &str) -> Write {
        Write::update::<Self>(Self::key(id)).set("closed", Time::now())
    }

    /// All of a person's, oldest first.
    pub(super) async fn of(
        table: &Table,
        login: &Login,
        wallet: Option<Address>,
    ) -> Result<Vec<Self>> {
        let user = &login.user;
        let handles = [
            (Handle::Subject, Some(user.sub.clone())),
            (Handle::Email, user.email.clone().filter(|_| user.email_verified)),
            (Handle::Wallet, wallet.map(|address| address.to_string())),
        ];
        let lists = handles.into_iter().filter_map(|(handle, text)| {
            let list = handle.list(&login.provider, login.organization.as_deref(), &text?)?;
            Some(async move { table.list_all::<Self>(Index::Owner, &list).await })
        });
        let mut grants: Vec<_> = try_join_all(lists).await?.into_iter().flatten().collect();
        grants.sort_by_key(|grant| grant.granted_at);
        Ok(grants)
    }

    pub(super) fn left(&self) -> u32 {
        if self.closed.is_some() { 0 } else { self.claims.saturating_sub(self.taken) }
    }

    pub(super) fn one_claim(&self) -> Cap {
        let share = Share { key: Self::key(&self.id), amount: U256::ONE };
        Cap { share, limit: U256::from(self.claims), refusal: not_entitled }
    }
}

pub(super) fn not_entitled() -> Error {
    Code::NotEntitled.with("you have no claim left on this campaign")
}
