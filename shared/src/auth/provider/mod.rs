//! An OAuth provider. What differs between kinds of provider is in one file per kind.

mod cognito;
mod cognito_api;
mod endpoints;
mod fetch;
mod keeper;
mod oidc;
mod plain;
mod riseact;
mod token;

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use url::Url;

pub(super) use self::{
    cognito::Cognito,
    cognito_api::{Challenge, CognitoApi, CognitoError, Step},
    endpoints::Endpoints,
    fetch::{fetch_json, provider_unavailable},
    keeper::Keeper,
    riseact::parse_organization,
    token::{Grant, TokenClient, TokenError},
};
use super::{
    jwt::{KeySet, Signed, bad_token},
    records::{Tokens, User},
    settings::{ClientAuth, KindName, ProviderSettings},
};
use crate::platform::{
    Platform,
    cache::Cached,
    error::{Code, Result},
    http::Outbound,
    json::Object,
    secrets::{Purpose, Secret},
    settings::{Invalid, Name, SafeUrl, SecretName, Span, ensure},
};

const ENDPOINTS_LIFE: Duration = Duration::from_secs(3600);

/// With the wait for a dead instance's lease and the save, one token call must fit a request.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(10);

/// Parameters of the authorization request that configuration may not replace.
const OWN_PARAMS: [&str; 9] = [
    "response_type",
    "response_mode",
    "client_id",
    "redirect_uri",
    "scope",
    "state",
    "nonce",
    "code_challenge",
    "code_challenge_method",
];

pub(crate) struct Provider {
    pub(super) name: Name,
    /// The limit on one call to the token endpoint.
    pub(super) timeout: Duration,
    pub(super) discard_refresh_token: bool,
    /// Whether its callback has a path of its own, which tells its answers from others' without `iss`.
    pub(super) own_callback: bool,
    kind: Kind,
    client_id: String,
    client_secret: Option<SecretName>,
    client_auth: Option<ClientAuth>,
    /// `None` for a provider that has no sign-in page.
    redirect_uri: Option<Url>,
    scopes: Vec<String>,
    authorize_params: BTreeMap<String, String>,
    default_token_lifetime: Duration,
    configured: Endpoints,
    endpoints: Cached<Endpoints>,
    keys: KeySet,
}

enum Kind {
    Oidc(oidc::Oidc),
    OAuth2(plain::OAuth2),
    Cognito(Box<Cognito>),
    Riseact(riseact::Riseact),
}

/// Whom a grant is for.
pub(super) struct Identity {
    pub(super) user: User,
    pub(super) organization: Option<String>,
    /// All that the provider said of the person.
    pub(super) claims: Object,
}

/// What a sign-in was begun with, and its result must match.
#[derive(Clone, Copy, Default)]
pub(super) struct Expected<'a> {
    pub(super) nonce: Option<&'a str>,
    pub(super) organization: Option<&'a str>,
}

