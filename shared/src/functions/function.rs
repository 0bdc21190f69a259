//! Runs a function: under Lambda's runtime, or one event at a time.

use std::{process::ExitCode, time::Duration};

use futures_util::future::BoxFuture;
use lambda_http::{LambdaEvent, lambda_runtime, service_fn};
use serde_json::{
    Value,
    value::{RawValue, to_raw_value},
};
use tracing::Instrument;

use super::router::{self, Route};
use crate::{
    App,
    platform::{
        clock::Time,
        error::{Error, Result},
        http::{gateway, tls},
        telemetry,
    },
};

/// Kept back from the invocation's time, to send a timeout of our own before Lambda sends its.
const ANSWER_RESERVE: Duration = Duration::from_millis(250);

/// Takes an event and the deadline for its answer.
type EventHandler = for<'a> fn(&'a App, &'a RawValue, Time) -> BoxFuture<'a, Result<Value>>;

/// One Lambda function.
pub struct Function {
    name: &'static str,
    routes: &'static [Route],
    preflights: bool,
    public: bool,
    /// For a function that no gateway route leads to.
    on_event: Option<EventHandler>,
}

impl Function {
    pub(super) const fn http(name: &'static str, routes: &'static [Route]) -> Self {
        Self { name, routes, preflights: false, public: false, on_event: None }
    }

    pub(super) const fn events(name: &'static str, handler: EventHandler) -> Self {
        Self { on_event: Some(handler), ..Self::http(name, &[]) }
    }

    /// Every function can answer a preflight, but a gateway sends one only where it has a route.
    pub(super) const fn with_preflights(self) -> Self {
        Self { preflights: true, ..self }
    }

    /// For routes that read no cookie, so that any site's page may call them.
    pub(super) const fn open_to_any_page(self) -> Self {
        Self { public: true, ..self }
    }

    /// The name of its binary.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// The method and path of each route, as API Gateway writes them.
    #[doc(hidden)]
    pub fn routes(&self) -> impl Iterator<Item = (&'static str, &'static str)> {
        let own = self.routes.iter().map(|route| (route.method, route.path));
        own.chain(self.preflights.then_some(("OPTIONS", "/{path+}")))
    }

    /// Whether one of its routes has this path, under this method or, given none, any.
    #[doc(hidden)]
    pub fn serves(&self, method: Option<&str>, path: &str) -> bool {
        router::has_route(self.routes, method, path)
    }

    /// The whole of a binary's `main`. A bad configuration stops the cold start.
    pub fn run(&self) -> ExitCode {
        telemetry::init_logging();
        tls::prefer_x25519();
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        match runtime.map_err(Into::into).and_then(|runtime| runtime.block_on(self.serve())) {
            Ok(()) => ExitCode::SUCCESS,
            Err(error) => {
                tracing::error!(function = self.name, "{error}");
                ExitCode::FAILURE
            }
        }
    }

    /// Answers one event within `time`. On a gateway's route, a refusal is an answer and not an error.
    #[doc(hidden)]
    pub async fn invoke(
        &self,
        app: &App,
        event: &RawValue,
        time: Duration,
    ) -> Result<Box<RawValue>> {
        let deadline = Time::now() + time - ANSWER_RESERVE;
        match self.on_event {
            Some(handle) => {
                to_raw_value(&handle(app, event, deadline).await?).map_err(Error::internal)
            }
            None => {
                gateway::answer(event, deadline, |it| {
                    router::answer(self.routes, self.public, app, it)
                })
                .await
            }
        }
    }

    async fn serve(&self) -> Result<(), lambda_http::Error> {
        let app = &App::from_env().await?;
        lambda_runtime::run(service_fn(|event: LambdaEvent<Box<RawValue>>| {
            let span = tracing::info_span!("invocation", request_id = event.context.request_id);
            let time = Time::from_millis(event.context.deadline).remaining();
            let invocation = async move {
                let answer = self.invoke(app, &event.payload, time).await;
                answer.inspect_err(Error::log).map_err(|error| error.to_string())
            };
            invocation.instrument(span)
        }))
        .await
    }
}
