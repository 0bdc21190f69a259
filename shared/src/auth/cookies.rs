//! The names and attributes of our two kinds of cookie.

use std::time::Duration;

use cookie::{Cookie, SameSite};

use crate::platform::{crypto, http::Request, settings::SafeUrl};

/// How many sign-ins one browser may have under way.
const MOST_FLOWS: usize = 8;

pub(super) struct Cookies {
    session: String,
    flow_prefix: String,
    secure: bool,
}

impl Cookies {
    pub(super) fn new(public_url: Option<&SafeUrl>) -> Self {
        // Safari drops `Secure` cookies on loopback, the one place where plain HTTP is allowed.
        let secure = public_url.is_none_or(|url| url.scheme() == "https");
        // With this prefix, a sibling subdomain cannot plant a cookie of the same name.
        let prefix = if secure { "__Host-" } else { "" };
        let session = format!("{prefix}countersign");
        Self { flow_prefix: format!("{session}-flow-"), session, secure }
    }

    pub(super) fn session_of(&self, request: &Request) -> Option<String> {
        request.cookie(&self.session)
    }

    pub(super) fn set_session(&self, token: &str, life: Duration) -> Cookie<'static> {
        self.build(self.session.clone(), token, life)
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
        let removals = names.into_iter().map(|name| self.build(name, "", Duration::ZERO));
        [self.build(self.flow_name(state), secret, life)].into_iter().chain(removals).collect()
    }

    pub(super) fn end_flow(&self, state: &str) -> Cookie<'static> {
        self.build(self.flow_name(state), "", Duration::ZERO)
    }

    fn flow_name(&self, state: &str) -> String {
        format!("{}{:.12}", self.flow_prefix, crypto::fingerprint(&[state]))
    }

    fn build(&self, name: String, value: &str, life: Duration) -> Cookie<'static> {
        Cookie::build((name, value.to_owned()))
            .path("/")
            .http_only(true)
            .secure(self.secure)
            // A `Strict` cookie would not come back on the redirect from the provider.
            .same_site(SameSite::Lax)
            .max_age(life.try_into().unwrap_or_default())
            .build()
    }
}
