//! Which sites' pages may call us: our own, and those in `cors_origins`.

use http::{HeaderName, Method, StatusCode, header};

use super::{Reply, Request};
use crate::platform::{
    error::{Code, Result},
    settings::SafeUrl,
};

pub(crate) struct Origins {
    own: Option<String>,
    others: Vec<String>,
}

impl Origins {
    pub(crate) fn new(own: Option<&SafeUrl>, others: &[SafeUrl]) -> Self {
        let origin = |url: &SafeUrl| url.origin().ascii_serialization();
        Self { own: own.map(origin), others: others.iter().map(origin).collect() }
    }

    pub(crate) fn trusts(&self, origin: &str) -> bool {
        self.own.iter().chain(&self.others).any(|known| known == origin)
    }

    /// The origin of the page that sent the request if we trust it, or else our own.
    pub(crate) fn of_page<'a>(&'a self, request: &'a Request) -> Option<&'a str> {
        request.header("origin").filter(|origin| self.trusts(origin)).or(self.own.as_deref())
    }

    /// Refuses what a browser says that another site's page asked for. A link from there may still
    /// be followed.
    pub(crate) fn check(&self, request: &Request) -> Result<()> {
        let trusted = match (request.header("sec-fetch-site"), request.header("origin")) {
            (Some("same-origin" | "none"), _) | (None, None) => true,
            (_, Some(origin)) => self.trusts(origin),
            (Some(site), None) => site == "same-site" || request.is_page_load(),
        };
        let detail = "the request comes from another site's page; see `cors_origins`";
        if trusted { Ok(()) } else { Err(Code::BadOrigin.with(detail)) }
    }

    /// Lets the page read the answer, if it is on a listed origin.
    pub(crate) fn share(&self, request: &Request, reply: Reply) -> Reply {
        if self.others.is_empty() {
            return reply;
        }
        let vary = reply.headers.get(header::VARY).and_then(|vary| vary.to_str().ok());
        let vary = vary.map_or_else(|| "origin".to_owned(), |vary| format!("{vary}, origin"));
        let reply = reply.header(header::VARY, &vary);
        match request.header("origin").filter(|origin| self.others.iter().any(|it| it == origin)) {
            Some(origin) => allow(request, reply, origin)
                .header(header::ACCESS_CONTROL_ALLOW_CREDENTIALS, "true"),
            None => reply,
        }
    }
}

pub(crate) fn is_preflight(request: &Request) -> bool {
    request.method == Method::OPTIONS
        && request.headers.contains_key(header::ACCESS_CONTROL_REQUEST_METHOD)
}

pub(crate) fn preflight() -> Reply {
    Reply::new(StatusCode::NO_CONTENT)
}

/// A trusted origin may send and read any header: the routes have allow-lists of their own.
pub(crate) fn allow(request: &Request, reply: Reply, origin: &str) -> Reply {
    let asked = |name: HeaderName| request.header(name.as_str()).unwrap_or_default();
    let reply = if is_preflight(request) {
        reply
            .header(
                header::ACCESS_CONTROL_ALLOW_METHODS,
                asked(header::ACCESS_CONTROL_REQUEST_METHOD),
            )
            .header(
                header::ACCESS_CONTROL_ALLOW_HEADERS,
                asked(header::ACCESS_CONTROL_REQUEST_HEADERS),
            )
            .header(header::ACCESS_CONTROL_MAX_AGE, "7200")
    } else {
        let names = reply.headers.keys().filter(|name| *name != header::SET_COOKIE);
        let names = names.map(HeaderName::as_str).collect::<Vec<_>>().join(", ");
        reply.header(header::ACCESS_CONTROL_EXPOSE_HEADERS, &names)
    };
    reply.header(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin)
}
