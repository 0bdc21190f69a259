//! Access tokens presented as `Authorization: Bearer`.

use serde_json::{Map, Value};

use super::{
    Auth, Settings,
    jwt::{Signed, bad_token},
    provider::Provider,
    records::User,
};
use crate::platform::{
    error::{Code, Result},
    http::Outbound,
    text,
};

/// Who a verified access token speaks for.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Principal {
    /// The configured name of the provider that issued the token.
    pub provider: String,
    /// The user, or for a machine token the client.
    pub sub: String,
    /// From `scope` or `scp`.
    pub scopes: Vec<String>,
    /// From `cognito:groups` or `groups`.
    pub groups: Vec<String>,
    /// Every claim of the token.
    pub claims: Map<String, Value>,
}

/// Verifies one provider's access tokens: signature, issuer, audience or client, kind, times and
/// scopes. Keep it between requests, and with warm keys it makes no network call.
///
/// It does not ask the provider, so a revoked token passes until it expires.
///
/// ```no_run
/// # async fn example(token: &str) -> Result<(), Box<dyn std::error::Error>> {
/// let verifier = countersign::Config::load("countersign.toml")?.into_verifier("app")?;
/// let principal = verifier.verify(token, &["orders/read"]).await?;
/// println!("{}", principal.sub);
/// # Ok(()) }
/// ```
pub struct TokenVerifier {
    provider: Provider,
    outbound: Outbound,
}

impl TokenVerifier {
    pub(crate) fn new(mut settings: Settings, provider: &str) -> Result<Self> {
        let provider = settings.providers.remove(provider).filter(Provider::takes_bearer_tokens);
        let detail = "`provider` must name a Cognito pool, or an OIDC provider with an `audience`";
        let provider = provider.ok_or_else(|| Code::UnknownProvider.with(detail))?;
        Ok(Self { provider, outbound: Outbound::default() })
    }

    /// The token must have every one of `scopes`. If the provider's keys cannot be fetched, the
    /// error's status is 503 and not 401.
    pub async fn verify(&self, token: &str, scopes: &[&str]) -> Result<Principal> {
        verify(&self.provider, &self.outbound, token, scopes).await
    }
}

impl Auth {
    /// The token's unverified issuer only picks the providers to try, sparing the others' keys a
    /// pointless refetch.
    pub(super) async fn verify_bearer(
        &self,
        providers: &[String],
        token: &str,
        scopes: &[String],
    ) -> Result<Principal> {
        let claims = jsonwebtoken::dangerous::insecure_decode_claims::<Value>(token);
        let claims = claims.map_err(|_| bad_token("is malformed"))?;
        let issuer = claims.get("iss").and_then(Value::as_str);
        let mut verdict = Err(bad_token("is from another issuer"));
        for name in providers {
            let provider = self.provider(name)?;
            // Two app clients of one pool have the same issuer.
            let undecided = verdict.as_ref().is_err_and(|error| error.is(Code::BadToken));
            if undecided && issuer.is_some_and(|issuer| provider.is_issuer(issuer)) {
                verdict = verify(provider, &self.platform.outbound, token, scopes).await;
            }
        }
        verdict
    }
}

async fn verify(
    provider: &Provider,
    outbound: &Outbound,
    token: &str,
    required: &[impl AsRef<str>],
) -> Result<Principal> {
    let signed = provider.verify_access(outbound, token).await?;
    let (scopes, Signed(claims)) = (signed.scopes(), signed);
    let User { sub, groups, .. } =
        User::from_claims(&claims).ok_or_else(|| bad_token("names no subject"))?;
    require_scopes(&scopes, required)?;
    Ok(Principal { provider: provider.name.to_string(), sub, scopes, groups, claims })
}

pub(super) fn require_scopes(held: &[String], required: &[impl AsRef<str>]) -> Result<()> {
    match required.iter().map(AsRef::as_ref).find(|scope| !held.iter().any(|held| held == scope)) {
        Some(missing) => {
            Err(Code::OutOfScope.with(format!("the scope {} is needed", text::quoted(missing))))
        }
        None => Ok(()),
    }
}