impl Provider {
    pub(super) fn new(
        name: &Name,
        mut settings: ProviderSettings,
        public_url: Option<&SafeUrl>,
    ) -> Result<Self, Invalid> {
        let kind = match settings.kind {
            KindName::Oidc => Kind::Oidc(oidc::Oidc::new(&mut settings)?),
            KindName::OAuth2 => Kind::OAuth2(plain::OAuth2::new(&mut settings)?),
            KindName::Cognito => Kind::Cognito(Box::new(Cognito::new(&mut settings)?)),
            KindName::Riseact => Kind::Riseact(riseact::Riseact::new(&mut settings)?),
        };
        if let Some(key) = settings.left_over() {
            return Err(Invalid::at(key, "is no setting of this kind of provider"));
        }
        if let Some(own) = OWN_PARAMS.iter().find(|it| settings.authorize_params.contains_key(**it))
        {
            return Err(Invalid::at(own, "is set by the service").within("authorize_params"));
        }
        let timeout = settings.timeout.unwrap_or(Span::secs(8)).0;
        ensure(timeout <= LONGEST_TIMEOUT, "timeout", "must be at most 10s")?;
        ensure(!settings.client_id.is_empty(), "client_id", "must not be empty")?;

        let (has_code_flow, needs_own_url) = match &kind {
            Kind::Cognito(pool) => (pool.has_hosted_ui(), pool.sign_up.is_some()),
            _ => (settings.client_secret.is_some(), false),
        };
        let has_own_url = public_url.is_some() || !(has_code_flow || needs_own_url);
        ensure(has_own_url, "kind", "needs `public_url` at the top of the file")?;
        let own_path = if settings.own_callback { format!("/{name}") } else { String::new() };
        let callback = format!("/oauth/callback{own_path}");
        let provider = Self {
            name: name.clone(),
            timeout,
            discard_refresh_token: settings.discard_refresh_token,
            own_callback: settings.own_callback,
            kind,
            configured: Endpoints::configured(&settings),
            client_id: settings.client_id,
            client_secret: settings.client_secret,
            client_auth: settings.client_auth,
            redirect_uri: public_url.filter(|_| has_code_flow).map(|it| it.with_path(&callback)),
            scopes: settings.scopes.unwrap_or_default(),
            authorize_params: settings.authorize_params,
            default_token_lifetime: settings.default_token_lifetime.unwrap_or(Span::secs(3600)).0,
            endpoints: Cached::living(ENDPOINTS_LIFE),
            keys: KeySet::new(),
        };
        ensure(has_code_flow || provider.takes_bearer_tokens(), "client_secret", "is missing")?;
        Ok(provider)
    }

    pub(super) fn has_code_flow(&self) -> bool {
        self.redirect_uri.is_some()
    }

    /// Whether its tokens belong to an organization, and are shared by everyone in it.
    pub(super) fn has_organizations(&self) -> bool {
        matches!(self.kind, Kind::Riseact(_))
    }

    pub(super) fn takes_bearer_tokens(&self) -> bool {
        matches!(&self.kind, Kind::Cognito(_) | Kind::Oidc(oidc::Oidc { audience: Some(_), .. }))
    }

    pub(super) fn cognito(&self) -> Option<&Cognito> {
        if let Kind::Cognito(pool) = &self.kind { Some(pool) } else { None }
    }

    /// The site that shows this provider's apps in a frame.
    pub(super) fn frames_us(&self) -> Option<SafeUrl> {
        SafeUrl::try_from(riseact::ADMIN.to_owned()).ok().filter(|_| self.has_organizations())
    }

    /// Whether an API's answer says that the access token is dead.
    pub(super) fn rejects_token(&self, answer: &http::Response<Vec<u8>>) -> bool {
        answer.status() == http::StatusCode::UNAUTHORIZED
            || (self.has_organizations() && riseact::says_not_authenticated(answer.body()))
    }

    pub(super) async fn endpoints(&self, outbound: &Outbound) -> Result<Arc<Endpoints>> {
        let find = async {
            let found = match &self.kind {
                Kind::Oidc(oidc) => oidc.discover(outbound).await?,
                Kind::Riseact(riseact) => riseact.discover(outbound).await?,
                Kind::Cognito(pool) => pool.endpoints(),
                Kind::OAuth2(plain) => plain.endpoints(),
            };
            Ok(self.configured.over(found))
        };
        self.endpoints.get(find).await
    }

    /// Where the browser goes to sign in. `flow` holds the parameters of this one sign-in.
    pub(super) fn authorize_url(
        &self,
        endpoints: &Endpoints,
        flow: &[(&str, &str)],
    ) -> Result<Url> {
        let scope = self.scopes.join(" ");
        let own = [
            ("response_type", "code"),
            ("client_id", &self.client_id),
            ("redirect_uri", self.redirect_uri.as_ref().map_or("", Url::as_str)),
            ("scope", &scope),
        ];
        let configured = self.authorize_params.iter().map(|(name, value)| (&**name, &**value));
        let params = own.into_iter().chain(flow.iter().copied()).chain(configured);
        let mut url = endpoints::required(&endpoints.authorize, "authorize_url")?.clone();
        url.query_pairs_mut().extend_pairs(params.filter(|(_, value)| !value.is_empty()));
        Ok(url)
    }

