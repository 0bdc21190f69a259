//! The routes of a signed-in browser.

use serde_json::{Value, json};

use crate::{
    auth::{Auth, session::Session},
    platform::{
        error::Result,
        http::{Reply, Request},
    },
};

impl Auth {
    /// `GET /oauth/session`
    pub(crate) async fn session(&self, request: &Request) -> Result<Reply> {
        Ok(Reply::json(&describe(&self.authenticate(request).await?)))
    }

    /// `POST /oauth/refresh`
    pub(crate) async fn refresh(&self, request: &Request) -> Result<Reply> {
        let mut session = self.authenticate(request).await?;
        // A renewal that ended after this call set out overlapped it, and serves it too.
        if session.credential.renewed_at <= request.received_at {
            session.credential = self.renew(&session.credential, request.deadline).await?;
        }
        Ok(Reply::json(&describe(&session)))
    }
}

fn describe(Session { token, login, credential }: &Session) -> Value {
    json!({
        "user": login.user,
        "provider": login.provider,
        "organization": null,
        "csrf_token": token.csrf_token(),
        "expires_at": credential.expires_at.secs(),
        "login_expires_at": login.ends_at.secs(),
    })
}
