//! `countersign secret`

use anyhow::Result;

use crate::{connect, say};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Put a new key first in the secret that COUNTERSIGN_SEALING_SECRET names; nobody is signed out
    RotateSealingKey,
}

pub(crate) async fn run(command: Command) -> Result<()> {
    let Command::RotateSealingKey = command;
    let keys = connect().await?.rotate_sealing_key().await?;
    say(format_args!("A new key now seals. All {keys} keys in the secret open."))
}
