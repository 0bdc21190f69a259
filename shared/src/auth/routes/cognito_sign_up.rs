//! New Cognito users: sign-up, activation, and the hook that tells us of a confirmed one.

use http::StatusCode;
use serde_json::{Value, json};

use super::{cognito_refusals::refusal, cognito_sign_in::strings};
use crate::{
    auth::{Auth, jwt::bad_token, provider::Provider, settings::SignUp},
    platform::{
        error::{Code, Error, Result},
        events,
        http::{Reply, Request},
        json::Reader,
        sealing::Sealed,
        text,
    },
};

const ACTIVATION_PLACE: &str = "cognito activation";

impl Auth {
    /// `POST /sign-up`
    pub(crate) async fn sign_up(&self, request: &Request) -> Result<Reply> {
        let body = self.own_page_json(request)?;
        let body = Reader::new(&body);
        let provider = self.pool_in(&body, |pool| pool.sign_up.is_some())?;
        let (user, password) = (body.text("username")?, body.text("password")?);
        let attributes = body
            .get("attributes")
            .map(|_| strings(&body, "attributes"))
            .transpose()?
            .unwrap_or_default();
        let allowed = &sign_up_of(provider)?.attributes;
        if let Some(stray) = attributes.keys().find(|name| !allowed.contains(name)) {
            let (stray, allowed) = (text::quoted(stray), text::choices(allowed));
            return Err(Error::bad_field(
                "attributes",
                format!("may not set {stray}, only {allowed}"),
            ));
        }
        let (api, link) = tokio::try_join!(
            provider.cognito_api(&self.platform),
            self.activation(provider, user)
        )?;
        let confirmed =
            api.sign_up(user, password, &attributes, link.clone()).await.map_err(refusal)?;
        let answer =
            json!({ "confirmed": confirmed, "activation_url": link.get("activation_url") });
        Ok(Reply::json(&answer).status(StatusCode::CREATED))
    }

    /// `POST /sign-up/resend`. It does not tell whether the user exists.
    pub(crate) async fn resend_code(&self, request: &Request) -> Result<Reply> {
        let body = self.own_page_json(request)?;
        let body = Reader::new(&body);
        let (provider, user) =
            (self.pool_in(&body, |pool| pool.sign_up.is_some())?, body.text("username")?);
        let (api, link) = tokio::try_join!(
            provider.cognito_api(&self.platform),
            self.activation(provider, user)
        )?;
        match api.resend_code(user, link.clone()).await {
            Err(error) if !error.is_bad_credentials() && !error.says("already confirmed") => {
                Err(refusal(error))
            }
            _ => Ok(Reply::json(&link)),
        }
    }

    /// `GET /activate`. An outage is an error page and not the failure redirect: the link still works.
    pub(crate) async fn activate(&self, request: &Request) -> Result<Reply> {
        let name = request.query("provider")?;
        let provider = self.choose_provider(name.as_deref(), |it| sign_up_of(it).is_ok())?;
        let SignUp { success_url, failure_url, .. } = sign_up_of(provider)?;
        let fail = |reason: &str| {
            let mut url = failure_url.to_url();
            url.query_pairs_mut().append_pair("error", reason);
            Ok(Reply::redirect(&url))
        };
        let sealed = Sealed(request.query("user")?.unwrap_or_default());
        let place = format!("{ACTIVATION_PLACE} {}", provider.name);
        let user = self.platform.sealer().open_presented::<String>(&sealed, &place).await?;
        let Some((user, code)) = user.zip(request.query("code")?) else { return fail("bad_link") };
        match provider.cognito_api(&self.platform).await?.confirm(&user, &code).await {
            Ok(()) => Ok(Reply::redirect(success_url)),
            // Mail scanners open a link before its owner does.
            Err(error) if error.says("status is confirmed") => Ok(Reply::redirect(success_url)),
            Err(error) if error.is("ExpiredCodeException") => fail("expired_code"),
            Err(error) => match refusal(error) {
                outage if outage.status().is_server_error() => Err(outage),
                refused => fail(refused.code()),
            },
        }
    }

    /// `POST /user-registration`, for the pool's post-confirmation trigger.
    pub(crate) async fn user_registration(&self, request: &Request) -> Result<Reply> {
        fn hook_of(provider: &Provider) -> Option<&crate::auth::settings::RegistrationHook> {
            provider.cognito()?.registration_hook.as_ref()
        }
        let name = request.query("provider")?;
        let provider = self.choose_provider(name.as_deref(), |it| hook_of(it).is_some())?;
        let (hook, token) =
            hook_of(provider).zip(request.bearer()).ok_or_else(|| bad_token("is missing"))?;
        self.verify_bearer(std::slice::from_ref(&hook.provider), token, &hook.scopes).await?;

        let body = request.json()?;
        let profile = Reader::new(&body).object("userProfile")?;
        // A name can be taken again after its account is deleted; a subject cannot.
        let user = profile.optional_text("sub")?.map_or_else(|| profile.text("username"), Ok)?;
        let data = json!({ "provider": &*provider.name, "user": body.get("userProfile") });
        let writes = events::own("user.confirmed", &format!("{}:{user}", provider.name), &data);
        let written = self.platform.table.commit(writes).await?;
        Ok(Reply::json(&json!({ "duplicate": !written.is_done() })))
    }

    /// What the pool's custom-message trigger is given: the link, but for the code at its end. The
    /// name is sealed, so that the link shows it to nobody.
    async fn activation(&self, provider: &Provider, user: &str) -> Result<Value> {
        let place = format!("{ACTIVATION_PLACE} {}", provider.name);
        let Sealed(sealed) = self.platform.sealer().key().await?.seal(&user, &place)?;
        let mut url = self.own_url("/activate")?;
        url.query_pairs_mut().extend_pairs([
            ("provider", &*provider.name),
            ("user", &sealed),
            ("code", ""),
        ]);
        Ok(json!({ "activation_url": url }))
    }
}

fn sign_up_of(provider: &Provider) -> Result<&SignUp> {
    let settings = provider.cognito().and_then(|pool| pool.sign_up.as_ref());
    settings.ok_or_else(|| Code::NotFound.with("`sign_up` is not configured"))
}
