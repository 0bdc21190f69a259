//! `GET /oauth/authorize`: sends the browser to the provider.

use oauth2::PkceCodeChallenge;

use crate::{
    auth::{Auth, records::Flow},
    platform::{
        crypto,
        error::Result,
        http::{Reply, Request},
    },
};

impl Auth {
    pub(crate) async fn authorize(&self, request: &Request) -> Result<Reply> {
        let provider = self.provider(request.query("provider")?.as_deref())?;
        let flow = Flow {
            provider: provider.name.to_string(),
            nonce: crypto::random_token(),
            return_to: self.settings.returns.resolve(request.query("return_to")?.as_deref())?,
            spent: false,
        };
        let state = crypto::random_token();
        let (challenge, verifier) = PkceCodeChallenge::new_random_sha256();
        let (endpoints, ()) = tokio::try_join!(
            provider.endpoints(&self.platform.outbound),
            self.platform.table.apply([flow.begin(Flow::key(&state, verifier.secret()))]),
        )?;
        let url = provider.authorize_url(&endpoints, &state, &flow.nonce, &challenge);
        let cookies =
            self.settings.cookies.start_flow(request, &state, verifier.secret(), Flow::LIFE);
        Ok(Reply::redirect(&url).cookies(cookies))
    }
}
