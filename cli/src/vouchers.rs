//! `countersign vouchers`

use std::io;

use anyhow::Result;
use countersign::operator;
use serde_json::Value;

use crate::{ConfigFile, say};

const COLUMNS: [&str; 8] =
    ["id", "campaign", "format", "issued_at", "expires_at", "issued_to", "signature", "fields"];

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Print the vouchers of a campaign or a wallet as CSV, newest first
    Export {
        #[arg(long, required_unless_present = "wallet")]
        campaign: Option<String>,
        #[arg(long)]
        wallet: Option<String>,
        /// Print one JSON object on each line instead
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        config: ConfigFile,
    },
}

pub(crate) async fn run(Command::Export { campaign, wallet, json, config }: Command) -> Result<()> {
    let app = config.connect().await?;
    let mut table = csv::Writer::from_writer(io::stdout());
    if !json {
        table.write_record(COLUMNS)?;
    }
    let mut cursor = None;
    loop {
        let (vouchers, next) =
            operator::vouchers(&app, campaign.as_deref(), wallet.as_deref(), cursor.as_deref())
                .await?;
        if vouchers.is_empty() && cursor.is_none() && next.is_none() {
            eprintln!("warning: there are no such vouchers");
        }
        for voucher in vouchers {
            if json {
                say(voucher)?;
            } else {
                table.write_record(COLUMNS.map(|column| cell(voucher.get(column))))?;
            }
        }
        cursor = next;
        if cursor.is_none() {
            return Ok(table.flush()?);
        }
    }
}

/// A spreadsheet runs a cell that begins like a formula, unless a quote comes first.
fn cell(value: Option<&Value>) -> String {
    match value {
        Some(Value::String(text)) if text.starts_with(['=', '+', '-', '@', '\t', '\r']) => {
            format!("'{text}")
        }
        Some(Value::String(text)) => text.clone(),
        Some(Value::Null) | None => String::new(),
        Some(other) => other.to_string(),
    }
}
