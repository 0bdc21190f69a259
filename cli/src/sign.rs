//! `countersign sign`

use std::path::PathBuf;

use anyhow::{Context, Result};
use countersign::operator::{SigningKey, sign_offline};

use crate::{read_json, say};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A voucher format, such as rep3-membership
    format: String,
    /// A JSON object with every field of the format
    file: PathBuf,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let inputs = read_json(&args.file)?;
    say(format_args!("{:#}", sign_offline(&args.format, &inputs, &signing_key()?)?))
}

/// Not a flag: those show in the process list and the shell's history.
fn signing_key() -> Result<SigningKey> {
    let key = std::env::var("COUNTERSIGN_SIGNING_KEY").ok();
    key.and_then(|key| SigningKey::parse(&key))
        .context("set COUNTERSIGN_SIGNING_KEY to a private key: 0x and 64 hex digits")
}
