//! Riseact: an app is installed by an organization, whose administrators share its tokens.

use http::Method;
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    Endpoints, Expected, Identity, Provider,
    fetch::{DOCUMENT_LIMIT, provider_failed, read_json},
    provider_unavailable,
};
use crate::{
    auth::{
        records::{Tokens, User},
        settings::{ClientAuth, ProviderSettings},
    },
    platform::{
        error::{Code, Error, Result},
        http::Outbound,
        settings::{Invalid, SafeUrl},
        text,
    },
};

pub(super) const ADMIN: &str = "https://admin.riseact.org";
const ACCOUNTS: &str = "https://accounts.riseact.org/oauth";
const GRAPHQL: &str = "https://core.riseact.org/admin/graphql/";

pub(super) struct Riseact {
    accounts: SafeUrl,
    graphql: SafeUrl,
}

impl Riseact {
    pub(super) fn new(settings: &mut ProviderSettings) -> Result<Self, Invalid> {
        settings.scopes.get_or_insert_with(|| vec!["openid".to_owned()]);
        settings.client_auth.get_or_insert(ClientAuth::Post);
        let or = |url: Option<SafeUrl>, key, default: &str| {
            url.map_or_else(|| default.to_owned().try_into(), Ok).map_err(|it| Invalid::at(key, it))
        };
        Ok(Self {
            accounts: or(settings.issuer.take(), "issuer", ACCOUNTS)?,
            graphql: or(settings.graphql_url.take(), "graphql_url", GRAPHQL)?,
        })
    }

    /// The issuer that the document states is taken as it is: no token's signature rests on it.
    pub(super) async fn discover(&self, outbound: &Outbound) -> Result<Endpoints> {
        let document = self.accounts.with_path("/.well-known/openid-configuration/");
        Endpoints::discover(outbound, &document).await
    }

    /// `__organization` is only a hint from the browser. Were it believed, one tenant could put
    /// its tokens in another's place and get a login there.
    pub(super) async fn identify(
        &self,
        provider: &Provider,
        outbound: &Outbound,
        tokens: &Tokens,
        expected: Expected<'_>,
    ) -> Result<Identity> {
        let (organization, claims) = tokio::try_join!(
            self.organization_of(outbound, tokens),
            provider.user_info(outbound, tokens),
        )?;
        if expected.organization != Some(organization.as_str()) {
            let detail = "the account that signed in belongs to another organization";
            return Err(Code::WrongOrganization.with(detail));
        }
        let user = User::from_claims(&claims);
        let user =
            user.unwrap_or_else(|| User::known_only_as(format!("organization:{organization}")));
        Ok(Identity { user, organization: Some(organization), claims })
    }

    async fn organization_of(&self, outbound: &Outbound, tokens: &Tokens) -> Result<String> {
        let query = json!({ "query": "query { organization { domain } }" });
        let call = outbound.call(Method::POST, self.graphql.to_url(), DOCUMENT_LIMIT, |call| {
            call.bearer_auth(&tokens.access).json(&query)
        });
        let answer: Value = read_json(call.await.map_err(provider_unavailable)?, "GraphQL API")?;
        let domain = answer.pointer("/data/organization/domain").and_then(Value::as_str);
        let domain =
            domain.ok_or_else(|| provider_failed("it named no organization for the token"))?;
        Ok(domain.to_ascii_lowercase())
    }
}

/// An organization's domain, in the one spelling that we store.
pub(crate) fn parse_organization(domain: &str) -> Result<String> {
    let plain = text::is_plain(domain, "-._");
    if plain && (1..=253).contains(&domain.len()) {
        return Ok(domain.to_ascii_lowercase());
    }
    Err(Error::bad_field("__organization", "must be an organization's domain"))
}

/// Riseact reports a dead token with a 200.
pub(super) fn says_not_authenticated(body: &[u8]) -> bool {
    #[derive(Deserialize)]
    struct Answer {
        errors: Vec<Fault>,
    }
    #[derive(Deserialize)]
    struct Fault {
        message: String,
    }
    let errors = serde_json::from_slice(body).map(|answer: Answer| answer.errors);
    errors.iter().flatten().any(|fault| fault.message.contains("User is not authenticated"))
}
