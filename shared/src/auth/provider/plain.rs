//! Plain OAuth 2: explicit endpoints, and the person from a user-info URL.

use serde_json::Value;

use super::{Endpoints, Identity, Provider, endpoints, fetch::provider_failed, fetch_json};
use crate::{
    auth::{records::Tokens, settings::ProviderSettings},
    platform::{
        error::Result,
        http::Outbound,
        json::Object,
        settings::{Invalid, SafeUrl, required},
    },
};

pub(super) struct OAuth2 {
    /// Only to compare with an `iss` on the callback.
    issuer: Option<SafeUrl>,
    subject_field: Option<String>,
}

impl OAuth2 {
    pub(super) fn new(settings: &mut ProviderSettings) -> Result<Self, Invalid> {
        required(settings.authorize_url.as_ref(), "authorize_url")?;
        required(settings.token_url.as_ref(), "token_url")?;
        required(settings.userinfo_url.as_ref(), "userinfo_url")?;
        Ok(Self { issuer: settings.issuer.take(), subject_field: settings.subject_field.take() })
    }

    pub(super) fn endpoints(&self) -> Endpoints {
        let issuer = self.issuer.as_ref().map(|issuer| issuer.as_written().to_owned());
        Endpoints { sends_iss: issuer.is_some(), issuer, ..Endpoints::default() }
    }

    pub(super) async fn identify(
        &self,
        provider: &Provider,
        outbound: &Outbound,
        tokens: &Tokens,
    ) -> Result<Identity> {
        let url = endpoints::required(&provider.configured.userinfo, "userinfo_url")?;
        let mut claims: Object =
            fetch_json(outbound, url, Some(&tokens.access), "user info").await?;
        let subject = match &self.subject_field {
            Some(field) => claims.get(field),
            None => claims.get("sub").or_else(|| claims.get("id")),
        };
        let subject = match subject {
            Some(Value::String(text)) => text.clone(),
            Some(Value::Number(number)) if number.is_u64() => number.to_string(),
            _ => return Err(provider_failed("its user info has no id; set `subject_field`")),
        };
        claims.insert("sub".to_owned(), subject.into());
        Identity::of_person(claims)
    }
}
