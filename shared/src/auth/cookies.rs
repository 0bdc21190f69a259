//! The names and attributes of our two kinds of cookie.

use std::time::Duration;

use cookie::Cookie;

use super::settings::{SameSite, SessionSettings};
use crate::platform::{
    crypto,
    http::Request,
    settings::{Invalid, Name, SafeUrl, ensure},
};

/// How many sign-ins one browser may have under way.
const MOST_FLOWS: usize = 8;

pub(super) struct Cookies {
    session: String,
    flow_prefix: String,
    domain: Option<String>,
    pub(super) same_site: SameSite,
    secure: bool,
    partitioned: bool,
}

impl Cookies {
    pub(super) fn new(
        public_url: Option<&SafeUrl>,
        settings: &SessionSettings,
    ) -> Result<Self, Invalid> {
        let embedded = settings.embedded_in.as_ref().is_some_and(|sites| !sites.is_empty());
        let same_site =
            settings.same_site.unwrap_or(if embedded { SameSite::None } else { SameSite::Lax });
        let sent_in_frames = same_site == SameSite::None;
        ensure(sent_in_frames || !embedded, "same_site", "must be \"none\" in an embedded app")?;

        let domain = settings.cookie_domain.as_deref().map(|it| it.trim_start_matches('.'));
        let host = public_url.and_then(|url| url.host_str()).unwrap_or_default();
        let covers = |domain: &str| host == domain || host.ends_with(&format!(".{domain}"));
        ensure(domain.is_none_or(covers), "cookie_domain", "must cover the host of `public_url`")?;

        // Safari drops `Secure` cookies on loopback, the one place where plain HTTP is allowed.
        let secure = sent_in_frames || public_url.is_none_or(|url| url.scheme() == "https");
        // With this prefix, a sibling subdomain cannot plant a cookie of the same name.
        let host_only = if secure { "__Host-" } else { "" };
        let session = match (&settings.cookie_name, domain) {
            (Some(name), _) => name.clone(),
            (None, Some(_)) if secure => "__Secure-countersign".to_owned(),
            (None, _) => format!("{host_only}countersign"),
        };
        Name::try_from(session.clone()).map_err(|fault| Invalid::at("cookie_name", fault))?;
        let kept = (secure || !session.starts_with("__"))
            && (domain.is_none() || !session.starts_with("__Host-"));
        ensure(kept, "cookie_name", "has a prefix for which browsers would drop the cookie")?;
        Ok(Self {
            session,
            flow_prefix: format!("{host_only}countersign-flow-"),
            domain: domain.map(str::to_owned),
            same_site,
            secure,
            partitioned: embedded,
        })
    }

    pub(super) fn session_of(&self, request: &Request) -> Option<String> {
        request.cookie(&self.session)
    }

    pub(super) fn set_session(&self, token: &str, life: Duration) -> Cookie<'static> {
        let mut cookie = self.build(self.session.clone(), token, self.same_site, life);
        if let Some(domain) = &self.domain {
            cookie.set_domain(domain.clone());
        }
        cookie
    }

    pub(super) fn end_session(&self) -> Cookie<'static> {
        self.set_session("", Duration::ZERO)
    }

    pub(super) fn flow_of(&self, request: &Request, state: &str) -> Option<String> {
        request.cookie(&self.flow_name(state))
    }

    /// A cookie for this sign-in alone, so that two tabs do not overwrite each other, and removals
    /// for the oldest, so that abandoned ones do not pile up.
    pub(super) fn start_flow(
        &self,
        request: &Request,
        state: &str,
        secret: &str,
        life: Duration,
    ) -> Vec<Cookie<'static>> {
        let flows = request.cookies().filter(|it| it.name().starts_with(&self.flow_prefix));
        let mut names: Vec<_> = flows.map(|cookie| cookie.name().to_owned()).collect();
        names.truncate(names.len().saturating_sub(MOST_FLOWS - 1));
        let removals = names.into_iter().map(|name| self.flow(name, "", Duration::ZERO));
        [self.flow(self.flow_name(state), secret, life)].into_iter().chain(removals).collect()
    }

    pub(super) fn end_flow(&self, state: &str) -> Cookie<'static> {
        self.flow(self.flow_name(state), "", Duration::ZERO)
    }

    fn flow_name(&self, state: &str) -> String {
        format!("{}{:.12}", self.flow_prefix, crypto::fingerprint(&[state]))
    }

    fn flow(&self, name: String, value: &str, life: Duration) -> Cookie<'static> {
        // A `Strict` cookie would not come back on the redirect from the provider.
        let same_site =
            if self.same_site == SameSite::None { SameSite::None } else { SameSite::Lax };
        self.build(name, value, same_site, life)
    }

    /// A removal too needs every attribute, or it names another cookie.
    fn build(
        &self,
        name: String,
        value: &str,
        same_site: SameSite,
        life: Duration,
    ) -> Cookie<'static> {
        Cookie::build((name, value.to_owned()))
            .path("/")
            .http_only(true)
            .secure(self.secure)
            .partitioned(self.partitioned)
            .same_site(match same_site {
                SameSite::Strict => cookie::SameSite::Strict,
                SameSite::Lax => cookie::SameSite::Lax,
                SameSite::None => cookie::SameSite::None,
            })
            .max_age(life.try_into().unwrap_or_default())
            .build()
    }
}
