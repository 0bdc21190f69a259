//! Renews and revokes tokens, by OAuth or through Cognito's own API, whichever gave them.

use std::time::Duration;

use super::{CognitoApi, Grant, Provider, TokenClient, TokenError};
use crate::{
    auth::records::Tokens,
    platform::{Platform, error::Result},
};

/// The way to renew and revoke one set of tokens, with all it needs already loaded.
pub(crate) enum Keeper<'a> {
    OAuth(Box<TokenClient<'a>>),
    /// With the user's name, for tokens from Cognito's own API.
    Cognito(CognitoApi<'a>, String),
}

impl Provider {
    pub(crate) async fn keeper<'a>(
        &'a self,
        platform: &'a Platform,
        tokens: &Tokens,
    ) -> Result<Keeper<'a>> {
        Ok(match &tokens.cognito_user {
            Some(user) => Keeper::Cognito(self.cognito_api(platform).await?, user.clone()),
            None => Keeper::OAuth(Box::new(self.token_client(platform).await?)),
        })
    }
}

impl Keeper<'_> {
    pub(crate) async fn refresh(
        &self,
        token: &str,
        timeout: Duration,
    ) -> Result<Grant, TokenError> {
        match self {
            Self::OAuth(client) => client.refresh(token, timeout).await,
            Self::Cognito(api, user) => api.refresh(user, token, timeout).await,
        }
    }

    /// Whether the provider took the revocation. Our own record is gone either way, so a failure
    /// is logged and not raised.
    pub(crate) async fn revoke(&self, tokens: &Tokens) -> bool {
        let outcome = match self {
            Self::OAuth(client) => client.revoke(tokens).await,
            Self::Cognito(api, _) => api.revoke(tokens).await,
        };
        outcome.inspect_err(crate::Error::log).unwrap_or(false)
    }
}
