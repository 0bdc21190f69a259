//! `GET /oauth/callback`: turns the provider's code into a login.

use oauth2::PkceCodeVerifier;

use crate::{
    auth::{Auth, provider::TokenError, records::Flow},
    platform::{
        error::{Code, Error, Result},
        http::{Reply, Request},
        text,
    },
};

impl Auth {
    pub(crate) async fn callback(&self, request: &Request) -> Result<Reply> {
        let Self { platform, settings } = self;
        let state = request.required_query("state")?;
        let verifier = settings.cookies.flow_of(request, &state).ok_or_else(|| {
            Code::BadState.with("this browser did not begin this sign-in, or blocks its cookie")
        })?;
        let flow_key = Flow::key(&state, &verifier);
        let flow = platform.table.get::<Flow>(&flow_key).await?;
        let flow = flow.filter(|flow| !flow.spent).ok_or_else(stale)?;
        let provider = self.provider(Some(&flow.provider))?;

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
        if !platform.table.commit([Flow::spend(flow_key)]).await?.is_done() {
            return Err(stale());
        }

        let grant = match client.exchange(code, PkceCodeVerifier::new(verifier)).await {
            Ok(grant) => grant,
            Err(TokenError::Other(error)) => return Err(error),
            Err(TokenError::InvalidGrant) => {
                return Err(Code::SignInFailed.with("the provider refused the code; sign in again"));
            }
        };
        let user = provider.identify(platform, &grant, &flow.nonce).await?;
        let session = self.open_session(request, provider, user, &grant, &sealing_key).await?;
        Ok(Reply::redirect(&flow.return_to).cookies([
            settings.cookies.set_session(session.token.expose(), settings.sessions.lifetime.0),
            settings.cookies.end_flow(&state),
        ]))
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
