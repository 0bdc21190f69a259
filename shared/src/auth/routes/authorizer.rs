//! `[authorizer]`: an API Gateway Lambda authorizer, for APIs of the user's own.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::{Value, json, value::RawValue};

use crate::{
    auth::{Auth, bearer::require_scopes, records::LoginToken},
    platform::{
        error::{Code, Result},
        http::{Request, authorizer::Question, forward},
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

impl AuthorizerSettings {
    pub(in crate::auth) fn providers(&self) -> impl Iterator<Item = &String> {
        self.providers.iter().chain(self.paths.values().flat_map(|rule| &rule.providers))
    }

    /// The providers, scopes and groups of the longest rule that covers the path. Paths are compared
    /// as loosely as any backend might read them, so that no spelling escapes its rule.
    fn rule(&self, path: &str) -> Result<[&[String]; 3]> {
        let segments = |path: &str| -> Result<Vec<String>> {
            Ok(forward::segments(path)?.iter().map(|segment| segment.to_lowercase()).collect())
        };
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
        let [providers, scopes, required_groups] =
            self.settings.authorizer.as_ref().ok_or_else(unset)?.rule(&request.path)?;
        let jwt = request.bearer().filter(|bearer| LoginToken::from_bearer(bearer).is_none());
        let (groups, context) = if let Some(token) = jwt {
            let principal = self.verify_bearer(providers, token, scopes).await?;
            let context = json!({
                "via": "jwt",
                "sub": principal.sub,
                "provider": principal.provider,
                "scope": principal.scopes.join(" "),
                "groups": json!(principal.groups).to_string(),
            });
            (principal.groups, context)
        } else {
            let login = self.authenticate(request).await?.login;
            if !providers.contains(&login.provider) {
                return Err(Code::OutOfScope.with("the login is with another provider"));
            }
            require_scopes(&login.scopes, scopes)?;
            let context = json!({
                "via": "login",
                "scope": login.scopes.join(" "),
                "sub": login.user.sub,
                "provider": login.provider,
                "organization": login.organization.unwrap_or_default(),
                "email": login.user.email.unwrap_or_default(),
                "email_verified": login.user.email_verified,
                "groups": json!(login.user.groups).to_string(),
            });
            (login.user.groups, context)
        };
        if required_groups.is_empty() || groups.iter().any(|group| required_groups.contains(group))
        {
            return Ok(context);
        }
        Err(Code::OutOfScope.with("the caller is in none of the required groups"))
    }
}
