//! What a signed-in person can claim.

use std::collections::BTreeMap;

use alloy_primitives::Address;
use serde_json::{Value, json};

use super::{Journey, grants::Grant, wallet::Wallet};
use crate::{
    auth::Login,
    platform::{
        error::Result,
        http::{Reply, Request},
        table::Table,
    },
    voucher::{Campaign, Cap},
};

/// What one voucher can be charged to.
pub(super) enum Claims {
    NotNeeded,
    /// Oldest first.
    OneOf(Vec<Cap>),
}

impl Claims {
    pub(super) async fn open_to(
        table: &Table,
        login: &Login,
        wallet: Address,
        campaign: &Campaign,
    ) -> Result<Self> {
        let grants = Grant::of(table, login, Some(wallet)).await?;
        let open = grants.iter().filter(|it| it.campaign == *campaign.name && it.left() > 0);
        Ok(Self::OneOf(open.map(Grant::one_claim).collect()))
    }

    pub(super) fn are_used_up(&self) -> bool {
        matches!(self, Self::OneOf(claims) if claims.is_empty())
    }

    /// For each try at a commit, the claim that it spends, if any.
    pub(super) fn tries(self) -> Vec<Option<Cap>> {
        match self {
            Self::NotNeeded => vec![None],
            Self::OneOf(claims) => claims.into_iter().map(Some).collect(),
        }
    }
}

impl Journey {
    /// `GET /claims`
    pub(crate) async fn claims(&self, request: &Request) -> Result<Reply> {
        let (table, login) = (&self.platform.table, self.auth.authenticate(request).await?.login);
        let wallet = table.get::<Wallet>(&Wallet::key(&login)).await?;
        let mut totals = BTreeMap::<_, (u64, u64)>::new();
        for grant in Grant::of(table, &login, wallet.as_ref().map(|it| it.address)).await? {
            let (left, claimed) = totals.entry(grant.campaign.clone()).or_default();
            *left += u64::from(grant.left());
            *claimed += u64::from(grant.taken);
        }
        let claims = totals.into_iter().map(|(campaign, (left, claimed))| {
            json!({ "campaign": campaign, "left": left, "claimed": claimed })
        });
        let wallet = wallet.as_ref().map(Wallet::to_json);
        Ok(Reply::json(&json!({ "wallet": wallet, "claims": claims.collect::<Value>() })))
    }
}
