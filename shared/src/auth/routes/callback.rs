//! `GET /oauth/callback`: turns the provider's code into a login.

use url::Url;

use crate::{
    auth::{
        Auth,
        provider::{Expected, TokenError},
        records::{Flow, Goal, Handoff},
        settings::SameSite,
        sign_in::Admitted,
        warm_up::Errand,
    },
    platform::{
        crypto,
        error::{Code, Error, Result},
        http::{Reply, Request, page},
        table::Write,
        text,
    },
};

impl Auth {
    pub(crate) async fn callback(&self, request: &Request) -> Result<Reply> {
        let Self { platform, settings, .. } = self;
        let state = request.required_query("state")?;
        let (key, named) = (Flow::key(&state), request.param("provider"));
        let read = async {
            platform.table.get::<Flow>(&key).await?.filter(|flow| !flow.spent).ok_or_else(stale)
        };
        let flow = self.warm_up_during(Errand::SignIn, named, read).await?;
        let handoff_challenge = self.bind_to_browser(request, &flow, &state)?;
        let provider = self.provider(&flow.provider)?;

        if named != if provider.own_callback { &*provider.name } else { "" } {
            return Err(Code::SignInFailed.with("this is the callback of another provider"));
        }

        // Until the state is spent, an outage is cured by reloading the page.
        let sealer = platform.sealer();
        let (client, sealing_key, endpoints, ()) = tokio::try_join!(
            provider.token_client(platform),
            sealer.key(),
            provider.endpoints(&platform.outbound),
            provider.prepare_to_identify(&platform.outbound),
        )?;
        endpoints.check_iss(request.query("iss")?.as_deref())?;
        let code = code_in(request)?;
        if !platform.table.commit([Write::spend::<Flow>(key)]).await?.is_done() {
            return Err(stale());
        }

        let grant =
            client.exchange(code, flow.verifier(&state)).await.map_err(|error| match error {
                TokenError::InvalidGrant => {
                    Code::SignInFailed.with("the provider refused the code; sign in again")
                }
                TokenError::Other(error) => error,
            })?;
        let expected =
            Expected { nonce: Some(&flow.nonce), organization: flow.organization.as_deref() };
        let identity = provider.identify(&platform.outbound, &grant.tokens, expected).await?;
        let reply = match &flow.goal {
            Goal::Metabase { return_to } => {
                self.enter_metabase(&identity, return_to.as_deref()).await?
            }
            Goal::Login { return_to, .. } => {
                let admitted = Admitted { provider, identity, grant, sealing_key: &sealing_key };
                self.land(request, admitted, return_to.clone(), handoff_challenge).await?
            }
        };
        Ok(reply.cookies([settings.cookies.end_flow(&state)]))
    }

    /// `None` if the flow's cookie came back. Without it, the login can only be collected by the
    /// page that knows the secret behind the returned challenge.
    fn bind_to_browser<'a>(
        &self,
        request: &Request,
        flow: &'a Flow,
        state: &str,
    ) -> Result<Option<&'a str>> {
        match (self.settings.cookies.flow_of(request, state), &flow.goal) {
            (Some(cookie), _) if flow.began_with(&cookie) => Ok(None),
            (None, Goal::Login { handoff_challenge: Some(challenge), .. }) => Ok(Some(challenge)),
            _ => Err(Code::BadState.with(
                "this sign-in was begun in another browser, or this one blocks the site's cookies",
            )),
        }
    }

    async fn land(
        &self,
        request: &Request,
        admitted: Admitted<'_>,
        mut return_to: Url,
        handoff_challenge: Option<&str>,
    ) -> Result<Reply> {
        let sealing_key = admitted.sealing_key;
        // Anyone can send a browser to a hand-off's callback, so that must not end its login.
        let replaced = self.cookie_of(request).filter(|_| handoff_challenge.is_none());
        let session = self.open_session(admitted, replaced, request.deadline).await?;
        if let Some(challenge) = handoff_challenge {
            let code = crypto::random_token();
            let handoff =
                Handoff::create(Handoff::key(&code, challenge), &session.token, sealing_key)?;
            self.platform.table.apply([handoff]).await?;
            // A fragment reaches no server, and the code is nothing without the page's secret.
            return_to.set_fragment(Some(&format!("handoff={code}")));
            return Ok(Reply::redirect(&return_to));
        }
        // A redirect would still count as coming from the provider's site, and go without a
        // `Strict` cookie.
        let reply = match self.settings.cookies.same_site {
            SameSite::Strict => page::onward(&return_to),
            SameSite::Lax | SameSite::None => Reply::redirect(&return_to),
        };
        Ok(reply.cookies([self.session_cookie(&session)]))
    }
}

fn code_in(request: &Request) -> Result<String> {
    match request.query("error")? {
        None => request.required_query("code"),
        Some(error) => {
            let code =
                if error == "access_denied" { Code::SignInDenied } else { Code::SignInFailed };
            Err(code.with(format!("the provider answered {}", text::quoted(&error))))
        }
    }
}

fn stale() -> Error {
    Code::BadState.with("this sign-in has expired or was completed already; sign in again")
}
