//! What `countersign dev` serves when it is given no configuration. Every key in here is public.

mod chain;
mod provider;
mod site;

use std::{path::PathBuf, sync::Arc};

use anyhow::Result;
use axum::Router;
use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::json;

use self::{chain::Anvil, provider::Provider};
use super::{DataFolder, quote};

/// Fixed, so that the files in `events/` work against the demo as they are.
pub(super) const API_KEY: &str = "cs_000000000000_demo";

const WEBHOOK_KEY: &str = "the demo's webhook key";

/// The first of anvil's well-known accounts.
const SIGNER_KEY: &str = "0xac0974bec39a17e36ba4a6b4d238ff944bacb478cbed5efcae784d7bf4f2ff80";

/// Its second, which has USDC.
const VISITOR_KEY: &str = "0x59c6995e998f97a5a0044966f0945389dc9e86dae88c7a8412f4603b6b78690d";
/// Its fifth.
const RELAYER_KEY: &str = "0x47e179ec197488593b187f80a00eb0da91f1b9d0b13f8733639f19c30a34926a";

pub(super) struct Demo {
    pub(super) config_file: PathBuf,
    url: String,
    cookie_jar: PathBuf,
    payment_file: PathBuf,
    provider: Arc<Provider>,
    anvil: Option<Anvil>,
}

impl Demo {
    pub(super) async fn start(url: &str, data: &DataFolder) -> Result<Self> {
        let anvil = Anvil::start().await?;
        // Without anvil nothing listens there, and the routes that need the chain say so.
        let rpc_url = anvil.as_ref().map_or("http://127.0.0.1:1", |anvil| &anvil.url);
        let config =
            include_str!("countersign.toml").replace("{url}", url).replace("{rpc_url}", rpc_url);
        Ok(Self {
            config_file: data.write("demo.toml", &config)?,
            url: url.to_owned(),
            cookie_jar: data.path("cookies.txt"),
            payment_file: data.write("payment.json", include_str!("payment.json"))?,
            provider: Arc::new(Provider::new(url, data)?),
            anvil,
        })
    }

    pub(super) fn secrets(&self) -> Vec<(&'static str, String)> {
        vec![
            ("demo-client", provider::CLIENT_SECRET.to_owned()),
            ("demo-webhook", format!("whsec_{}", BASE64_STANDARD.encode(WEBHOOK_KEY))),
            ("demo-forward", format!("whsec_{}", BASE64_STANDARD.encode("the demo's forward key"))),
            ("demo-riseact", "the-demo-riseact-key".to_owned()),
            ("demo-relayer", RELAYER_KEY.to_owned()),
            ("demo-signer", SIGNER_KEY.to_owned()),
        ]
    }

    pub(super) fn router(&self) -> Router {
        let rpc_url = self.anvil.as_ref().map(|anvil| &anvil.url);
        let settings = json!({ "rpcUrl": rpc_url, "webhookKey": WEBHOOK_KEY });
        provider::router(Arc::clone(&self.provider)).merge(site::router(settings))
    }

    /// Commands to paste into another terminal.
    pub(super) fn commands(&self) -> String {
        let Self { url, cookie_jar, payment_file, .. } = self;
        let (jar, key) = (quote(&cookie_jar.to_string_lossy()), quote(WEBHOOK_KEY));
        let payment = match self.anvil {
            Some(_) => format!(
                "curl -s -w '\\n' {url}/x402/verify -H 'content-type: application/json' -d @{}\n\n\
                 # Or buy the report: COUNTERSIGN_SIGNING_KEY={VISITOR_KEY} countersign pay {url}/paid/report",
                quote(&payment_file.to_string_lossy())
            ),
            None => format!(
                "# It needs a chain. Start again in a folder where you have run\n# {}",
                chain::INSTALL
            ),
        };
        format!(
            r#"
# Open {url} for a walk through all of it, or try these.

# Sign in
curl -s -w '\n' -L -b {jar} -c {jar} '{url}/oauth/authorize?return_to=/oauth/session'

# Deliver a webhook (again, and it is a duplicate)
t=$(date +%s); body='{{"type":"donation.paid"}}'
sig=$(printf %s "msg_1.$t.$body" | openssl dgst -sha256 -hmac {key} -binary | base64)
curl -s -w '\n' {url}/webhooks/shop -d "$body" \
  -H 'webhook-id: msg_1' -H "webhook-timestamp: $t" -H "webhook-signature: v1,$sig"

# Get a voucher
curl -s -w '\n' {url}/vouchers/members -H 'authorization: Bearer {API_KEY}' \
  -d '{{"to": ["0x70997970C51812dc3A010C7d01b50e0d17dc79C8"]}}'

# Verify a payment of 0.01 USDC
{payment}
"#
        )
    }
}
