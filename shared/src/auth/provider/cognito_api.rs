//! Cognito's own API. The calls we make need no AWS credentials, only the app client's secret.

use std::{collections::BTreeMap, time::Duration};

use base64::{Engine, prelude::BASE64_STANDARD};
use http::{Method, StatusCode, header};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    Cognito, Grant, Provider, TokenError,
    fetch::{DOCUMENT_LIMIT, is_outage, provider_failed, refused_with},
    provider_unavailable,
};
use crate::{
    auth::records::Tokens,
    platform::{
        Platform, crypto,
        error::{Error, Result},
        http::Outbound,
        secrets::Secret,
        text,
    },
};

type Params = BTreeMap<String, String>;
type Called<T> = std::result::Result<T, CognitoError>;

pub(crate) struct CognitoApi<'a> {
    provider: &'a Provider,
    pool: &'a Cognito,
    outbound: &'a Outbound,
    secret: Option<Secret>,
}

pub(crate) enum CognitoError {
    /// Cognito's verdict on the request, such as `NotAuthorizedException`.
    Refused {
        exception: String,
        message: String,
    },
    Other(Error),
}

/// Where a sign-in stands.
pub(crate) enum Step {
    Done(Grant),
    Challenge(Challenge),
}

pub(crate) struct Challenge {
    pub(crate) name: String,
    pub(crate) parameters: Params,
    pub(crate) session: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "PascalCase")]
struct Answer {
    authentication_result: Option<Authentication>,
    challenge_name: Option<String>,
    challenge_parameters: Option<Params>,
    session: Option<String>,
    user_confirmed: bool,
    #[serde(rename = "__type")]
    exception: String,
    #[serde(rename = "message", alias = "Message")]
    message: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Authentication {
    access_token: String,
    refresh_token: Option<String>,
    id_token: Option<String>,
    expires_in: Option<u64>,
}

impl Provider {
    pub(crate) async fn cognito_api<'a>(
        &'a self,
        platform: &'a Platform,
    ) -> Result<CognitoApi<'a>> {
        let pool =
            self.cognito().ok_or_else(|| provider_failed("it is no longer a Cognito pool"))?;
        let secret = self.secret(platform).await?;
        Ok(CognitoApi { provider: self, pool, outbound: &platform.outbound, secret })
    }
}

