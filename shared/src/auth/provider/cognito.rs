//! An Amazon Cognito user pool, as seen by one of its app clients.

use url::Url;

use super::{Endpoints, Identity, Provider, oidc};
use crate::{
    auth::{
        jwt::{Signed, bad_token},
        records::Tokens,
        settings::{ClientAuth, ProviderSettings, RegistrationHook, SignUp},
    },
    platform::{
        error::Result,
        http::Outbound,
        settings::{Invalid, SafeUrl, ensure, required},
    },
};

/// The two ways in which an issuer may begin. A pool can be switched from one to the other.
const ISSUER_FORMS: [&str; 2] = ["https://cognito-idp.", "https://issuer-cognito-idp."];

pub(crate) struct Cognito {
    issuer: SafeUrl,
    /// The hosted UI.
    domain: Option<SafeUrl>,
    pub(super) api: Url,
    pub(super) refresh_rotation: bool,
    pub(in crate::auth) password_auth: bool,
    pub(in crate::auth) sign_up: Option<SignUp>,
    pub(in crate::auth) registration_hook: Option<RegistrationHook>,
}

impl Cognito {
    pub(super) fn new(settings: &mut ProviderSettings) -> Result<Self, Invalid> {
        oidc::ask_for_openid(settings)?;
        settings.client_auth.get_or_insert(ClientAuth::Post);
        let issuer = required(settings.issuer.take(), "issuer")?;
        let names_pool = issuer.path().len() > 1 && !issuer.path().ends_with('/');
        ensure(names_pool, "issuer", "must end with the user pool's id")?;
        let api = match settings.api_url.take() {
            Some(url) => Some(url.to_url()),
            None => Url::parse(&older_form(issuer.as_written())).and_then(|it| it.join("/")).ok(),
        };
        Ok(Self {
            api: required(api, "api_url")?,
            issuer,
            domain: settings.domain.take(),
            refresh_rotation: settings.refresh_rotation.take().unwrap_or(false),
            password_auth: settings.password_auth.take().unwrap_or(false),
            sign_up: settings.sign_up.take(),
            registration_hook: settings.registration_hook.take(),
        })
    }

    pub(super) fn has_hosted_ui(&self) -> bool {
        self.domain.is_some()
    }

    pub(super) fn is_issuer(&self, issuer: &str) -> bool {
        older_form(issuer) == older_form(self.issuer.as_written())
    }

    /// They are always at these paths, which saves discovery's round trip.
    pub(super) fn endpoints(&self) -> Endpoints {
        let hosted = |path| self.domain.as_ref().map(|domain| domain.with_path(path));
        Endpoints {
            issuer: Some(self.issuer.as_written().to_owned()),
            jwks: Some(self.issuer.with_path("/.well-known/jwks.json")),
            authorize: hosted("/oauth2/authorize"),
            token: hosted("/oauth2/token"),
            revocation: hosted("/oauth2/revoke"),
            logout: hosted("/logout"),
            ..Endpoints::default()
        }
    }
}

fn older_form(issuer: &str) -> String {
    let [older, newer] = ISSUER_FORMS;
    issuer.strip_prefix(newer).map_or_else(|| issuer.to_owned(), |rest| format!("{older}{rest}"))
}

pub(super) async fn identify(
    provider: &Provider,
    outbound: &Outbound,
    tokens: &Tokens,
    nonce: Option<&str>,
) -> Result<Identity> {
    let claims = oidc::verify_id_token(provider, outbound, tokens).await?;
    if claims.text("token_use") != Some("id") {
        return Err(bad_token("is not an ID token"));
    }
    // Tokens from the API have no nonce. On the hosted UI, PKCE alone already binds the code.
    if claims.0.contains_key("nonce") {
        oidc::check_nonce(&claims, nonce)?;
    }
    Identity::of_person(claims.0)
}

/// Cognito's access tokens name their client, and have no audience.
pub(super) fn check_access(client_id: &str, claims: &Signed) -> Result<()> {
    if claims.text("token_use") != Some("access") {
        return Err(bad_token("is not an access token"));
    }
    if claims.text("client_id") != Some(client_id) {
        return Err(bad_token("is meant for another client"));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pool_answers_to_both_issuer_forms_and_no_other_pool_does() {
        let [older, newer] =
            ISSUER_FORMS.map(|form| format!("{form}eu-west-1.amazonaws.com/eu-west-1_A"));
        for configured in [&older, &newer] {
            let text = format!("kind = 'cognito'\nclient_id = 'app'\nissuer = '{configured}'");
            let pool = Cognito::new(&mut toml::from_str(&text).unwrap()).unwrap();
            assert!(pool.is_issuer(&older) && pool.is_issuer(&newer));
            assert!(!pool.is_issuer(&older.replace("_A", "_B")));
            assert_eq!(pool.api.as_str(), "https://cognito-idp.eu-west-1.amazonaws.com/");
            assert_eq!(
                pool.endpoints().jwks.unwrap().as_str(),
                format!("{configured}/.well-known/jwks.json")
            );
        }
    }
}
