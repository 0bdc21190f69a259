//! The routes of a signed-in browser.

use serde_json::{Value, json};

use crate::{
    auth::{Auth, provider::Provider, records::Handoff, session::Session, warm_up::Errand},
    platform::{
        crypto,
        error::{Code, Result},
        http::{Reply, Request},
        json::{self, Reader},
        table::Write,
    },
};

impl Auth {
    /// `GET /oauth/session`
    pub(crate) async fn session(&self, request: &Request) -> Result<Reply> {
        Ok(Reply::json(&describe(&self.authenticate(request).await?)))
    }

    /// `POST /oauth/refresh`
    pub(crate) async fn refresh(&self, request: &Request) -> Result<Reply> {
        let mut session =
            self.warm_up_during(Errand::Renewal, "", self.authenticate(request)).await?;
        // A renewal that ended after this call set out overlapped it, and serves it too.
        if session.credential.renewed_at <= request.received_at {
            session.credential = self.renew(&session.credential, request.deadline).await?;
        }
        Ok(Reply::json(&describe(&session)))
    }

    /// `POST /oauth/logout`. The page must then visit `logout_url`, or the provider's own session
    /// would sign the person straight back in.
    pub(crate) async fn logout(&self, request: &Request) -> Result<Reply> {
        let Session { login, credential, .. } = match self.authenticate(request).await {
            // Our login may have ended while the provider's session lives on.
            Err(error) if error.is(Code::NotSignedIn) => {
                let provider =
                    self.choose_provider(request.query("provider")?.as_deref(), |_| true);
                return Err(error.member("logout_url", self.logout_url(provider.ok()).await));
            }
            session => session?,
        };
        let revoked = self.end_login(&login, Some(credential)).await?;
        let logout_url = self.logout_url(self.provider(&login.provider).ok()).await;
        let reply = Reply::json(&json!({ "logout_url": logout_url, "revoked": revoked }));
        Ok(reply.cookies([self.settings.cookies.end_session()]))
    }

    /// It cannot fail: the login is gone, and an outage of discovery must not make it seem otherwise.
    async fn logout_url(&self, provider: Option<&Provider>) -> Option<String> {
        let after = self.settings.sessions.after_logout.as_ref().map(|url| url.to_url());
        let after = after.or_else(|| self.own_url("/").ok())?;
        let at_provider = async {
            let endpoints = provider?.endpoints(&self.platform.outbound).await;
            provider?.logout_url(&*endpoints.inspect_err(crate::Error::log).ok()?, &after)
        };
        Some(at_provider.await.unwrap_or_else(|| after.clone()).into())
    }

    /// `POST /oauth/handoff`: trades the code from the callback, once, for a bearer token.
    pub(crate) async fn handoff(&self, request: &Request) -> Result<Reply> {
        let body = request.json()?;
        let body = Reader::new(&body);
        let challenge = crypto::base64url(crypto::sha256(body.text("verifier")?.as_bytes()));
        let key = Handoff::key(body.text("code")?, &challenge);
        let gone =
            || Code::BadState.with("the hand-off has expired, was used, or is another page's");
        let table = &self.platform.table;
        let handoff = table.get::<Handoff>(&key).await?.ok_or_else(gone)?;
        let token = handoff.token(&key, &self.platform.sealer()).await?.ok_or_else(gone)?;
        let session = self.load_session(token).await?;
        if !table.commit([Write::spend::<Handoff>(key)]).await?.is_done() {
            return Err(gone());
        }
        let token = [("token", Some(session.token.expose_as_bearer().into()))];
        Ok(Reply::json(&json::extended(describe(&session), token)))
    }
}

pub(super) fn describe(Session { token, login, credential }: &Session) -> Value {
    json!({
        "user": login.user,
        "provider": login.provider,
        "organization": login.organization,
        "csrf_token": token.csrf_token(),
        "expires_at": credential.expires_at.secs(),
        "login_expires_at": login.ends_at.secs(),
    })
}
