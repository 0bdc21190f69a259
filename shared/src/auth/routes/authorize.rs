//! `GET /oauth/authorize`: sends the browser to the provider.

use oauth2::PkceCodeChallenge;

use crate::{
    auth::{
        Auth,
        provider::Provider,
        records::{Flow, Goal},
        session::organization_in,
    },
    platform::{
        crypto,
        error::{Error, Result},
        http::{Reply, Request},
        text,
    },
};

impl Auth {
    pub(crate) async fn authorize(&self, request: &Request) -> Result<Reply> {
        let provider =
            self.choose_provider(request.query("provider")?.as_deref(), Provider::has_code_flow)?;
        let return_to = self.settings.returns.resolve(request.query("return_to")?.as_deref())?;
        let handoff_challenge = request.query("handoff_challenge")?;
        if let Some(challenge) = &handoff_challenge {
            self.check_handoff(challenge)?;
        }
        self.begin_flow(request, provider, Goal::Login { return_to, handoff_challenge }).await
    }

    pub(super) async fn begin_flow(
        &self,
        request: &Request,
        provider: &Provider,
        goal: Goal,
    ) -> Result<Reply> {
        let organization = match provider.has_organizations() {
            true => Some(
                organization_in(request)?
                    .ok_or_else(|| Error::bad_field("__organization", "is missing"))?,
            ),
            false => None,
        };
        let (state, cookie) = (crypto::random_token(), crypto::random_token());
        let flow = Flow::new(&provider.name, organization, goal, &cookie);
        let (endpoints, ()) = tokio::try_join!(
            provider.endpoints(&self.platform.outbound),
            self.platform.table.apply([flow.begin(&state)]),
        )?;
        let challenge = PkceCodeChallenge::from_code_verifier_sha256(&flow.verifier(&state));
        let params = [
            ("state", state.as_str()),
            ("nonce", &flow.nonce),
            ("code_challenge", challenge.as_str()),
            ("code_challenge_method", challenge.method().as_str()),
            ("__organization", flow.organization.as_deref().unwrap_or_default()),
        ];
        let cookies = self.settings.cookies.start_flow(request, &state, &cookie, Flow::LIFE);
        Ok(Reply::redirect(&provider.authorize_url(&endpoints, &params)?).cookies(cookies))
    }

    /// A token that scripts can read is a weaker thing than our cookie, so only frames get one.
    fn check_handoff(&self, challenge: &str) -> Result<()> {
        let fault = |fault| Err(Error::bad_field("handoff_challenge", fault));
        if self.settings.sessions.embedded_in.as_ref().is_none_or(Vec::is_empty) {
            return fault("is for embedded apps; set `sessions.embedded_in`");
        }
        if challenge.len() != 43 || !text::is_plain(challenge, "-_") {
            return fault("must be a SHA-256 hash in base64url, without padding");
        }
        Ok(())
    }
}
