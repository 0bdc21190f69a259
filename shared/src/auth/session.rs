//! Finds the login that a request belongs to.

use super::{
    Auth,
    provider::parse_organization,
    records::{Credential, Login, LoginToken},
};
use crate::platform::{
    clock::Time,
    crypto,
    error::{Code, Error, Result},
    http::Request,
};

/// Proof that a request comes from a live login and, if it can change anything, from our own page.
pub(crate) struct Session {
    pub(super) token: LoginToken,
    pub(crate) login: Login,
    pub(super) credential: Credential,
}

impl Auth {
    /// Costs one round trip to DynamoDB.
    pub(crate) async fn authenticate(&self, request: &Request) -> Result<Session> {
        // Another site can make a browser send its cookie, but not a header.
        let bearer = request.bearer().and_then(LoginToken::from_bearer);
        let by_cookie = bearer.is_none();
        let token = bearer.or_else(|| self.cookie_of(request)).ok_or_else(not_signed_in)?;
        let session = self.load_session(token).await?;
        if by_cookie {
            self.check_csrf(request, &session.token)?;
        }
        // Someone who runs two organizations must not act on one from the other's page.
        if let Some(wanted) = organization_in(request)?
            && session.login.organization.as_ref().is_some_and(|own| *own != wanted)
        {
            return Err(Code::NotSignedIn.with("the login is for another organization"));
        }
        self.note_use(&session.login).await?;
        Ok(session)
    }

    pub(super) fn cookie_of(&self, request: &Request) -> Option<LoginToken> {
        self.settings.cookies.session_of(request).map(LoginToken::presented)
    }

    pub(super) async fn load_session(&self, token: LoginToken) -> Result<Session> {
        let keys = [Login::key(&token.login_id()), Credential::key(&token.credential_id())];
        let mut items = self.platform.table.get_many(&keys).await?;
        let [login, credential] = &keys;
        let (login, credential): (Login, Credential) =
            items.take(login)?.zip(items.take(credential)?).ok_or_else(not_signed_in)?;
        let idle_limit = self.settings.sessions.idle_timeout;
        let alive = login.generation == credential.generation
            && idle_limit.is_none_or(|limit| login.seen_at.elapsed() < limit.0)
            // Removing a provider from the configuration ends its logins.
            && self.settings.providers.contains_key(login.provider.as_str());
        if alive { Ok(Session { token, login, credential }) } else { Err(not_signed_in()) }
    }

    fn check_csrf(&self, request: &Request, token: &LoginToken) -> Result<()> {
        self.origins.check(request)?;
        let header = self.settings.csrf_header().as_str();
        let sent = request.header(header).unwrap_or_default();
        if request.method.is_safe() || crypto::same(token.csrf_token(), sent) {
            return Ok(());
        }
        Err(Code::BadCsrfToken
            .with(format!("send the session's `csrf_token` in the header {header}")))
    }

    /// Writes at most ten times in each idle period, so a login may end up to a tenth early.
    async fn note_use(&self, login: &Login) -> Result<()> {
        match self.settings.sessions.idle_timeout {
            Some(limit) if login.seen_at.elapsed() > limit.0 / 10 => {
                self.platform.table.apply([login.touch(Time::now())]).await
            }
            _ => Ok(()),
        }
    }
}

/// The organization that a request names, in its query as Riseact does or in a header.
pub(super) fn organization_in(request: &Request) -> Result<Option<String>> {
    let in_query = request.query("__organization")?;
    in_query.as_deref().or(request.header("x-organization")).map(parse_organization).transpose()
}

pub(super) fn not_signed_in() -> Error {
    Code::NotSignedIn.with("there is no login, or it has ended; sign in again")
}
