//! The token and revocation endpoints (RFC 6749 and RFC 7009).

use std::{sync::Arc, time::Duration};

use futures_util::{FutureExt, future::BoxFuture};
use http::{Method, header};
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
use url::form_urlencoded;

use super::{
    Endpoints, Provider, endpoints,
    fetch::{DOCUMENT_LIMIT, is_outage, provider_failed, refused_with},
    provider_unavailable,
};
use crate::{
    auth::{jwt::scope_list, records::Tokens, settings::ClientAuth},
    platform::{
        Platform,
        clock::Time,
        error::{Error, Result},
        http::Outbound,
        secrets::Secret,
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
    /// As granted, which may be fewer than were asked for.
    pub(crate) scopes: Vec<String>,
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
    endpoints: Arc<Endpoints>,
    secret: Option<Secret>,
    auth: ClientAuth,
    client: Client,
}

impl Provider {
    pub(crate) async fn token_client<'a>(
        &'a self,
        platform: &'a Platform,
    ) -> Result<TokenClient<'a>> {
        let outbound = &platform.outbound;
        let (endpoints, secret) =
            tokio::try_join!(self.endpoints(outbound), self.secret(platform))?;
        let auth = self.client_auth.or(endpoints.client_auth).unwrap_or(ClientAuth::Basic);
        let token_url = endpoints::required(&endpoints.token, "token_url")?.clone();
        let mut client = Client::<EndpointNotSet>::new(ClientId::new(self.client_id.clone()))
            .set_token_uri(TokenUrl::from_url(token_url))
            .set_auth_type(match auth {
                ClientAuth::Basic => AuthType::BasicAuth,
                ClientAuth::Post => AuthType::RequestBody,
            });
        if let Some(secret) = &secret {
            client = client.set_client_secret(ClientSecret::new(secret.expose().to_owned()));
        }
        if let Some(url) = &self.redirect_uri {
            client = client.set_redirect_uri(RedirectUrl::from_url(url.clone()));
        }
        Ok(TokenClient { provider: self, outbound, endpoints, secret, auth, client })
    }

    pub(super) fn grant(&self, mut tokens: Tokens, expires_in: Option<u64>) -> Grant {
        tokens.refresh.take_if(|token| token.is_empty());
        let life = expires_in.map_or(self.default_token_lifetime, Duration::from_secs);
        Grant { tokens, expires_at: Time::now() + life, scopes: Vec::new() }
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

    /// RFC 7009. `false` if the provider has no such endpoint.
    pub(super) async fn revoke(&self, tokens: &Tokens) -> Result<bool> {
        let Some(url) = self.endpoints.revocation.clone() else { return Ok(false) };
        let (kind, token) = match &tokens.refresh {
            Some(token) => ("refresh_token", token),
            None => ("access_token", &tokens.access),
        };
        let (id, secret) = (&self.provider.client_id, self.secret.as_ref().map(Secret::expose));
        // The library's own call would refuse a provider on loopback.
        let call = self.outbound.call(Method::POST, url, DOCUMENT_LIMIT, |mut call| {
            let encode =
                |text: &str| form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>();
            let mut form = form_urlencoded::Serializer::new(String::new());
            form.append_pair("token", token).append_pair("token_type_hint", kind);
            if let (ClientAuth::Basic, Some(secret)) = (self.auth, secret) {
                call = call.basic_auth(encode(id), Some(encode(secret)));
            } else {
                form.append_pair("client_id", id)
                    .extend_pairs(secret.map(|it| ("client_secret", it)));
            }
            call.header(header::CONTENT_TYPE, "application/x-www-form-urlencoded")
                .body(form.finish())
        });
        match call.await.map_err(provider_unavailable)?.status() {
            status if status.is_success() => Ok(true),
            status => Err(refused_with(status, "revocation endpoint")),
        }
    }

    fn read(
        &self,
        outcome: Result<Answer, RequestTokenError<Error, BasicErrorResponse>>,
    ) -> Result<Grant, TokenError> {
        let fault = match outcome {
            Ok(answer) => {
                let life = answer.expires_in().map(|life| life.as_secs());
                let tokens = Tokens {
                    access: answer.access_token.into_secret(),
                    refresh: answer.refresh_token.map(RefreshToken::into_secret),
                    id: answer.id_token,
                    cognito_user: None,
                };
                // RFC 6749, section 5.1: no `scope` means all that was asked for.
                let scopes =
                    scope_list(&answer.scope).unwrap_or_else(|| self.provider.scopes.clone());
                return Ok(Grant { scopes, ..self.provider.grant(tokens, life) });
            }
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
    #[serde(default)]
    scope: Value,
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
