//! `[upstreams.NAME]`: an API that is called with a login's or an organization's access token.

use std::time::Duration;

use http::Response;
use serde::Deserialize;

use super::{
    Auth,
    provider::{Provider, parse_organization},
    records::Credential,
    session::not_signed_in,
};
use crate::platform::{
    clock::Time,
    error::{Code, Error, Result},
    http::forward::{Forward, Target},
    settings::{Header, Invalid, Named, SafeUrl, Span, find, refer},
};

/// After a failed renewal, how long a token that still works is used without another try.
const RETRY_PAUSE: Duration = Duration::from_secs(5);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Upstream {
    pub(super) provider: String,
    url: SafeUrl,
    methods: Option<Vec<String>>,
    paths: Option<Vec<String>>,
    #[serde(default)]
    request_headers: Vec<Header>,
    #[serde(default)]
    response_headers: Vec<Header>,
    timeout: Option<Span>,
}

impl Upstream {
    pub(super) fn checked(self, providers: &Named<Provider>) -> Result<Self, Invalid> {
        refer(providers, "provider", &self.provider)?;
        self.target().check()?;
        Ok(self)
    }

    pub(super) fn target(&self) -> Target<'_> {
        Target {
            url: &self.url,
            methods: self.methods.as_deref(),
            paths: self.paths.as_deref(),
            request_headers: &self.request_headers,
            response_headers: &self.response_headers,
            timeout: self.timeout,
        }
    }
}

impl Auth {
    pub(super) fn upstream(&self, name: &str) -> Result<&Upstream> {
        find(&self.settings.upstreams, name, "upstream", Code::UnknownUpstream)
    }

    /// Calls an upstream with an organization's tokens, for code that has no browser.
    pub(crate) async fn call_for_organization(
        &self,
        upstream: &str,
        organization: &str,
        request: http::Request<Vec<u8>>,
        deadline: Time,
    ) -> Result<Response<Vec<u8>>> {
        let upstream = self.upstream(upstream)?;
        let (head, body) = request.into_parts();
        let (path, query) = (head.uri.path(), head.uri.query().unwrap_or_default());
        let path = path.strip_prefix('/').unwrap_or(path);
        let forward =
            upstream.target().prepare(head.method.clone(), path, query, &head.headers, &body)?;
        let id = Credential::shared_id(&upstream.provider, &parse_organization(organization)?);
        let credential = self.platform.table.get(&Credential::key(&id)).await?;
        self.call_with(credential.ok_or_else(not_installed)?, &forward, deadline).await
    }

    /// Sends the request with the access token, which is renewed at most once: ahead of its expiry,
    /// or when the upstream rejects it.
    pub(super) async fn call_with(
        &self,
        mut credential: Credential,
        forward: &Forward<'_>,
        deadline: Time,
    ) -> Result<Response<Vec<u8>>> {
        let provider = self.provider(&credential.provider)?;
        let mut renewed = false;
        if is_due(&credential) {
            match self.renew_or_end(&credential, deadline).await {
                Ok(newer) => (credential, renewed) = (newer, true),
                Err(error)
                    if error.status().is_server_error() && !credential.expires_at.has_passed() =>
                {
                    error.log();
                }
                Err(error) => return Err(error),
            }
        }
        let answer = self.send(&credential, forward, deadline).await?;
        if renewed || !provider.rejects_token(&answer) {
            return Ok(answer);
        }
        self.send(&self.renew_or_end(&credential, deadline).await?, forward, deadline).await
    }

    async fn renew_or_end(&self, credential: &Credential, deadline: Time) -> Result<Credential> {
        if credential.renewable {
            return self.renew(credential, deadline).await;
        }
        // Otherwise the login would look alive while every call fails.
        self.platform.table.apply([credential.delete()]).await?;
        Err(not_signed_in())
    }

    async fn send(
        &self,
        credential: &Credential,
        forward: &Forward<'_>,
        deadline: Time,
    ) -> Result<Response<Vec<u8>>> {
        let tokens = credential.tokens(&self.platform.sealer()).await?;
        forward
            .send(&self.platform.outbound, deadline, |call| call.bearer_auth(&tokens.access))
            .await
    }
}

/// While the token still works, there is no need to wait for another caller's renewal.
fn is_due(credential: &Credential) -> bool {
    let unattended =
        credential.leased_until.has_passed() && credential.failed_at.elapsed() > RETRY_PAUSE;
    credential.expires_at.has_passed()
        || (credential.renewable && credential.renew_at.has_passed() && unattended)
}

pub(super) fn not_installed() -> Error {
    Code::NotInstalled.with("the organization has no tokens; someone in it must sign in first")
}
