//! Runs a function: under Lambda's runtime, or one event at a time.

use std::{process::ExitCode, time::Duration};

use futures_util::future::BoxFuture;
use http::header;
use lambda_http::{LambdaEvent, lambda_runtime, service_fn};
use serde_json::value::RawValue;
use tracing::Instrument;

use crate::{
    App,
    platform::{
        clock::Time,
        error::{Code, Result},
        http::{Reply, Request, gateway},
        telemetry, text,
    },
};

/// Kept back from the invocation's time, to send a timeout of our own before Lambda sends its.
const ANSWER_RESERVE: Duration = Duration::from_millis(250);

/// One Lambda function.
pub struct Function {
    name: &'static str,
    routes: &'static [Route],
}

pub(super) struct Route {
    pub(super) method: &'static str,
    pub(super) path: &'static str,
    pub(super) handle: for<'a> fn(&'a App, &'a Request) -> BoxFuture<'a, Result<Reply>>,
}

impl Function {
    pub(super) const fn http(name: &'static str, routes: &'static [Route]) -> Self {
        Self { name, routes }
    }

    /// The name of its binary.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// The method and path of each route, as API Gateway writes them.
    pub fn routes(&self) -> impl Iterator<Item = (&'static str, &'static str)> {
        self.routes.iter().map(|route| (route.method, route.path))
    }

    /// Whether one of its routes has this path, under any method.
    pub fn serves(&self, path: &str) -> bool {
        let mut request = Request { path: path.to_owned(), ..Request::default() };
        self.routes.iter().any(|route| request.fits(route.path))
    }

    /// The whole of a binary's `main`. A bad configuration stops the cold start.
    pub fn run(&self) -> ExitCode {
        telemetry::init_logging();
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        match runtime.map_err(Into::into).and_then(|runtime| runtime.block_on(self.serve())) {
            Ok(()) => ExitCode::SUCCESS,
            Err(error) => {
                tracing::error!(function = self.name, "{error}");
                ExitCode::FAILURE
            }
        }
    }

    /// Answers one event within `time`. A refusal is an answer; only a foreign event is an error.
    pub async fn invoke(
        &self,
        app: &App,
        event: &RawValue,
        time: Duration,
    ) -> Result<Box<RawValue>> {
        let deadline = Time::now() + time - ANSWER_RESERVE;
        gateway::answer(event, deadline, |request| self.route(app, request)).await
    }

    async fn serve(&self) -> Result<(), lambda_http::Error> {
        let app = &App::from_env().await?;
        lambda_runtime::run(service_fn(|event: LambdaEvent<Box<RawValue>>| async move {
            let span = tracing::info_span!("invocation", request_id = event.context.request_id);
            let time = Time::from_millis(event.context.deadline).remaining();
            let answer = self.invoke(app, &event.payload, time).instrument(span).await;
            answer.map_err(|error| error.to_string())
        }))
        .await
    }

    async fn route(&self, app: &App, mut request: Request) -> Reply {
        // A REST API behind a custom domain leaves its base path in.
        if !self.serves(&request.path)
            && let Some(path) = request.path.strip_prefix(&app.base_path)
        {
            request.path = path.to_owned();
        }
        let mut allowed = Vec::new();
        for route in self.routes {
            if !request.fits(route.path) {
                continue;
            }
            if route.method == "ANY" || route.method == request.method {
                return route.answer(app, &request).await;
            }
            allowed.push(route.method);
        }
        if allowed.is_empty() {
            return Code::NotFound.with("there is no such route").into();
        }
        let detail = format!("this route takes {}", text::choices(&allowed));
        Reply::from(Code::MethodNotAllowed.with(detail)).header(header::ALLOW, &allowed.join(", "))
    }
}

impl Route {
    async fn answer(&self, app: &App, request: &Request) -> Reply {
        let started = Time::now();
        let outcome =
            tokio::time::timeout(request.deadline.remaining(), (self.handle)(app, request));
        let outcome = outcome.await.unwrap_or_else(|_| {
            Err(Code::Busy.with("the request ran out of time; try again shortly"))
        });
        let reply = outcome.unwrap_or_else(Reply::from);
        // The pattern and not the path, which may hold a secret.
        let (route, status) = (self.path, reply.status.as_u16());
        tracing::info!(
            route,
            status,
            ms = Time::now().millis().saturating_sub(started.millis()),
            "answered"
        );
        reply
    }
}
