//! Fetches the URLs on its command line, paying the cheapest offer of each with the key in `KEY`.

use std::{error::Error, time::Duration};

use alloy_signer_local::PrivateKeySigner;
use countersign::client::Client;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let client = Client::new(std::env::var("KEY")?.parse::<PrivateKeySigner>()?)
        // 0.025 USDC over all the requests.
        .spending_cap(25_000)
        .timeout(Duration::from_secs(10))
        .max_retries(2)
        .select(|offers| (0..offers.len()).min_by_key(|&at| offers.get(at).map(|it| it.amount)))
        .on_payment_required(|challenge, _| println!("{} offers", challenge.offers.len()))
        .on_payment_complete(|receipt, _| println!("paid: {}", receipt["success"]))
        .on_error(|error, _| println!("failed: {}", error.code().as_str()));
    for url in std::env::args().skip(1) {
        if let Ok(response) = client.get(url).await {
            println!("{}", response.status());
        }
    }
    Ok(())
}
