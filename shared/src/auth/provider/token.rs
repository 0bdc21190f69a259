//! The token endpoint (RFC 6749, sections 4.1.3 and 6).

use std::time::Duration;

use futures_util::{FutureExt, future::BoxFuture};
use oauth2::{
    AccessToken, AsyncHttpClient, AuthType, AuthorizationCode, ClientId, ClientSecret,
    EndpointNotSet, EndpointSet, HttpRequest, HttpResponse, PkceCodeVerifier, RedirectUrl,
    RefreshToken, RequestTokenError, Scope, StandardRevocableToken, TokenResponse, TokenUrl,
    basic::{
        BasicErrorResponse, BasicErrorResponseType, BasicRevocationErrorResponse,
        BasicTokenIntrospectionResponse, BasicTokenType,
    },
};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{
    DOCUMENT_LIMIT, Provider, is_outage, provider_failed, provider_unavailable, refused_with,
};
use crate::{
    auth::{records::Tokens, settings::ClientAuth},
    platform::{
        Platform,
        clock::Time,
        error::{Error, Result},
        http::Outbound,
        secrets::Purpose,
        text,
    },
};

type Client<HasTokenUrl = EndpointSet> = oauth2::Client<
    BasicErrorResponse,
    Answer,
    BasicTokenIntrospectionResponse,
    StandardRevocableToken,
    BasicRevocationErrorResponse,
    EndpointNotSet,
    EndpointNotSet,
    EndpointNotSet,
    EndpointNotSet,
    HasTokenUrl,
>;

/// Tokens fresh from the provider.
pub(crate) struct Grant {
    pub(crate) tokens: Tokens,
    pub(crate) expires_at: Time,
}

pub(crate) enum TokenError {
    /// The provider says that the code or refresh token is dead.
    InvalidGrant,
    /// Anything else, which says nothing about the code or token.
    Other(Error),
}

/// A client with its endpoint and secret already loaded: its calls need nothing but the provider.
pub(crate) struct TokenClient<'a> {
    provider: &'a Provider,
    outbound: &'a Outbound,
    client: Client,
}

impl Provider {
    pub(crate) async fn token_client<'a>(
        &'a self,
        platform: &'a Platform,
    ) -> Result<TokenClient<'a>> {
        let secret = platform.secrets.named(Purpose::Auth, &self.client_secret);
        let (endpoints, secret) =
            tokio::try_join!(self.endpoints(&platform.outbound), secret.current())?;
        let client = Client::<EndpointNotSet>::new(ClientId::new(self.client_id.clone()))
            .set_client_secret(ClientSecret::new(secret.expose().to_owned()))
            .set_auth_type(match self.client_auth.unwrap_or(endpoints.client_auth) {
                ClientAuth::Basic => AuthType::BasicAuth,
                ClientAuth::Post => AuthType::RequestBody,
            })
            .set_redirect_uri(RedirectUrl::from_url(self.redirect_uri.clone()))
            .set_token_uri(TokenUrl::from_url(endpoints.token.clone()));
        Ok(TokenClient { provider: self, outbound: &platform.outbound, client })
    }
}

impl TokenClient<'_> {
    pub(crate) async fn exchange(
        &self,
        code: String,
        verifier: PkceCodeVerifier,
    ) -> Result<Grant, TokenError> {
        let transport = Transport { outbound: self.outbound, timeout: self.provider.timeout };
        let call = self.client.exchange_code(AuthorizationCode::new(code));
        self.read(call.set_pkce_verifier(verifier).request_async(&transport).boxed().await)
    }

    pub(crate) async fn refresh(
        &self,
        token: &str,
        timeout: Duration,
    ) -> Result<Grant, TokenError> {
        let transport = Transport { outbound: self.outbound, timeout };
        let token = RefreshToken::new(token.to_owned());
        self.read(
            self.client.exchange_refresh_token(&token).request_async(&transport).boxed().await,
        )
    }

    fn read(
        &self,
        outcome: Result<Answer, RequestTokenError<Error, BasicErrorResponse>>,
    ) -> Result<Grant, TokenError> {
        let fault = match outcome {
            Ok(answer) => return Ok(answer.into_grant(self.provider.default_token_lifetime)),
            Err(RequestTokenError::Request(error)) => error,
            Err(RequestTokenError::ServerResponse(refusal)) => match refusal.error() {
                BasicErrorResponseType::InvalidGrant => return Err(TokenError::InvalidGrant),
                other => provider_failed(format!("it answered {}", text::quoted(other.as_ref()))),
            },
            // The library's own message would hold the body, and perhaps a token.
            Err(_) => provider_failed("its token endpoint's answer is malformed"),
        };
        Err(TokenError::Other(fault))
    }
}

/// Carries the library's requests over our own client.
struct Transport<'a> {
    outbound: &'a Outbound,
    timeout: Duration,
}

impl<'c> AsyncHttpClient<'c> for Transport<'_> {
    type Error = Error;
    type Future = BoxFuture<'c, Result<HttpResponse>>;

    fn call(&'c self, request: HttpRequest) -> Self::Future {
        Box::pin(async move {
            let (head, body) = request.into_parts();
            let url = head.uri.to_string().parse().map_err(Error::internal)?;
            let call = self.outbound.call(head.method, url, DOCUMENT_LIMIT, |call| {
                call.headers(head.headers).body(body).timeout(self.timeout)
            });
            let response = call.await.map_err(provider_unavailable)?;
            // A failing server's `invalid_grant` is not to be believed.
            if is_outage(response.status()) {
                return Err(refused_with(response.status(), "token endpoint"));
            }
            Ok(response)
        })
    }
}

/// More lenient than the library's own type: by the time we parse this the old refresh token is
/// spent, so a quirk must not cost us the new one.
#[derive(Serialize, Deserialize)]
struct Answer {
    access_token: AccessToken,
    refresh_token: Option<RefreshToken>,
    id_token: Option<String>,
    #[serde(default)]
    expires_in: Value,
}

impl Answer {
    fn into_grant(self, default_lifetime: Duration) -> Grant {
        let expires_at = Time::now() + self.expires_in().unwrap_or(default_lifetime);
        let refresh = self.refresh_token.map(RefreshToken::into_secret);
        let tokens = Tokens {
            access: self.access_token.into_secret(),
            refresh: refresh.filter(|token| !token.is_empty()),
            id: self.id_token,
        };
        Grant { tokens, expires_at }
    }
}

impl std::fmt::Debug for Answer {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Answer").finish_non_exhaustive()
    }
}

impl TokenResponse for Answer {
    type TokenType = BasicTokenType;

    fn access_token(&self) -> &AccessToken {
        &self.access_token
    }

    fn token_type(&self) -> &BasicTokenType {
        &BasicTokenType::Bearer
    }

    fn expires_in(&self) -> Option<Duration> {
        let secs = self.expires_in.as_u64().or_else(|| self.expires_in.as_str()?.parse().ok());
        secs.map(Duration::from_secs)
    }

    fn refresh_token(&self) -> Option<&RefreshToken> {
        self.refresh_token.as_ref()
    }

    fn scopes(&self) -> Option<&Vec<Scope>> {
        None
    }
}
