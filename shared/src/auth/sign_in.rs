//! Turns a grant into a stored login.

use cookie::Cookie;
use serde_json::json;

use super::{
    Auth,
    provider::{Grant, Identity, Provider},
    records::{Credential, Installation, Login, LoginToken},
    session::Session,
};
use crate::platform::{
    clock::{Backoff, Time},
    error::{Code, Result},
    events,
    sealing::SealingKey,
    table::Write,
};

/// A person whom a provider has vouched for.
pub(super) struct Admitted<'a> {
    pub(super) provider: &'a Provider,
    pub(super) identity: Identity,
    pub(super) grant: Grant,
    pub(super) sealing_key: &'a SealingKey,
}

impl Auth {
    /// Stores a new login, in place of the one that the browser had.
    pub(super) async fn open_session(
        &self,
        admitted: Admitted<'_>,
        replaced: Option<LoginToken>,
        deadline: Time,
    ) -> Result<Session> {
        let Admitted { provider, identity, mut grant, sealing_key } = admitted;
        let Identity { user, organization, .. } = identity;
        grant.tokens.refresh.take_if(|_| provider.discard_refresh_token);
        let shared = organization.as_ref().map(|name| Credential::shared_id(&provider.name, name));
        let (token, now) = (LoginToken::generate(shared.as_deref()), Time::now());
        let mut credential =
            Credential::new(token.credential_id(), &provider.name, &grant, sealing_key)?;
        let mut login = Login {
            id: token.login_id(),
            provider: provider.name.to_string(),
            user,
            organization,
            scopes: grant.scopes,
            credential_id: credential.id.clone(),
            generation: credential.generation.clone(),
            created_at: now,
            ends_at: now + self.settings.sessions.lifetime.0,
            seen_at: now,
        };

        // Only two first logins of one organization can make this go round again.
        let mut backoff = Backoff::until(deadline);
        loop {
            let mut writes = match &login.organization {
                Some(organization) => self.share(&mut credential, organization).await?,
                None => vec![credential.create().expires(login.ends_at)],
            };
            login.generation.clone_from(&credential.generation);
            writes.push(login.create());
            if let Some(old) = &replaced {
                // A personal credential has its login's id; a shared one is not touched by this.
                let id = old.login_id();
                writes.extend([Login::key(&id), Credential::key(&id)].map(Write::delete));
            }
            if self.platform.table.commit(writes).await?.is_done() {
                return Ok(Session { token, login, credential });
            }
            if !backoff.wait().await {
                return Err(Code::Busy.with("the login could not be stored; sign in again"));
            }
        }
    }

    pub(super) fn session_cookie(&self, session: &Session) -> Cookie<'static> {
        self.settings.cookies.set_session(session.token.expose(), self.settings.sessions.lifetime.0)
    }

    /// The writes that make these the organization's tokens, keeping its other logins alive, and
    /// that announce its very first login.
    async fn share(&self, credential: &mut Credential, organization: &str) -> Result<Vec<Write>> {
        let keys = [Credential::key(&credential.id), Installation::key(&credential.id)];
        let mut items = self.platform.table.get_many(&keys).await?;
        let [credential_key, installation_key] = keys;
        let mut writes = vec![match items.take::<Credential>(&credential_key)? {
            Some(earlier) => credential.succeed(&earlier),
            None => credential.create(),
        }];
        if items.take::<Installation>(&installation_key)?.is_none() {
            let (provider, organization) = (credential.provider.clone(), organization.to_owned());
            let data = json!({ "provider": provider, "organization": organization });
            writes.extend(events::own("organization.installed", &credential.id, &data));
            let installation = Installation { provider, organization, installed_at: Time::now() };
            writes.push(Write::create(installation_key, &installation));
        }
        Ok(writes)
    }
}