impl CognitoApi<'_> {
    /// `user` is the name as it was typed.
    pub(crate) async fn begin(&self, flow: &str, user: &str, proof: (&str, &str)) -> Called<Step> {
        let params = self.signed(user, Params::from([(proof.0.to_owned(), proof.1.to_owned())]));
        let request = json!({ "AuthFlow": flow, "AuthParameters": params });
        self.step(self.call("InitiateAuth", request).await?)
    }

    /// `user` is the name that Cognito gave with the challenge, not the alias that was typed.
    pub(crate) async fn respond(
        &self,
        challenge: &str,
        user: &str,
        session: Option<&str>,
        responses: Params,
    ) -> Called<Step> {
        let responses = self.signed(user, responses);
        let request = json!({ "ChallengeName": challenge, "ChallengeResponses": responses, "Session": session });
        self.step(self.call("RespondToAuthChallenge", request).await?)
    }

    /// Whether the user is confirmed already. `metadata` goes to the pool's triggers.
    pub(crate) async fn sign_up(
        &self,
        user: &str,
        password: &str,
        attributes: &Params,
        metadata: Value,
    ) -> Called<bool> {
        let attributes =
            attributes.iter().map(|(name, value)| json!({ "Name": name, "Value": value }));
        let request = json!({
            "Username": user,
            "SecretHash": self.hash(user),
            "Password": password,
            "UserAttributes": attributes.collect::<Value>(),
            "ClientMetadata": metadata,
        });
        Ok(self.call("SignUp", request).await?.user_confirmed)
    }

    pub(crate) async fn resend_code(&self, user: &str, metadata: Value) -> Called<()> {
        let request =
            json!({ "Username": user, "SecretHash": self.hash(user), "ClientMetadata": metadata });
        self.call("ResendConfirmationCode", request).await.map(drop)
    }

    pub(crate) async fn confirm(&self, user: &str, code: &str) -> Called<()> {
        let request =
            json!({ "Username": user, "SecretHash": self.hash(user), "ConfirmationCode": code });
        self.call("ConfirmSignUp", request).await.map(drop)
    }

    /// `user` is the access token's `username`, which is the name to hash in every kind of pool.
    pub(super) async fn refresh(
        &self,
        user: &str,
        token: &str,
        timeout: Duration,
    ) -> Result<Grant, TokenError> {
        let (operation, request) = if self.pool.refresh_rotation {
            let secret = self.secret.as_ref().map(Secret::expose);
            ("GetTokensFromRefreshToken", json!({ "RefreshToken": token, "ClientSecret": secret }))
        } else {
            let mut params = Params::from([("REFRESH_TOKEN".to_owned(), token.to_owned())]);
            params.extend(self.hash(user).map(|hash| ("SECRET_HASH".to_owned(), hash)));
            ("InitiateAuth", json!({ "AuthFlow": "REFRESH_TOKEN_AUTH", "AuthParameters": params }))
        };
        match self.call_within(timeout, operation, request).await.and_then(|it| self.step(it)) {
            Ok(Step::Done(grant)) => Ok(grant),
            Ok(Step::Challenge(_)) => Err(TokenError::Other(provider_failed("it sent no tokens"))),
            Err(error) if error.is_bad_credentials() || error.is("RefreshTokenReuseException") => {
                Err(TokenError::InvalidGrant)
            }
            Err(error) => Err(TokenError::Other(error.into())),
        }
    }

    pub(super) async fn revoke(&self, tokens: &Tokens) -> Result<bool> {
        let Some(token) = &tokens.refresh else { return Ok(false) };
        let request =
            json!({ "Token": token, "ClientSecret": self.secret.as_ref().map(Secret::expose) });
        self.call("RevokeToken", request).await?;
        Ok(true)
    }

    fn hash(&self, user: &str) -> Option<String> {
        Some(secret_hash(self.secret.as_ref()?.expose(), user, &self.provider.client_id))
    }

    fn signed(&self, user: &str, mut params: Params) -> Params {
        params.insert("USERNAME".to_owned(), user.to_owned());
        params.extend(self.hash(user).map(|hash| ("SECRET_HASH".to_owned(), hash)));
        params
    }

    fn step(&self, answer: Answer) -> Called<Step> {
        if let Some(given) = answer.authentication_result {
            let (access, refresh, id) = (given.access_token, given.refresh_token, given.id_token);
            let tokens = Tokens { access, refresh, id, cognito_user: None };
            return Ok(Step::Done(self.provider.grant(tokens, given.expires_in)));
        }
        let name = answer.challenge_name.ok_or_else(|| provider_failed("it sent no tokens"))?;
        let parameters = answer.challenge_parameters.unwrap_or_default();
        Ok(Step::Challenge(Challenge { name, parameters, session: answer.session }))
    }

    async fn call(&self, operation: &str, request: Value) -> Called<Answer> {
        self.call_within(self.provider.timeout, operation, request).await
    }

    async fn call_within(
        &self,
        timeout: Duration,
        operation: &str,
        mut request: Value,
    ) -> Called<Answer> {
        if let Some(members) = request.as_object_mut() {
            members.retain(|_, value| !value.is_null());
            members.insert("ClientId".to_owned(), self.provider.client_id.clone().into());
        }
        let call =
            self.outbound.call(Method::POST, self.pool.api.clone(), DOCUMENT_LIMIT, |call| {
                call.header(header::CONTENT_TYPE, "application/x-amz-json-1.1")
                    .header(
                        "x-amz-target",
                        format!("AWSCognitoIdentityProviderService.{operation}"),
                    )
                    .body(request.to_string())
                    .timeout(timeout)
            });
        let response = call.await.map_err(provider_unavailable)?;
        let (status, body) = (response.status(), response.body());
        let answer =
            if body.is_empty() { Ok(Answer::default()) } else { serde_json::from_slice(body) };
        match answer {
            Ok(answer) if status == StatusCode::OK => Ok(answer),
            Ok(answer) if !is_outage(status) && !answer.exception.is_empty() => {
                let exception = answer.exception.rsplit('#').next().unwrap_or_default().to_owned();
                Err(CognitoError::Refused { exception, message: answer.message })
            }
            _ => Err(refused_with(status, "API").into()),
        }
    }
}

impl CognitoError {
    pub(crate) fn is(&self, name: &str) -> bool {
        matches!(self, Self::Refused { exception, .. } if exception == name)
    }

    pub(crate) fn says(&self, words: &str) -> bool {
        matches!(self, Self::Refused { message, .. } if message.to_lowercase().contains(words))
    }

    /// The user's password or token is wrong. Cognito uses the same exception when it is our
    /// client secret that is wrong, which must not be held against the user.
    pub(crate) fn is_bad_credentials(&self) -> bool {
        (self.is("NotAuthorizedException") && !self.says("secret"))
            || self.is("UserNotFoundException")
    }
}

impl From<Error> for CognitoError {
    fn from(error: Error) -> Self {
        Self::Other(error)
    }
}

impl From<CognitoError> for Error {
    fn from(error: CognitoError) -> Self {
        match error {
            CognitoError::Other(error) => error,
            CognitoError::Refused { exception, .. } if exception == "TooManyRequestsException" => {
                provider_unavailable(exception)
            }
            CognitoError::Refused { exception, .. } => {
                provider_failed(format!("it answered {}", text::quoted(&exception)))
            }
        }
    }
}

fn secret_hash(secret: &str, user: &str, client_id: &str) -> String {
    let parts = [user.as_bytes(), client_id.as_bytes()];
    BASE64_STANDARD.encode(crypto::hmac_sha256(secret.as_bytes(), &parts))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_secret_hash_is_of_the_user_and_then_the_client() {
        let hash = secret_hash("example-secret", "alice", "exampleclient");
        assert_eq!(hash, "76wzCdyV4A19R3J48ENu0cKlC77KQQCXDIPwML2gEXk=");
    }
}
