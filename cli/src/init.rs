//! `countersign init`

use std::{fs, io::ErrorKind, path::PathBuf};

use anyhow::{Context, Result, bail};

use crate::say;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The areas to start with [default: all]
    areas: Vec<Area>,
    #[arg(long, value_name = "FILE", default_value = "config/countersign.toml")]
    config: PathBuf,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Area {
    SignIn,
    Webhooks,
    Vouchers,
    Payments,
}

/// Each with the areas that need it.
const SECTIONS: [(&[Area], &str); 6] = [
    (&[Area::SignIn, Area::Payments], "\npublic_url = \"https://app.example.org\"\n"),
    (
        &[Area::SignIn],
        r#"
[providers.main]
kind = "oidc"
issuer = "https://id.example.org"
client_id = "app"
client_secret = { secret = "main-client" }
scopes = ["openid", "email", "offline_access"]
"#,
    ),
    (
        &[Area::Webhooks],
        r#"
[webhooks.shop]
scheme = "standard"
key = { secret = "shop-webhook" }
forward = { url = "https://app.example.org/events", key = { secret = "forward-key" } }
"#,
    ),
    (
        &[Area::Vouchers, Area::Payments],
        r#"
[chains.base-sepolia]
id = 84532
rpc_url = "https://rpc.example.org"
"#,
    ),
    (
        &[Area::Vouchers],
        r#"
[campaigns.members]
format = "rep3-membership"
chain = "base-sepolia"
contract = "0x000000000000000000000000000000000000dEaD"
signer = { secret = "members-signer" }
caller_sets = ["to"]
fields = { levels = [1], categories = [1], tokenUris = "member," }
"#,
    ),
    (
        &[Area::Payments],
        r#"
[x402]
chains = ["base-sepolia"]
pay_to = ["0x000000000000000000000000000000000000dEaD"]
relayer = { secret = "relayer" }
min_amount = 1000
"#,
    ),
];

pub(crate) fn run(Args { areas, config: file }: Args) -> Result<()> {
    let named = || file.display().to_string();
    let is_setting = |line: &str| !line.trim().is_empty() && !line.trim().starts_with('#');
    match fs::read_to_string(&file) {
        Ok(text) if text.lines().any(is_setting) => bail!("{} has settings already", named()),
        Err(error) if error.kind() != ErrorKind::NotFound => return Err(error).with_context(named),
        _ => {}
    }
    let is_wanted = |by: &[Area]| areas.is_empty() || by.iter().any(|area| areas.contains(area));
    let sections: String = SECTIONS.iter().filter(|it| is_wanted(it.0)).map(|it| it.1).collect();
    let head = "# Replace the example URLs and the addresses that end in dEaD.\n";
    file.parent().map(fs::create_dir_all).transpose().with_context(named)?;
    fs::write(&file, format!("{head}{sections}")).with_context(named)?;
    say(format_args!(
        "Wrote {}. Edit it, deploy, and run `countersign secret create --stack NAME`.",
        named()
    ))
}
