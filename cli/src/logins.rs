//! `countersign logins`

use anyhow::Result;
use countersign::operator::{self, Holder};

use crate::{ConfigFile, say};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// List the logins of a user or an organization
    List(Whose),
    /// End them all, and revoke their tokens at the provider
    Revoke(Whose),
}

#[derive(clap::Args)]
pub(crate) struct Whose {
    /// The user's subject (`sub`)
    #[arg(long, required_unless_present = "organization")]
    user: Option<String>,
    /// The organization's domain
    #[arg(long, conflicts_with = "user")]
    organization: Option<String>,
    /// Look at one provider only
    #[arg(long)]
    provider: Option<String>,
    #[command(flatten)]
    config: ConfigFile,
}

pub(crate) async fn run(command: Command) -> Result<()> {
    let (Command::List(whose) | Command::Revoke(whose)) = &command;
    let holder = match whose.user.clone() {
        Some(sub) => Holder::User(sub),
        None => Holder::Organization(whose.organization.clone().unwrap_or_default()),
    };
    let app = whose.config.connect().await?;
    let (logins, provider) = (operator::logins(&app), whose.provider.as_deref());
    if let Command::Revoke(_) = command {
        return say(format_args!("Ended {} login(s).", logins.revoke(provider, &holder).await?));
    }
    say(format_args!(
        "{:<20}  {:<20}  {:<12}  {:<36}  ORGANIZATION",
        "CREATED", "ENDS", "PROVIDER", "USER"
    ))?;
    for login in logins.list(provider, &holder).await? {
        let (created, ends, sub) =
            (login.created_at, login.ends_at, login.sub.escape_debug().to_string());
        let organization = login.organization.unwrap_or_default();
        say(format_args!("{created}  {ends}  {:<12}  {sub:<36}  {organization}", login.provider))?;
    }
    Ok(())
}
