//! A job that queries the upstream `core` for the organization named on its command line.

use std::{error::Error, io::Write};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error + Send + Sync>> {
    let organization = std::env::args().nth(1).ok_or("name an organization's domain")?;
    let app = countersign::App::from_env().await?;
    let request = http::Request::post("/")
        .header("content-type", "application/json")
        .body(br#"{"query": "{ organization { domain } }"}"#.to_vec())?;
    let answer = app.call_upstream("core", &organization, request).await?;
    Ok(std::io::stdout().write_all(answer.body())?)
}
