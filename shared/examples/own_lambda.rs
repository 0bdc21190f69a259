//! A Lambda function of your own that takes the access tokens of the provider `main`.

use lambda_http::{Error, Request, http::StatusCode, service_fn};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Error> {
    let config = countersign::Config::load(std::env::var("COUNTERSIGN_CONFIG")?)?;
    // Built once, so that the provider's keys stay cached between requests.
    let verifier = &config.into_verifier("main")?;
    lambda_http::run(service_fn(|request: Request| async move {
        let header = request.headers().get("authorization").and_then(|it| it.to_str().ok());
        let token = header.and_then(|it| it.strip_prefix("Bearer ")).unwrap_or_default();
        Ok::<_, Error>(match verifier.verify(token, &["orders:read"]).await {
            Ok(principal) => (StatusCode::OK, format!("Hello, {}", principal.sub)),
            Err(error) => (error.status(), error.to_string()),
        })
    }))
    .await
}
