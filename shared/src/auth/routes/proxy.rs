//! `ANY /api/{upstream}/{path+}`: calls an upstream with a token that the caller never sees.

use std::time::Duration;

use http::header;
use url::Url;

use crate::{
    auth::{
        Auth, Upstream,
        records::{Credential, Login},
        session::organization_in,
        upstream::not_installed,
    },
    platform::{
        api_keys::Presented,
        error::{Code, Error, Result},
        http::{Reply, Request, forward::Forward},
    },
};

/// A login that dies younger than this would only die again: sending it back would loop.
const YOUNG: Duration = Duration::from_secs(30);

impl Auth {
    pub(crate) async fn proxy(&self, request: &Request) -> Result<Reply> {
        let name = request.param("upstream");
        let upstream = self.upstream(name)?;
        let ours = |pair: &&str| pair.starts_with("__organization=");
        let query: Vec<_> = request.query.split('&').filter(|pair| !ours(pair)).collect();
        let Request { method, headers, body, .. } = request;
        let forward = upstream.target().prepare(
            method.clone(),
            request.param("path"),
            &query.join("&"),
            headers,
            body,
        )?;
        if Presented::is_offered(request) {
            return self.proxy_for_backend(request, upstream, &forward).await;
        }

        let session = match self.authenticate(request).await {
            Ok(session) if session.login.provider == upstream.provider => session,
            Ok(_) => {
                let error = Code::NotSignedIn.with("the login is with another provider");
                return self.send_to_sign_in(request, upstream, None, error);
            }
            Err(error) => return self.send_to_sign_in(request, upstream, None, error),
        };
        match self.call_with(session.credential, &forward, request.deadline).await {
            Ok(answer) => self.pass_on(request, &forward, answer),
            Err(error) => self.send_to_sign_in(request, upstream, Some(&session.login), error),
        }
    }

    async fn proxy_for_backend(
        &self,
        request: &Request,
        upstream: &Upstream,
        forward: &Forward<'_>,
    ) -> Result<Reply> {
        let api_key = Presented::by(request)?;
        let organization = organization_in(request)?;
        let organization =
            organization.ok_or_else(|| Error::bad_field("__organization", "is missing"))?;
        let key = Credential::key(&Credential::shared_id(&upstream.provider, &organization));
        let mut items = self.platform.table.get_many(&[api_key.key(), key.clone()]).await?;
        api_key.permit(&mut items, "upstream", request.param("upstream"))?;
        let credential = items.take(&key)?.ok_or_else(not_installed)?;
        let answer = self.call_with(credential, forward, request.deadline).await;
        let answer = answer
            .map_err(|error| if error.is(Code::NotSignedIn) { not_installed() } else { error });
        self.pass_on(request, forward, answer?)
    }

    fn pass_on(
        &self,
        request: &Request,
        forward: &Forward<'_>,
        answer: http::Response<Vec<u8>>,
    ) -> Result<Reply> {
        let mount = self.own_url(&format!("/api/{}", request.param("upstream"))).ok();
        let frames = self.settings.sessions.embedded_in.iter().flatten();
        let frames: String =
            frames.map(|site| format!(" {}", site.origin().ascii_serialization())).collect();
        let reply = forward.reply(answer, mount.as_ref());
        let own =
            reply.headers.get(header::CONTENT_SECURITY_POLICY).and_then(|it| it.to_str().ok());
        let policy = own.map(|own| format!("{own}, ")).unwrap_or_default();
        Ok(reply.header(
            header::CONTENT_SECURITY_POLICY,
            &format!("{policy}frame-ancestors 'self'{frames}"),
        ))
    }

    /// Where there is no login: a redirect for a page load, and for a script a 401 that says where
    /// to go. Any other error passes through.
    fn send_to_sign_in(
        &self,
        request: &Request,
        upstream: &Upstream,
        ended: Option<&Login>,
        error: Error,
    ) -> Result<Reply> {
        let provider = self.provider(&upstream.provider)?;
        if !error.is(Code::NotSignedIn) || !provider.has_code_flow() {
            return Err(error);
        }
        let organization = organization_in(request)?.or_else(|| ended?.organization.clone());
        let mut url = self.own_url("/oauth/authorize")?;
        url.query_pairs_mut()
            .append_pair("provider", &provider.name)
            .extend_pairs(organization.iter().map(|name| ("__organization", name)));
        if !request.is_page_load() || ended.is_some_and(|login| login.created_at.elapsed() < YOUNG)
        {
            return Err(error.member("sign_in_url", url.as_str()));
        }
        let mut here: Url = self.own_url(&request.path)?;
        here.set_query(Some(request.query.as_str()).filter(|query| !query.is_empty()));
        url.query_pairs_mut().append_pair("return_to", here.as_str());
        Ok(Reply::redirect(&url))
    }
}
