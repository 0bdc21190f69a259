//! `countersign pay`

use std::io::{self, IsTerminal, Write};

use alloy_signer_local::PrivateKeySigner;
use anyhow::{Context, Result, ensure};
use countersign::client::{self, Client};
use url::Url;

#[derive(clap::Args)]
pub(crate) struct Args {
    url: Url,
    /// The most to pay, in USDC
    #[arg(long, value_name = "PRICE", default_value = "0.10")]
    max: String,
    /// The method [default: GET, or POST with --data]
    #[arg(long, short = 'X')]
    method: Option<reqwest::Method>,
    /// A header, as "Name: value"; repeat it for more
    #[arg(long, short = 'H')]
    header: Vec<String>,
    /// The body
    #[arg(long, short)]
    data: Option<String>,
}

pub(crate) async fn run(args: Args) -> Result<()> {
    let signer = crate::signing_key(|key| key.trim().parse::<PrivateKeySigner>().ok())?;
    let cap = client::smallest_units(args.max.trim_start_matches('$'), 6)
        .and_then(|cap| cap.try_into().ok());
    let client = Client::new(signer)
        .spending_cap(cap.context("--max must be like 0.10")?)
        .on_payment_required(|_, _| {
            if io::stderr().is_terminal() {
                eprintln!("The seller asks for payment. Settling can take a minute or two.")
            }
        })
        .on_payment_complete(|receipt, _| eprintln!("Paid: {receipt}"));

    let default = if args.data.is_some() { reqwest::Method::POST } else { reqwest::Method::GET };
    let mut request = reqwest::Request::new(args.method.unwrap_or(default), args.url);
    *request.body_mut() = args.data.map(Into::into);
    for header in &args.header {
        let (name, value) =
            header.split_once(':').context("a header must be like \"Name: value\"")?;
        request
            .headers_mut()
            .append(name.parse::<reqwest::header::HeaderName>()?, value.trim().parse()?);
    }
    let response = client.fetch(request).await?;
    let status = response.status();
    io::stdout().write_all(&response.bytes().await?)?;
    ensure!(status.is_success(), "the seller answered {status}");
    Ok(())
}
