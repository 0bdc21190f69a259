//! `[authorizer]`: an API Gateway Lambda authorizer, for APIs of the user's own.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::{Value, json, value::RawValue};

use crate::{
    auth::{
        Auth, Principal, bearer::require_scopes, provider::Provider, records::LoginToken,
        session::Session,
    },
    platform::{
        error::{Code, Result},
        http::{Request, authorizer::Question, forward},
        json::extended,
        settings::{Invalid, Named, ensure, refer},
        text,
    },
};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct AuthorizerSettings {
    providers: Vec<String>,
    #[serde(default)]
    scopes: Vec<String>,
    #[serde(default)]
    groups: Vec<String>,
    /// Refuses a login whose access token has expired, so that the provider keeps having a say.
    #[serde(default)]
    require_live_token: bool,
    /// Rules for parts of the API, in place of the one above.
    #[serde(default)]
    paths: BTreeMap<String, Rule>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Rule {
    providers: Vec<String>,
    /// The caller needs all of these.
    #[serde(default)]
    scopes: Vec<String>,
    /// If there are any, the caller needs one of them.
    #[serde(default)]
    groups: Vec<String>,
}

/// Providers, scopes and groups.
type Demands<'a> = [&'a [String]; 3];

impl AuthorizerSettings {
    pub(in crate::auth) fn check(&self, providers: &Named<Provider>) -> Result<(), Invalid> {
        for (path, rule) in &self.paths {
            // A pattern would match nothing, and leave its routes to the top rule.
            let plain = path.starts_with('/')
                && !path.contains(['*', '{', '%', ';'])
                && forward::segments(path).is_ok();
            ensure(plain, "paths", &format!("has {}, which is no plain path", text::quoted(path)))?;
            rule.providers.iter().try_for_each(|name| refer(providers, "paths", name).map(drop))?;
        }
        self.providers.iter().try_for_each(|name| refer(providers, "providers", name).map(drop))
    }

    /// The rule for the path as it is spelled, and the one for it as the most lenient backend would
    /// read it. Both must pass, so that no spelling gets a weaker rule.
    fn rules(&self, path: &str) -> Result<[Demands<'_>; 2]> {
        fn literal(path: &str) -> Result<Vec<String>> {
            Ok(path.split('/').filter(|name| !name.is_empty()).map(str::to_owned).collect())
        }
        fn lenient(path: &str) -> Result<Vec<String>> {
            Ok(forward::segments(path)?.iter().map(|name| name.to_lowercase()).collect())
        }
        Ok([self.longest(path, literal)?, self.longest(path, lenient)?])
    }

    fn longest(
        &self,
        path: &str,
        segments: fn(&str) -> Result<Vec<String>>,
    ) -> Result<Demands<'_>> {
        let path = segments(path)?;
        let covering = self.paths.iter().filter_map(|(prefix, rule)| {
            let prefix = segments(prefix).ok()?;
            path.starts_with(&prefix).then_some((prefix.len(), rule))
        });
        Ok(match covering.max_by_key(|&(length, _)| length) {
            Some((_, rule)) => [&rule.providers, &rule.scopes, &rule.groups],
            None => [&self.providers, &self.scopes, &self.groups],
        })
    }
}

impl Auth {
    pub(crate) async fn authorize_api(&self, event: &RawValue) -> Result<Value> {
        let question = Question::read(event)?;
        let verdict = self.principal(&question.request).await;
        question.answer(verdict)
    }

    /// The context for the user's function. Every value is a scalar, as a REST API requires.
    async fn principal(&self, request: &Request) -> Result<Value> {
        let unset = || Code::Misconfigured.with("`[authorizer]` is not configured");
        let settings = self.settings.authorizer.as_ref().ok_or_else(unset)?;
        let rules = settings.rules(&request.path)?;
        let jwt = request.bearer().filter(|bearer| LoginToken::from_bearer(bearer).is_none());
        let (provider, scopes, groups, particulars) = if let Some(token) = jwt {
            let [[providers, ..], _] = rules;
            let Principal { provider, sub, scopes, groups, .. } =
                self.verify_bearer(providers, token, &[]).await?;
            (provider, scopes, groups, json!({ "via": "jwt", "sub": sub }))
        } else {
            let Session { login, credential, .. } = self.authenticate(request).await?;
            if settings.require_live_token && credential.expires_at.has_passed() {
                return Err(
                    Code::NotSignedIn.with("the access token has expired; call /oauth/refresh")
                );
            }
            let particulars = json!({
                "via": "login",
                "sub": login.user.sub,
                "organization": login.organization.unwrap_or_default(),
                "email": login.user.email.unwrap_or_default(),
                "email_verified": login.user.email_verified,
            });
            (login.provider, login.scopes, login.user.groups, particulars)
        };
        for [providers, required_scopes, required_groups] in rules {
            require_scopes(&scopes, required_scopes)?;
            let in_group =
                required_groups.is_empty() || groups.iter().any(|it| required_groups.contains(it));
            if !providers.contains(&provider) || !in_group {
                return Err(
                    Code::OutOfScope.with("the caller is not of the provider or group required")
                );
            }
        }
        let common = [
            ("provider", provider),
            ("scope", scopes.join(" ")),
            ("groups", json!(groups).to_string()),
        ];
        Ok(extended(particulars, common.map(|(name, text)| (name, Some(text.into())))))
    }
}
