//! Signing in through Cognito's API: by password, by SRP, and the challenges that may follow.

use std::{collections::BTreeMap, time::Duration};

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{
    cognito_refusals::{refusal, sign_in_refusal},
    session::describe,
};
use crate::{
    auth::{
        Auth,
        provider::{Challenge, Cognito, Expected, Provider, Step},
        sign_in::Admitted,
    },
    platform::{
        clock::Time,
        error::{Code, Error, Result},
        http::{Reply, Request},
        json::{Object, Reader},
        sealing::Sealed,
    },
};

/// The longest that Cognito can be set to wait for an answer.
const CHALLENGE_LIFE: Duration = Duration::from_secs(15 * 60);
const CHALLENGE_PLACE: &str = "cognito challenge";

/// What the browser holds, sealed, between two steps. It cannot choose whose name we hash.
#[derive(Serialize, Deserialize)]
struct Pending {
    provider: String,
    challenge: String,
    user: String,
    session: Option<String>,
    secret_block: Option<String>,
    /// The only attributes that the answer may set.
    required_attributes: Vec<String>,
    expires_at: Time,
}

impl Auth {
    /// `POST /user-password-auth`
    pub(crate) async fn password_auth(&self, request: &Request) -> Result<Reply> {
        let offered = |pool: &Cognito| pool.password_auth;
        self.begin(request, offered, "USER_PASSWORD_AUTH", "password").await
    }

    /// `POST /srp/init`
    pub(crate) async fn srp_init(&self, request: &Request) -> Result<Reply> {
        self.begin(request, |_| true, "USER_SRP_AUTH", "srp_a").await
    }

    /// `POST /srp/auth` and `POST /challenge`
    pub(crate) async fn answer_challenge(&self, request: &Request) -> Result<Reply> {
        let body = self.own_page_json(request)?;
        let body = Reader::new(&body);
        let sealed = Sealed(body.text("session")?.to_owned());
        let mut responses = strings(&body, "responses")?;
        let pending =
            self.platform.sealer().open_presented::<Pending>(&sealed, CHALLENGE_PLACE).await?;
        let pending = pending.filter(|pending| !pending.expires_at.has_passed());
        let pending = pending
            .ok_or_else(|| Code::BadState.with("the challenge has expired; sign in again"))?;
        let unasked = |key: &&String| {
            key.starts_with("userAttributes.") && !pending.required_attributes.contains(key)
        };
        if let Some(key) = responses.keys().find(unasked) {
            return Err(Error::bad_field(key, "was not asked for by the challenge"));
        }
        responses
            .extend(pending.secret_block.map(|it| ("PASSWORD_CLAIM_SECRET_BLOCK".to_owned(), it)));

        let provider = self.provider(&pending.provider)?;
        let api = provider.cognito_api(&self.platform).await?;
        let step = api
            .respond(&pending.challenge, &pending.user, pending.session.as_deref(), responses)
            .await;
        let sets_password = pending.challenge == "NEW_PASSWORD_REQUIRED";
        let step = step
            .map_err(|error| if sets_password { refusal(error) } else { sign_in_refusal(error) })?;
        self.go_on(request, provider, &pending.user, step).await
    }

    /// These routes set a cookie with no CSRF token to ask for. A form cannot send this content
    /// type, and another site's script cannot without a preflight.
    pub(super) fn own_page_json(&self, request: &Request) -> Result<Object> {
        self.origins.check(request)?;
        if !request.header("content-type").is_some_and(|it| it.starts_with("application/json")) {
            return Err(Error::bad_field("Content-Type", "must be application/json"));
        }
        request.json()
    }

    pub(super) fn pool_in(&self, body: &Reader, offers: fn(&Cognito) -> bool) -> Result<&Provider> {
        let name = body.optional_text("provider")?;
        self.choose_provider(name, |provider| provider.cognito().is_some_and(offers))
    }

    async fn begin(
        &self,
        request: &Request,
        offers: fn(&Cognito) -> bool,
        flow: &str,
        proof: &str,
    ) -> Result<Reply> {
        let body = self.own_page_json(request)?;
        let body = Reader::new(&body);
        let provider = self.pool_in(&body, offers)?;
        let (user, value) = (body.text("username")?, body.text(proof)?);
        let (api, sealer) = (provider.cognito_api(&self.platform), self.platform.sealer());
        // Cognito allows SRP only seconds between its steps, so the slow loads come first.
        let (api, ..) = tokio::try_join!(
            api,
            sealer.key(),
            provider.prepare_to_identify(&self.platform.outbound)
        )?;
        let step = api.begin(flow, user, (&proof.to_uppercase(), value)).await;
        self.go_on(request, provider, user, step.map_err(sign_in_refusal)?).await
    }

    async fn go_on(
        &self,
        request: &Request,
        provider: &Provider,
        user: &str,
        step: Step,
    ) -> Result<Reply> {
        let sealing_key = &self.platform.sealer().key().await?;
        match step {
            Step::Challenge(Challenge { name, parameters, session }) => {
                let pending = Pending {
                    provider: provider.name.to_string(),
                    challenge: name,
                    user: parameters.get("USER_ID_FOR_SRP").map_or(user, String::as_str).to_owned(),
                    session,
                    secret_block: parameters.get("SECRET_BLOCK").cloned(),
                    required_attributes: parameters
                        .get("requiredAttributes")
                        .and_then(|list| serde_json::from_str(list).ok())
                        .unwrap_or_default(),
                    expires_at: Time::now() + CHALLENGE_LIFE,
                };
                let session = sealing_key.seal(&pending, CHALLENGE_PLACE)?;
                Ok(Reply::json(
                    &json!({ "challenge": pending.challenge, "parameters": parameters, "session": session }),
                ))
            }
            Step::Done(mut grant) => {
                let outbound = &self.platform.outbound;
                let identity =
                    provider.identify(outbound, &grant.tokens, Expected::default()).await?;
                let access = provider.verify_access(outbound, &grant.tokens.access).await?;
                grant.scopes = access.scopes();
                grant.tokens.cognito_user =
                    Some(access.text("username").unwrap_or(user).to_owned());
                let admitted = Admitted { provider, identity, grant, sealing_key };
                let session =
                    self.open_session(admitted, self.cookie_of(request), request.deadline).await?;
                Ok(Reply::json(&describe(&session)).cookies([self.session_cookie(&session)]))
            }
        }
    }
}

/// An object whose members are all strings.
pub(super) fn strings(body: &Reader, name: &str) -> Result<BTreeMap<String, String>> {
    body.read(name, |value| {
        BTreeMap::deserialize(value).map_err(|_| "must be an object of strings")
    })
}
