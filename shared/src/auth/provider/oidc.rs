//! OpenID Connect: endpoints by discovery, and the person from the ID token.

use serde::Deserialize;

use super::{Endpoints, Grant, Provider, fetch_json, provider_failed};
use crate::{
    auth::{
        jwt::bad_token,
        records::User,
        settings::{ClientAuth, ProviderSettings},
    },
    platform::{
        crypto,
        error::Result,
        http::Outbound,
        settings::{Invalid, SafeUrl, ensure},
        text,
    },
};

pub(super) struct Oidc {
    issuer: SafeUrl,
}

#[derive(Deserialize)]
struct Discovery {
    issuer: String,
    authorization_endpoint: SafeUrl,
    token_endpoint: SafeUrl,
    jwks_uri: SafeUrl,
    #[serde(default)]
    token_endpoint_auth_methods_supported: Vec<String>,
    #[serde(default)]
    authorization_response_iss_parameter_supported: bool,
}

impl Oidc {
    pub(super) fn new(settings: &mut ProviderSettings) -> Result<Self, Invalid> {
        let scopes = settings.scopes.get_or_insert_with(|| vec!["openid".to_owned()]);
        let asks_for = |scope: &str| scopes.iter().any(|asked| asked == scope);
        ensure(asks_for("openid"), "scopes", "must include \"openid\"")?;
        if asks_for("offline_access") {
            // OpenID Connect Core, section 11: without this the scope is ignored.
            settings.authorize_params.entry("prompt".into()).or_insert_with(|| "consent".into());
        }
        let issuer = settings.issuer.take().ok_or_else(|| Invalid::at("issuer", "is missing"))?;
        Ok(Self { issuer })
    }

    pub(super) async fn discover(&self, outbound: &Outbound) -> Result<Endpoints> {
        let url = self.issuer.with_path("/.well-known/openid-configuration");
        let found: Discovery = fetch_json(outbound, &url, "discovery document").await?;
        if found.issuer != self.issuer.as_written() {
            let named = text::quoted(&found.issuer);
            return Err(provider_failed(format!("it calls itself {named}, unlike `issuer`")));
        }
        let offers = |method: &str| {
            found.token_endpoint_auth_methods_supported.iter().any(|offered| offered == method)
        };
        let only_post = offers("client_secret_post") && !offers("client_secret_basic");
        Ok(Endpoints {
            authorize: found.authorization_endpoint.to_url(),
            token: found.token_endpoint.to_url(),
            jwks: found.jwks_uri.to_url(),
            client_auth: if only_post { ClientAuth::Post } else { ClientAuth::Basic },
            sends_iss: found.authorization_response_iss_parameter_supported,
            issuer: found.issuer,
        })
    }
}

/// OpenID Connect Core, section 3.1.3.7.
pub(super) async fn identify(
    provider: &Provider,
    outbound: &Outbound,
    grant: &Grant,
    nonce: &str,
) -> Result<User> {
    let token = grant.tokens.id.as_deref().ok_or_else(|| provider_failed("it sent no ID token"))?;
    let claims = provider.verify(outbound, token).await?;
    let client_id = provider.client_id.as_str();
    if !claims.has_audience(client_id) || claims.text("azp").is_some_and(|azp| azp != client_id) {
        return Err(bad_token("is meant for another client"));
    }
    if !claims.text("nonce").is_some_and(|claimed| crypto::same(nonce, claimed)) {
        return Err(bad_token("is from another sign-in"));
    }
    User::from_claims(&claims.0).ok_or_else(|| bad_token("names no subject"))
}
