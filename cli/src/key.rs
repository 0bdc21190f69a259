//! `countersign key`

use anyhow::{Context, Result};
use countersign::operator::{ApiKeys, Scope};

use crate::{connect, say};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Create a key and print it, once
    Create {
        /// A note on who holds the key
        #[arg(long, default_value = "")]
        name: String,
        /// What the key may do, such as campaign:drop, 'campaign:*' or upstream:core; repeat it for more
        #[arg(long, required = true)]
        scope: Vec<Scope>,
    },
    /// List the keys, without their secrets
    List,
    /// Revoke a key at once
    Revoke {
        /// The id that `list` shows: the part between the key's two underscores
        id: String,
    },
}

pub(crate) async fn run(command: Command) -> Result<()> {
    let operator = connect().await?;
    let keys = operator.api_keys();
    match command {
        Command::Create { name, scope } => {
            let token = ApiKeys::generate();
            let id =
                keys.store(&token, &name, &scope).await?.context("the id is taken; try again")?;
            eprintln!("Created key {id}. It is not shown again.");
            say(token)
        }
        Command::List => {
            say(format_args!(
                "{:<12}  {:<20}  {:<7}  {:<20}  SCOPES",
                "ID", "CREATED", "STATE", "NAME"
            ))?;
            for key in keys.list().await? {
                let state = if key.revoked_at.is_some() { "revoked" } else { "active" };
                let scopes: Vec<_> = key.scopes.iter().map(Scope::to_string).collect();
                let (id, created, name) = (key.id, key.created_at, key.name);
                say(format_args!("{id}  {created}  {state:<7}  {name:<20}  {}", scopes.join(" ")))?;
            }
            Ok(())
        }
        Command::Revoke { id } => {
            keys.revoke(&id).await?;
            say(format_args!("Revoked key {id}."))
        }
    }
}
