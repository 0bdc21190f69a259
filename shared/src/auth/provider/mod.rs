//! An OAuth provider. What differs between kinds of provider is in one file per kind.

mod oidc;
mod token;

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use http::{Method, StatusCode, header};
use oauth2::PkceCodeChallenge;
use serde::de::DeserializeOwned;
use url::Url;

pub(crate) use self::token::{Grant, TokenClient, TokenError};
use super::{
    jwt::{KeySet, Signed},
    records::User,
    settings::{ClientAuth, KindName, ProviderSettings},
};
use crate::platform::{
    Platform,
    cache::Cached,
    error::{Code, Error, Result},
    http::Outbound,
    settings::{Invalid, Name, SafeUrl, SecretName, Span, ensure},
};

const ENDPOINTS_LIFE: Duration = Duration::from_secs(3600);
const DOCUMENT_LIMIT: usize = 256 * 1024;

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
    kind: Kind,
    client_id: String,
    client_secret: SecretName,
    client_auth: Option<ClientAuth>,
    redirect_uri: Url,
    scopes: Vec<String>,
    authorize_params: BTreeMap<String, String>,
    default_token_lifetime: Duration,
    endpoints: Cached<Endpoints>,
    keys: KeySet,
}

enum Kind {
    Oidc(oidc::Oidc),
}

/// Where a provider is reached, and what it says of itself.
#[derive(Clone)]
pub(super) struct Endpoints {
    issuer: String,
    authorize: Url,
    token: Url,
    jwks: Url,
    client_auth: ClientAuth,
    /// Whether it promises `iss` on the callback (RFC 9207).
    sends_iss: bool,
}

impl Provider {
    pub(super) fn new(
        name: &Name,
        mut settings: ProviderSettings,
        public_url: &SafeUrl,
    ) -> Result<Self, Invalid> {
        let kind = match settings.kind {
            KindName::Oidc => Kind::Oidc(oidc::Oidc::new(&mut settings)?),
        };
        let timeout = settings.timeout.unwrap_or(Span::secs(8)).0;
        ensure(timeout <= LONGEST_TIMEOUT, "timeout", "must be at most 10s")?;
        ensure(!settings.client_id.is_empty(), "client_id", "must not be empty")?;
        if let Some(own) =
            OWN_PARAMS.iter().find(|own| settings.authorize_params.contains_key(**own))
        {
            return Err(Invalid::at(own, "is set by the service").within("authorize_params"));
        }
        Ok(Self {
            name: name.clone(),
            timeout,
            kind,
            client_id: settings.client_id,
            client_secret: settings.client_secret,
            client_auth: settings.client_auth,
            redirect_uri: public_url.with_path("/oauth/callback"),
            scopes: settings.scopes.unwrap_or_default(),
            authorize_params: settings.authorize_params,
            default_token_lifetime: settings.default_token_lifetime.unwrap_or(Span::secs(3600)).0,
            endpoints: Cached::living(ENDPOINTS_LIFE),
            keys: KeySet::new(),
        })
    }

    pub(super) async fn endpoints(&self, outbound: &Outbound) -> Result<Arc<Endpoints>> {
        let Kind::Oidc(oidc) = &self.kind;
        self.endpoints.get(oidc.discover(outbound)).await
    }

    /// Where the browser goes to sign in.
    pub(super) fn authorize_url(
        &self,
        endpoints: &Endpoints,
        state: &str,
        nonce: &str,
        challenge: &PkceCodeChallenge,
    ) -> Url {
        let scope = self.scopes.join(" ");
        let own = [
            ("response_type", "code"),
            ("client_id", &self.client_id),
            ("redirect_uri", self.redirect_uri.as_str()),
            ("scope", &scope),
            ("state", state),
            ("nonce", nonce),
            ("code_challenge", challenge.as_str()),
            ("code_challenge_method", challenge.method().as_str()),
        ];
        let configured = self.authorize_params.iter().map(|(name, value)| (&**name, &**value));
        let params = own.into_iter().chain(configured).filter(|(_, value)| !value.is_empty());
        let mut url = endpoints.authorize.clone();
        url.query_pairs_mut().extend_pairs(params);
        url
    }

    /// Loads what [`Provider::identify`] needs, so that an outage shows before the code is spent.
    pub(super) async fn prepare_to_identify(&self, outbound: &Outbound) -> Result<()> {
        self.keys.load(outbound, &self.endpoints(outbound).await?.jwks).await
    }

    /// Who the tokens were granted for.
    pub(super) async fn identify(
        &self,
        platform: &Platform,
        grant: &Grant,
        nonce: &str,
    ) -> Result<User> {
        oidc::identify(self, &platform.outbound, grant, nonce).await
    }

    async fn verify(&self, outbound: &Outbound, token: &str) -> Result<Signed> {
        let endpoints = self.endpoints(outbound).await?;
        self.keys.verify(outbound, &endpoints.jwks, &endpoints.issuer, token).await
    }
}

impl Endpoints {
    /// Guards against an answer from one provider being passed off as another's.
    pub(super) fn check_iss(&self, iss: Option<&str>) -> Result<()> {
        if iss.map_or(!self.sends_iss, |iss| iss == self.issuer) {
            return Ok(());
        }
        Err(Code::SignInFailed.with("`iss` does not name the provider this sign-in began with"))
    }
}

/// Reads one of a provider's public documents, trying twice.
pub(super) async fn fetch_json<T: DeserializeOwned>(
    outbound: &Outbound,
    url: &Url,
    what: &str,
) -> Result<T> {
    let fetch = || async {
        let call = outbound.call(Method::GET, url.clone(), DOCUMENT_LIMIT, |call| {
            call.header(header::ACCEPT, "application/json").timeout(Duration::from_secs(3))
        });
        let response = call.await.map_err(provider_unavailable)?;
        match response.status() {
            StatusCode::OK => Ok(response.into_body()),
            status => Err(refused_with(status, what)),
        }
    };
    let body = match fetch().await {
        Err(error) if error.is(Code::ProviderUnavailable) => fetch().await,
        first => first,
    };
    serde_json::from_slice(&body?)
        .map_err(|error| provider_failed(format!("its {what} is malformed")).because(error))
}

fn is_outage(status: StatusCode) -> bool {
    status.is_server_error() || matches!(status.as_u16(), 408 | 429)
}

/// The error for a status that was not the expected one.
fn refused_with(status: StatusCode, what: &str) -> Error {
    let fault = format!("its {what} answered {status}");
    if is_outage(status) { provider_unavailable(fault) } else { provider_failed(fault) }
}

pub(super) fn provider_unavailable(
    cause: impl Into<Box<dyn std::error::Error + Send + Sync>>,
) -> Error {
    let detail = "the sign-in provider did not answer; try again shortly";
    Code::ProviderUnavailable.with(detail).because(cause)
}

fn provider_failed(fault: impl std::fmt::Display) -> Error {
    Code::ProviderFailed.with(format!("the sign-in provider failed: {fault}"))
}
