//! Questions to a GraphQL service.

use http::{Method, StatusCode, header};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::{Value, json};

use super::Endpoint;
use crate::platform::{
    Platform,
    error::{Code, Result},
};

const ANSWER_LIMIT: usize = 2 * 1024 * 1024;

#[derive(Deserialize)]
struct Answer {
    #[serde(default)]
    data: Value,
    errors: Option<Vec<Fault>>,
}

#[derive(Deserialize)]
struct Fault {
    message: String,
}

impl Endpoint {
    /// The answer's `data`, and only if it came with no errors: a part could pass for the whole.
    pub(crate) async fn graphql<T: DeserializeOwned>(
        &self,
        platform: &Platform,
        query: &str,
        variables: Value,
    ) -> Result<T> {
        let body = json!({ "query": query, "variables": variables }).to_string();
        let url = self.url(platform).await?;
        let call = platform.outbound.call(Method::POST, url, ANSWER_LIMIT, |call| {
            call.header(header::CONTENT_TYPE, "application/json").body(body)
        });
        let down =
            || Code::ChainUnavailable.with("the GraphQL service did not answer; try again shortly");
        let answer = call.await.map_err(|error| down().because(error))?;
        if answer.status().is_server_error() || answer.status() == StatusCode::TOO_MANY_REQUESTS {
            return Err(down());
        }
        let malformed = |_| Code::UpstreamFailed.with("the GraphQL service's answer is malformed");
        let Answer { data, errors } = serde_json::from_slice(answer.body()).map_err(malformed)?;
        if let Some(Fault { message }) = errors.iter().flatten().next() {
            // A member and not the detail, which is logged.
            let error = Code::UpstreamFailed.with("the GraphQL service refused the query");
            return Err(error.member("reason", format!("{message:.200}")));
        }
        if data.is_null() {
            return Err(Code::EmptyReply.with("the GraphQL service gave no data"));
        }
        T::deserialize(data).map_err(malformed)
    }
}
