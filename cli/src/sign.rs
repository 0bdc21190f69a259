//! `countersign sign`

use std::path::PathBuf;

use anyhow::Result;
use countersign::operator::{SigningKey, sign_offline};

use crate::{read_json, say, signing_key};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A voucher format, such as rep3-membership
    format: String,
    /// A JSON object with every field of the format
    file: PathBuf,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let inputs = read_json(&args.file)?;
    say(format_args!(
        "{:#}",
        sign_offline(&args.format, &inputs, &signing_key(SigningKey::parse)?)?
    ))
}
