//! The `countersign` command: a local stack, and the operator's tools.

mod check;
mod dev;
mod events;
mod init;
mod key;
mod logins;
mod merkle;
mod pay;
mod secret;
mod sign;
mod vouchers;

use std::{
    io::{self, Write},
    path::{Path, PathBuf},
    process::ExitCode,
};

use anyhow::{Context, Result};
use clap::Parser;
use countersign::{
    App, Config, Deployment,
    operator::{self, Operator},
};
use serde_json::{Map, Value};

#[derive(Parser)]
#[command(name = "countersign", version, about)]
enum Command {
    /// Write a starter configuration
    Init(init::Args),
    /// Serve every route on 127.0.0.1, over embedded DynamoDB, Secrets Manager and SQS
    Dev(dev::Args),
    /// Check a configuration and, on a chain, its campaigns' signers
    Check(check::Args),
    /// List, show or replay events
    #[command(subcommand)]
    Events(events::Command),
    /// Manage the API keys in the table that COUNTERSIGN_TABLE names
    #[command(subcommand)]
    Key(key::Command),
    /// List or end the logins of a user or an organization
    #[command(subcommand)]
    Logins(logins::Command),
    /// Create, import and rotate the secrets that the configuration names
    #[command(subcommand)]
    Secret(secret::Command),
    /// List the routes, and the function that serves each
    Routes,
    /// Sign a voucher offline, with the key in COUNTERSIGN_SIGNING_KEY
    Sign(sign::Args),
    /// Build or publish a Merkle round
    #[command(subcommand)]
    Merkle(merkle::Command),
    /// Fetch a URL, paying its 402 with the key in COUNTERSIGN_SIGNING_KEY
    Pay(pay::Args),
    /// Export issued vouchers
    #[command(subcommand)]
    Vouchers(vouchers::Command),
}

#[tokio::main]
async fn main() -> ExitCode {
    let outcome = match Command::parse() {
        Command::Init(args) => init::run(args),
        Command::Dev(args) => dev::run(args).await,
        Command::Events(command) => events::run(command).await,
        Command::Key(command) => key::run(command).await,
        Command::Logins(command) => logins::run(command).await,
        Command::Secret(command) => secret::run(command).await,
        Command::Check(args) => check::run(args).await,
        Command::Merkle(command) => merkle::run(command).await,
        Command::Vouchers(command) => vouchers::run(command).await,
        Command::Pay(args) => pay::run(args).await,
        Command::Routes => list_routes(),
        Command::Sign(args) => sign::run(&args),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        // `| head` closing the pipe is no failure.
        Err(error) if is_broken_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn list_routes() -> Result<()> {
    for function in countersign::functions::ALL {
        for (method, path) in function.routes() {
            say(format_args!("{method:<8}{path:<44}{}", function.name()))?;
        }
    }
    Ok(())
}

fn is_broken_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|it| it.kind() == io::ErrorKind::BrokenPipe)
}

/// Prints a line. Unlike `println!`, it does not panic when the reader has gone.
fn say(line: impl std::fmt::Display) -> Result<()> {
    Ok(writeln!(io::stdout(), "{line}")?)
}

fn read_file(path: &Path) -> Result<Vec<u8>> {
    std::fs::read(path).with_context(|| path.display().to_string())
}

fn read_json(path: &Path) -> Result<Map<String, Value>> {
    operator::parse_object(&read_file(path)?).with_context(|| path.display().to_string())
}

/// Not from a flag: those show in the process list and the shell's history.
fn signing_key<K>(parse: impl FnOnce(&str) -> Option<K>) -> Result<K> {
    let key = std::env::var("COUNTERSIGN_SIGNING_KEY").ok().and_then(|key| parse(&key));
    key.context("set COUNTERSIGN_SIGNING_KEY to a private key: 0x and 64 hex digits")
}

/// The deployment that the environment points at.
async fn deployment() -> Result<Deployment> {
    Deployment::from_env().await.context(
        "set COUNTERSIGN_TABLE to the stack's TableName output, or for a local stack source the \
         file `env` in its data folder",
    )
}

async fn connect() -> Result<Operator> {
    Ok(Operator::new(deployment().await?))
}

#[derive(clap::Args)]
struct ConfigFile {
    /// The deployment's configuration
    #[arg(
        long,
        value_name = "FILE",
        env = "COUNTERSIGN_CONFIG",
        default_value = "config/countersign.toml"
    )]
    config: PathBuf,
}

impl ConfigFile {
    async fn connect(&self) -> Result<App> {
        Ok(App::new(Config::load(&self.config)?, deployment().await?))
    }
}
