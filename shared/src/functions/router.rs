//! Finds a request's route, and does what is the same for all of them.

use futures_util::future::BoxFuture;
use http::header;

use crate::{
    App,
    platform::{
        clock::Time,
        error::{Code, Result},
        http::{Reply, Request, origins, page},
        text,
    },
};

pub(super) struct Route {
    pub(super) method: &'static str,
    pub(super) path: &'static str,
    pub(super) handle: for<'a> fn(&'a App, &'a Request) -> BoxFuture<'a, Result<Reply>>,
}

impl Route {
    fn takes(&self, method: &str) -> bool {
        self.method == "ANY" || self.method == method
    }
}

pub(super) fn has_route(routes: &[Route], method: Option<&str>, path: &str) -> bool {
    let mut request = Request { path: path.to_owned(), ..Request::default() };
    routes.iter().any(|route| method.is_none_or(|it| route.takes(it)) && request.fits(route.path))
}

pub(super) async fn answer(
    routes: &[Route],
    public: bool,
    app: &App,
    mut request: Request,
) -> Reply {
    // A REST API behind a custom domain leaves its base path in.
    if !has_route(routes, None, &request.path)
        && let Some(path) = request.path.strip_prefix(&app.base_path)
    {
        request.path = path.to_owned();
    }
    let reply = if origins::is_preflight(&request) {
        origins::preflight()
    } else {
        dispatch(routes, app, &mut request).await
    };
    if public { origins::allow(&request, reply, "*") } else { app.origins.share(&request, reply) }
}

async fn dispatch(routes: &[Route], app: &App, request: &mut Request) -> Reply {
    let mut allowed = Vec::new();
    for route in routes {
        if !request.fits(route.path) {
            continue;
        }
        if route.takes(request.method.as_str()) {
            return run(route, app, request).await;
        }
        allowed.push(route.method);
    }
    if allowed.is_empty() {
        return Code::NotFound.with("there is no such route").into();
    }
    let detail = format!("this route takes {}", text::choices(&allowed));
    Reply::from(Code::MethodNotAllowed.with(detail)).header(header::ALLOW, &allowed.join(", "))
}

async fn run(route: &Route, app: &App, request: &Request) -> Reply {
    let started = Time::now();
    let outcome = tokio::time::timeout(request.deadline.remaining(), (route.handle)(app, request));
    let late = |_| Err(Code::Busy.with("the request ran out of time; try again shortly"));
    let reply = match outcome.await.unwrap_or_else(late) {
        Ok(reply) => reply,
        Err(error) if request.is_page_load() => page::error(error),
        Err(error) => error.into(),
    };
    let ms = Time::now().millis().saturating_sub(started.millis());
    // The pattern and not the path, which may hold a secret.
    tracing::info!(route = route.path, status = reply.status.as_u16(), ms, "answered");
    reply
}
