//! `countersign check`

use std::path::PathBuf;

use anyhow::{Result, ensure};
use countersign::{
    App, Config,
    operator::{self, SignerCheck},
};

use crate::{ConfigFile, deployment, dev, say};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    config: ConfigFile,
    /// Also ask this chain whether each campaign's contract accepts its signer; repeat it for more
    #[arg(long, value_name = "NAME")]
    chain: Vec<String>,
    /// Take the secrets from this JSON file, as `dev` does, and not from Secrets Manager
    #[arg(long, value_name = "FILE", requires = "chain")]
    secrets: Option<PathBuf>,
}

pub(crate) async fn run(args: Args) -> Result<()> {
    let config = Config::load(&args.config.config)?;
    say(format_args!("{} is valid.", args.config.config.display()))?;
    let chains = args.chain.iter().map(|name| operator::chain_id(&config, name));
    let chains = chains.collect::<Result<Vec<_>, _>>()?;
    if chains.is_empty() {
        return Ok(());
    }
    let local = match &args.secrets {
        Some(file) => Some(dev::holding_secrets(file).await?),
        None => None,
    };
    let deployment = match &local {
        Some(local) => local.deployment(),
        None => deployment().await?,
    };
    let app = App::new(config, deployment);
    let mut faults = 0;
    for campaign in chains.into_iter().flat_map(|id| operator::campaigns_on(&app, id)) {
        let (good, finding) = match operator::check_signer(&app, campaign).await {
            Ok(SignerCheck { signer, accepted: Some(true) }) => {
                (true, format!("the contract accepts {signer}"))
            }
            Ok(SignerCheck { signer, accepted: Some(false) }) => {
                (false, format!("the contract does NOT accept {signer}"))
            }
            Ok(SignerCheck { signer, accepted: None }) => {
                (true, format!("{signer} signs; this format cannot be asked"))
            }
            Err(error) => (false, format!("{:#}", anyhow::Error::from(error))),
        };
        faults += usize::from(!good);
        say(format_args!("{campaign}: {finding}"))?;
    }
    ensure!(faults == 0, "{faults} campaign(s) would give vouchers that cannot be redeemed");
    Ok(())
}