    /// Where the browser goes to end the provider's own session, if it has such a page.
    pub(super) fn logout_url(&self, endpoints: &Endpoints, then: &Url) -> Option<Url> {
        let back = if self.cognito().is_some() { "logout_uri" } else { "post_logout_redirect_uri" };
        let mut url = endpoints.logout.clone()?;
        // No `id_token_hint`: that would put a token into a URL.
        url.query_pairs_mut()
            .append_pair("client_id", &self.client_id)
            .append_pair(back, then.as_str());
        Some(url)
    }

    /// Loads what [`Provider::identify`] needs, so that an outage shows before a code is spent.
    pub(super) async fn prepare_to_identify(&self, outbound: &Outbound) -> Result<()> {
        let endpoints = self.endpoints(outbound).await?;
        match (&self.kind, &endpoints.jwks) {
            (Kind::Oidc(_) | Kind::Cognito(_), Some(url)) => self.keys.load(outbound, url).await,
            _ => Ok(()),
        }
    }

    pub(super) async fn identify(
        &self,
        outbound: &Outbound,
        tokens: &Tokens,
        expected: Expected<'_>,
    ) -> Result<Identity> {
        match &self.kind {
            Kind::Oidc(_) => oidc::identify(self, outbound, tokens, expected.nonce).await,
            Kind::Cognito(_) => cognito::identify(self, outbound, tokens, expected.nonce).await,
            Kind::OAuth2(plain) => plain.identify(self, outbound, tokens).await,
            Kind::Riseact(riseact) => riseact.identify(self, outbound, tokens, expected).await,
        }
    }

    /// The claims of an access token that this provider issued for us.
    pub(super) async fn verify_access(&self, outbound: &Outbound, token: &str) -> Result<Signed> {
        let check = |claims: &Signed| match &self.kind {
            Kind::Oidc(oidc) => oidc.check_access(&self.client_id, claims),
            _ => cognito::check_access(&self.client_id, claims),
        };
        if !self.takes_bearer_tokens() {
            return Err(bad_token("is from a provider whose tokens are not taken"));
        }
        let claims = self.verify(outbound, token).await?;
        check(&claims).map(|()| claims)
    }

    /// Whether `issuer` is a name that this provider signs tokens with.
    pub(super) fn is_issuer(&self, issuer: &str) -> bool {
        match &self.kind {
            Kind::Oidc(oidc) => oidc.issuer.as_written() == issuer,
            Kind::Cognito(pool) => pool.is_issuer(issuer),
            Kind::OAuth2(_) | Kind::Riseact(_) => false,
        }
    }

    async fn verify(&self, outbound: &Outbound, token: &str) -> Result<Signed> {
        let endpoints = self.endpoints(outbound).await?;
        let jwks = endpoints::required(&endpoints.jwks, "jwks_url")?;
        let claims = self.keys.verify(outbound, jwks, token).await?;
        if !claims.text("iss").is_some_and(|issuer| self.is_issuer(issuer)) {
            return Err(bad_token("is from another issuer"));
        }
        Ok(claims)
    }

    /// Empty if the provider has no such endpoint, or keeps it from us.
    async fn user_info(&self, outbound: &Outbound, tokens: &Tokens) -> Result<Object> {
        let endpoints = self.endpoints(outbound).await?;
        let Some(url) = &endpoints.userinfo else { return Ok(Object::new()) };
        match fetch_json(outbound, url, Some(&tokens.access), "user info").await {
            Err(error) if error.is(Code::ProviderFailed) => Ok(Object::new()),
            other => other,
        }
    }

    async fn secret(&self, platform: &Platform) -> Result<Option<Secret>> {
        let Some(name) = &self.client_secret else { return Ok(None) };
        platform.secrets.named(Purpose::Auth, name).current().await.map(Some)
    }
}

impl Identity {
    fn of_person(claims: Object) -> Result<Self> {
        let user = User::from_claims(&claims).ok_or_else(|| bad_token("names no subject"))?;
        Ok(Self { user, organization: None, claims })
    }
}
