//! `[metabase]`: single sign-on to Metabase, by its JWT method. No login of ours comes of it.

use serde::Deserialize;
use serde_json::json;

use crate::{
    auth::{Auth, provider::Identity, records::Goal},
    platform::{
        clock::Time,
        error::{Code, Error, Result},
        http::{Reply, Request},
        json,
        secrets::Purpose,
        settings::{SafeUrl, SecretName},
    },
};

/// Metabase takes the token in a URL, so it is made to be worthless soon after.
const TOKEN_SECS: u64 = 60;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Metabase {
    pub(in crate::auth) provider: String,
    url: SafeUrl,
    key: SecretName,
    /// The only groups that are passed on: Metabase may match them by name.
    #[serde(default)]
    groups: Vec<String>,
}

impl Auth {
    /// `GET /metabase/init`
    pub(crate) async fn metabase_init(&self, request: &Request) -> Result<Reply> {
        let metabase = self.metabase()?;
        let return_to = request.query("return_to")?.map(|wanted| {
            let url =
                metabase.url.join(&wanted).ok().filter(|url| url.origin() == metabase.url.origin());
            let path = url
                .as_ref()
                .and_then(|url| url.as_str().strip_prefix(&url.origin().ascii_serialization()));
            let path = path.filter(|path| path.len() <= 2048 && !path.starts_with("//"));
            path.map(str::to_owned)
                .ok_or_else(|| Error::bad_field("return_to", "must be a page of Metabase"))
        });
        let goal = Goal::Metabase { return_to: return_to.transpose()? };
        self.begin_flow(request, self.provider(&metabase.provider)?, goal).await
    }

    pub(super) async fn enter_metabase(
        &self,
        identity: &Identity,
        return_to: Option<&str>,
    ) -> Result<Reply> {
        let (metabase, user) = (self.metabase()?, &identity.user);
        // Metabase knows people by their e-mail alone.
        let email = user.email.as_ref().filter(|_| user.email_verified);
        let email = email
            .ok_or_else(|| Code::SignInDenied.with("Metabase needs a verified e-mail address"))?;
        let groups: Vec<_> = user.groups.iter().filter(|it| metabase.groups.contains(it)).collect();
        let now = Time::now().secs();
        let claims = json::extended(
            json!({ "email": email, "iat": now, "exp": now + TOKEN_SECS }),
            [
                ("first_name", identity.claims.get("given_name").cloned()),
                ("last_name", identity.claims.get("family_name").cloned()),
                ("groups", (!metabase.groups.is_empty()).then(|| json!(groups))),
            ],
        );
        let token =
            self.platform.secrets.named(Purpose::Metabase, &metabase.key).sign_jwt(&claims).await?;
        let mut url = metabase.url.with_path("/auth/sso");
        url.query_pairs_mut()
            .append_pair("jwt", &token)
            .extend_pairs(return_to.map(|it| ("return_to", it)));
        Ok(Reply::redirect(&url))
    }

    fn metabase(&self) -> Result<&Metabase> {
        self.settings
            .metabase
            .as_ref()
            .ok_or_else(|| Code::NotFound.with("`[metabase]` is not configured"))
    }
}
