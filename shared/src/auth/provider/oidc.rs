//! OpenID Connect: endpoints by discovery, and the person from the ID token.

use super::{Endpoints, Identity, Provider, fetch::provider_failed};
use crate::{
    auth::{
        jwt::{Signed, bad_token},
        records::Tokens,
        settings::ProviderSettings,
    },
    platform::{
        crypto,
        error::Result,
        http::Outbound,
        settings::{Invalid, SafeUrl, ensure, required},
        text,
    },
};

pub(super) struct Oidc {
    pub(super) issuer: SafeUrl,
    /// What an access token's `aud` must hold. Without it, none is taken as a bearer token.
    pub(super) audience: Option<String>,
}

impl Oidc {
    pub(super) fn new(settings: &mut ProviderSettings) -> Result<Self, Invalid> {
        if ask_for_openid(settings)?.iter().any(|scope| scope == "offline_access") {
            // OpenID Connect Core, section 11: without this the scope is ignored.
            settings.authorize_params.entry("prompt".into()).or_insert_with(|| "consent".into());
        }
        let issuer = required(settings.issuer.take(), "issuer")?;
        Ok(Self { issuer, audience: settings.audience.take() })
    }

    pub(super) async fn discover(&self, outbound: &Outbound) -> Result<Endpoints> {
        let document = self.issuer.with_path("/.well-known/openid-configuration");
        let found = Endpoints::discover(outbound, &document).await?;
        match found.issuer.as_deref().unwrap_or_default() {
            named if named == self.issuer.as_written() => Ok(found),
            named => {
                let named = text::quoted(named);
                Err(provider_failed(format!("it calls itself {named}, unlike `issuer`")))
            }
        }
    }

    pub(super) fn check_access(&self, client_id: &str, claims: &Signed) -> Result<()> {
        let audience = self.audience.as_deref().filter(|audience| claims.has_audience(audience));
        let audience = audience.ok_or_else(|| bad_token("is meant for another audience"))?;
        // Where the API and the client go by one name, the audience cannot tell the two apart.
        let has_id_claims = ["nonce", "at_hash"].iter().any(|claim| claims.0.contains_key(*claim));
        let is_id_token = (audience == client_id && has_id_claims)
            || claims.text("typ") == Some("ID")
            || claims.text("token_use").is_some_and(|kind| kind != "access");
        if is_id_token { Err(bad_token("is not an access token")) } else { Ok(()) }
    }
}

pub(super) fn ask_for_openid(settings: &mut ProviderSettings) -> Result<&[String], Invalid> {
    let scopes = settings.scopes.get_or_insert_with(|| vec!["openid".to_owned()]);
    ensure(scopes.iter().any(|scope| scope == "openid"), "scopes", "must include \"openid\"")?;
    Ok(scopes)
}

pub(super) async fn identify(
    provider: &Provider,
    outbound: &Outbound,
    tokens: &Tokens,
    nonce: Option<&str>,
) -> Result<Identity> {
    let signed = verify_id_token(provider, outbound, tokens).await?;
    check_nonce(&signed, nonce)?;
    let Signed(mut claims) = signed;
    // Section 5.4 lets a provider keep what a scope asks for out of the ID token.
    let lacks =
        |scope, claim| provider.scopes.iter().any(|it| it == scope) && !claims.contains_key(claim);
    if lacks("email", "email") || lacks("profile", "name") || lacks("groups", "groups") {
        let mut more = provider.user_info(outbound, tokens).await?;
        if more.get("sub") == claims.get("sub") {
            // An address and its being verified must come from the same answer.
            if claims.contains_key("email") {
                more.shift_remove("email_verified");
            } else {
                claims.shift_remove("email_verified");
            }
            claims = more.into_iter().chain(claims).collect();
        }
    }
    Identity::of_person(claims)
}

/// OpenID Connect Core, section 3.1.3.7, but for the nonce.
pub(super) async fn verify_id_token(
    provider: &Provider,
    outbound: &Outbound,
    tokens: &Tokens,
) -> Result<Signed> {
    let token = tokens.id.as_deref().ok_or_else(|| provider_failed("it sent no ID token"))?;
    let claims = provider.verify(outbound, token).await?;
    let client_id = provider.client_id.as_str();
    if !claims.has_audience(client_id) || claims.text("azp").is_some_and(|azp| azp != client_id) {
        return Err(bad_token("is meant for another client"));
    }
    Ok(claims)
}

pub(super) fn check_nonce(claims: &Signed, ours: Option<&str>) -> Result<()> {
    match ours.zip(claims.text("nonce")) {
        Some((ours, theirs)) if crypto::same(ours, theirs) => Ok(()),
        _ => Err(bad_token("is from another sign-in")),
    }
}
