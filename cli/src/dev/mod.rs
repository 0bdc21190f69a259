//! `countersign dev`: the real handlers behind a local gateway, over stand-ins for AWS.

mod aws;
mod data;
mod demo;
mod gateway;
mod services;
mod table;
mod triggers;

use std::{
    collections::BTreeMap,
    net::Ipv4Addr,
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Context, Result, bail};
use countersign::{
    App, Config,
    operator::{self, ApiKeys, Operator},
};
use serde_json::json;
use tokio::net::TcpListener;

use self::{aws::LocalAws, data::DataFolder, demo::Demo};
use crate::{read_json, say, secret::Wanted};

const DEFAULT_PORT: u16 = 3000;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The port; 0 picks a free one [default: that of a loopback `public_url`, else 3000]
    #[arg(long)]
    port: Option<u16>,
    /// The configuration to serve, in place of the demo
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// A JSON object of secret names and their texts
    #[arg(long, value_name = "FILE")]
    secrets: Option<PathBuf>,
    /// Where the table and the internal keys are kept [default: a temporary folder]
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// When ready, print one line of JSON with url, api_key and lambda_env
    #[arg(long)]
    json: bool,
    /// Start no function from the stream, the queue or the schedule, so that you can run your own
    #[arg(long)]
    no_triggers: bool,
}

pub(crate) async fn run(args: Args) -> Result<()> {
    operator::init_logging();
    // Both files are read before anything is created, so that a bad one changes nothing.
    let own_config = args.config.as_ref().map(Config::load).transpose()?;
    let mut secrets = args.secrets.as_deref().map(read_secrets).transpose()?.unwrap_or_default();

    let port = args.port.or_else(|| own_port(own_config.as_ref()?)).unwrap_or(DEFAULT_PORT);
    let listener = listen(port).await.context("choose another port with --port")?;
    let url = format!("http://{}", listener.local_addr()?);
    let data = Arc::new(DataFolder::open(args.data)?);
    let (config, config_file, demo) = match own_config.zip(args.config) {
        Some((config, file)) => (config, std::path::absolute(file)?, None),
        None => {
            let demo = Demo::start(&url, &data).await?;
            for (name, text) in demo.secrets() {
                secrets.entry(name.to_owned()).or_insert(text);
            }
            (Config::load(&demo.config_file)?, demo.config_file.clone(), Some(demo))
        }
    };

    for Wanted { name, .. } in Wanted::all_in(&config_file)? {
        if !secrets.contains_key(&name) {
            eprintln!(
                "warning: the secret `{name}` is missing; give it in --secrets, or with `countersign secret`"
            );
        }
    }
    let aws = LocalAws::start(Arc::clone(&data), secrets).await?;
    let api_key = match &demo {
        Some(_) => demo::API_KEY.to_owned(),
        None => data.keep("api-key", || Ok(ApiKeys::generate()))?,
    };
    let scopes =
        ["campaign:*".parse()?, "contract:*".parse()?, "upstream:*".parse()?, "x402:*".parse()?];
    Operator::new(aws.deployment()).api_keys().store(&api_key, "countersign dev", &scopes).await?;
    let lambda_env = aws.lambda_env(&config_file);
    let exports =
        lambda_env.iter().map(|(name, value)| format!("export {name}={}\n", quote(value)));
    let env_file = data.write("env", &exports.collect::<String>())?;

    let queues = operator::queues(&config);
    for name in queues.iter().filter_map(|url| url.rsplit('/').next()) {
        aws.create_queue(name).await?;
    }
    let app = Arc::new(App::new(config, aws.deployment()));
    if !args.no_triggers {
        triggers::start(&app, &aws);
    }
    let router = demo.as_ref().map(Demo::router).unwrap_or_default().merge(gateway::router(app));
    if args.json {
        say(json!({ "url": url, "api_key": api_key, "lambda_env": lambda_env }))?;
    } else {
        say(format_args!("Countersign is at {url}\nAPI key: {api_key}"))?;
        say(format_args!(
            "For other countersign commands: . {}",
            quote(&env_file.to_string_lossy())
        ))?;
        say(demo.as_ref().map(Demo::commands).unwrap_or_default())?;
    }
    tokio::select! {
        served = axum::serve(listener, router) => Ok(served?),
        stopped = stop_signal() => stopped,
    }
}

/// A temporary stand-in for AWS that holds the secrets of a file.
pub(crate) async fn holding_secrets(file: &Path) -> Result<LocalAws> {
    LocalAws::start(Arc::new(DataFolder::open(None)?), read_secrets(file)?).await
}

fn read_secrets(file: &Path) -> Result<BTreeMap<String, String>> {
    let secrets = read_json(file)?.into_iter().map(|(name, text)| match text {
        serde_json::Value::String(text) if !text.trim().is_empty() => Ok((name, text)),
        _ => bail!("{}: `{name}` must be a string that is not empty", file.display()),
    });
    secrets.collect()
}

fn own_port(config: &Config) -> Option<u16> {
    config.public_url().filter(|url| url.scheme() == "http")?.port()
}

async fn listen(port: u16) -> Result<TcpListener> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await;
    listener.with_context(|| format!("cannot listen on 127.0.0.1:{port}"))
}

async fn stop_signal() -> Result<()> {
    #[cfg(unix)]
    {
        use tokio::signal::unix::{SignalKind, signal};
        let mut terminate = signal(SignalKind::terminate())?;
        tokio::select! {
            interrupted = tokio::signal::ctrl_c() => Ok(interrupted?),
            _ = terminate.recv() => Ok(()),
        }
    }
    #[cfg(not(unix))]
    Ok(tokio::signal::ctrl_c().await?)
}

/// One word for a POSIX shell.
fn quote(text: &str) -> String {
    format!("'{}'", text.replace('\'', r"'\''"))
}
