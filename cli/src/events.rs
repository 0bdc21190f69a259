//! `countersign events`

use std::io::{self, Write};

use anyhow::Result;
use countersign::operator::{self, EventSummary, Status};

use crate::{ConfigFile, say};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// List events, newest first
    List {
        #[command(flatten)]
        filter: Filter,
        #[arg(long, default_value_t = 50)]
        limit: usize,
        /// Print one JSON object on each line instead
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        config: ConfigFile,
    },
    /// Print what is known of an event, as JSON
    Show {
        id: String,
        /// Print its body instead, byte for byte
        #[arg(long)]
        body: bool,
        #[command(flatten)]
        config: ConfigFile,
    },
    /// Forward events again, by their ids or by their status. A rule that has granted does not run again
    Replay {
        #[arg(required_unless_present = "status", conflicts_with_all = ["status", "source"])]
        ids: Vec<String>,
        #[command(flatten)]
        filter: Filter,
        #[command(flatten)]
        config: ConfigFile,
    },
}

#[derive(clap::Args)]
pub(crate) struct Filter {
    #[arg(long)]
    source: Option<String>,
    /// stored, pending, done or dead
    #[arg(long, value_parser = status_named)]
    status: Option<Status>,
}

pub(crate) async fn run(command: Command) -> Result<()> {
    match command {
        Command::List { filter: Filter { source, status }, limit, json, config } => {
            let app = config.connect().await?;
            for event in operator::events(&app).list(source.as_deref(), status, limit).await? {
                say(if json { serde_json::to_string(&event)? } else { line(&event)? })?;
            }
            Ok(())
        }
        Command::Show { id, body, config } => {
            let (event, bytes) = operator::events(&config.connect().await?).show(&id).await?;
            if !body {
                return say(serde_json::to_string_pretty(&event)?);
            }
            Ok(io::stdout().write_all(&bytes).and_then(|()| io::stdout().flush())?)
        }
        Command::Replay { mut ids, filter: Filter { source, status }, config } => {
            let app = config.connect().await?;
            let events = operator::events(&app);
            if status.is_some() {
                let found = events.list(source.as_deref(), status, usize::MAX).await?;
                ids.extend(found.into_iter().rev().map(|event| event.id));
            }
            events.replay(&ids).await?;
            say(format_args!("{} event(s) will be forwarded again", ids.len()))
        }
    }
}

/// The topic is the sender's text, so it is kept from steering the terminal.
fn line(event: &EventSummary) -> Result<String> {
    let EventSummary { id, received_at, source, tries, .. } = event;
    let (status, topic) = (serde_json::to_value(event.status)?, event.topic.as_deref());
    let (status, topic) =
        (status.as_str().unwrap_or_default(), topic.unwrap_or("-").escape_debug());
    Ok(format!("{id}  {received_at}  {status:<7}  {tries:>2} tries  {source}  {topic}"))
}

fn status_named(name: &str) -> serde_json::Result<Status> {
    serde_json::from_value(name.into())
}
