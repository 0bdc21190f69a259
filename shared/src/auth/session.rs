//! Opens a login, and finds the one that a request belongs to.

use super::{
    Auth,
    provider::{Grant, Provider},
    records::{Credential, Login, LoginToken, User},
};
use crate::platform::{
    clock::Time,
    crypto,
    error::{Code, Error, Result},
    http::Request,
    sealing::SealingKey,
    table::Write,
};

const CSRF_HEADER: &str = "x-csrf-token";

/// Proof that a request comes from a live login and, if it can change anything, from our own page.
pub(super) struct Session {
    pub(super) token: LoginToken,
    pub(super) login: Login,
    pub(super) credential: Credential,
}

impl Auth {
    /// Costs one round trip to DynamoDB.
    pub(super) async fn authenticate(&self, request: &Request) -> Result<Session> {
        let token = self.settings.cookies.session_of(request).ok_or_else(not_signed_in)?;
        let token = LoginToken::presented(token);
        let keys = [Login::key(&token.login_id()), Credential::key(&token.credential_id())];
        let mut items = self.platform.table.get_many(&keys).await?;
        let [login, credential] = &keys;
        let (login, credential): (Login, _) =
            items.take(login)?.zip(items.take(credential)?).ok_or_else(not_signed_in)?;
        // Removing a provider from the configuration ends its logins.
        if !self.settings.providers.contains_key(login.provider.as_str()) {
            return Err(not_signed_in());
        }
        let sent = request.header(CSRF_HEADER).unwrap_or_default();
        if !request.method.is_safe() && !crypto::same(token.csrf_token(), sent) {
            let detail = format!("send the session's `csrf_token` in the header {CSRF_HEADER}");
            return Err(Code::BadCsrfToken.with(detail));
        }
        Ok(Session { token, login, credential })
    }

    /// Stores a new login, in place of the one that the browser had.
    pub(super) async fn open_session(
        &self,
        request: &Request,
        provider: &Provider,
        user: User,
        grant: &Grant,
        key: &SealingKey,
    ) -> Result<Session> {
        let (token, now) = (LoginToken::generate(), Time::now());
        let login = Login {
            id: token.login_id(),
            provider: provider.name.to_string(),
            user,
            created_at: now,
            ends_at: now + self.settings.sessions.lifetime.0,
        };
        let credential = Credential::new(token.credential_id(), &provider.name, grant, key)?;
        let mut writes = vec![login.create(), credential.create(login.ends_at)];
        if let Some(old) = self.settings.cookies.session_of(request).map(LoginToken::presented) {
            writes.push(Write::delete(Login::key(&old.login_id())));
            writes.push(Write::delete(Credential::key(&old.credential_id())));
        }
        if !self.platform.table.commit(writes).await?.is_done() {
            return Err(Error::internal("a new login's id was taken"));
        }
        Ok(Session { token, login, credential })
    }
}

pub(super) fn not_signed_in() -> Error {
    Code::NotSignedIn.with("there is no login, or it has ended; sign in at /oauth/authorize")
}
