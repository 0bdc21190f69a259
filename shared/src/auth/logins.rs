//! Ends logins: one at logout, or all of a user's or an organization's.

use super::{
    Auth,
    provider::parse_organization,
    records::{Credential, Login},
};
use crate::platform::{
    clock::Time,
    error::Result,
    table::{Index, Write, Written},
};

/// Whose logins.
pub enum Holder {
    /// By the provider's subject.
    User(String),
    Organization(String),
}

pub struct LoginSummary {
    pub provider: String,
    pub sub: String,
    pub organization: Option<String>,
    pub created_at: Time,
    pub ends_at: Time,
}

/// The operator's view of the logins.
pub struct Logins<'a>(pub(crate) &'a Auth);

impl Logins<'_> {
    /// Without a provider, those of every provider.
    pub async fn list(&self, provider: Option<&str>, holder: &Holder) -> Result<Vec<LoginSummary>> {
        let summary = |Login { provider, user, organization, created_at, ends_at, .. }| {
            LoginSummary { provider, sub: user.sub, organization, created_at, ends_at }
        };
        Ok(self.find(provider, holder).await?.into_iter().map(summary).collect())
    }

    /// Returns how many logins ended. An organization also loses its tokens, and so its backend
    /// access.
    pub async fn revoke(&self, provider: Option<&str>, holder: &Holder) -> Result<usize> {
        let Self(auth) = self;
        let logins = self.find(provider, holder).await?;
        if let Holder::Organization(name) = holder {
            for provider in self.providers(provider)? {
                let key =
                    Credential::key(&Credential::shared_id(provider, &parse_organization(name)?));
                auth.end_credential(auth.platform.table.get(&key).await?, &[]).await?;
            }
        }
        for login in &logins {
            let credential =
                auth.platform.table.get(&Credential::key(&login.credential_id)).await?;
            auth.end_login(login, credential).await?;
        }
        Ok(logins.len())
    }

    async fn find(&self, provider: Option<&str>, holder: &Holder) -> Result<Vec<Login>> {
        let (index, name) = match holder {
            Holder::User(sub) => (Index::Owner, sub.clone()),
            Holder::Organization(name) => (Index::Group, parse_organization(name)?),
        };
        let mut logins = Vec::new();
        for provider in self.providers(provider)? {
            let list = Login::list(provider, &name);
            logins.extend(self.0.platform.table.list_all::<Login>(index, &list).await?);
        }
        Ok(logins)
    }

    fn providers(&self, named: Option<&str>) -> Result<Vec<&str>> {
        Ok(match named {
            Some(name) => vec![&*self.0.provider(name)?.name],
            None => self.0.settings.providers.keys().map(|name| &**name).collect(),
        })
    }
}

impl Auth {
    /// Returns whether the provider took the revocation. An organization's tokens serve others too,
    /// and stay.
    pub(super) async fn end_login(
        &self,
        login: &Login,
        credential: Option<Credential>,
    ) -> Result<bool> {
        let own = credential.filter(|_| login.organization.is_none());
        self.end_credential(own, &[Write::delete(Login::key(&login.id))]).await
    }

    async fn end_credential(
        &self,
        mut credential: Option<Credential>,
        with: &[Write],
    ) -> Result<bool> {
        let table = &self.platform.table;
        // If a renewal gets in first, it is the new refresh token that must be revoked.
        while let Some(current) = credential {
            if let Written::Refused(mut refusals) =
                table.commit([with, &[current.delete()]].concat()).await?
            {
                credential = refusals.blocker(&Credential::key(&current.id))?;
                if credential.is_some() {
                    continue;
                }
                // It is gone, perhaps by our own delete whose reply was lost.
                table.apply(with).await?;
            }
            return Ok(self.revoke(&current).await);
        }
        table.apply(with).await.map(|()| false)
    }

    async fn revoke(&self, credential: &Credential) -> bool {
        let revoke = async {
            let tokens = credential.tokens(&self.platform.sealer()).await?;
            let keeper =
                self.provider(&credential.provider)?.keeper(&self.platform, &tokens).await?;
            Ok(keeper.revoke(&tokens).await)
        };
        revoke.await.inspect_err(crate::Error::log).unwrap_or(false)
    }
}
