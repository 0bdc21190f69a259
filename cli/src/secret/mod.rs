//! `countersign secret`

mod wanted;

use std::io::Read;

use anyhow::{Context, Result, bail};
use aws_config::BehaviorVersion;
use aws_sdk_secretsmanager::{Client, Error};
use countersign::{
    Config,
    operator::{self, SigningKey},
};

pub(crate) use self::wanted::Wanted;
use crate::{ConfigFile, connect, say};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// List the secrets that the configuration names, and which are missing
    List(Place),
    /// Generate a secret; or with no name, each missing one that is ours to choose
    Create {
        name: Option<String>,
        #[command(flatten)]
        place: Place,
    },
    /// Store standard input as a secret, or as its next version
    Import(One),
    /// Generate a secret's next version
    Rotate(One),
    /// Print the address of a signer's or a relayer's key
    Address(One),
    /// Put a new key first in the secret that COUNTERSIGN_SEALING_SECRET names; nobody is signed out
    RotateSealingKey,
}

#[derive(clap::Args)]
pub(crate) struct One {
    /// As the configuration has it
    name: String,
    #[command(flatten)]
    place: Place,
}

#[derive(clap::Args)]
pub(crate) struct Place {
    /// The stack's name, which begins its secrets' names; "" if they have no prefix
    #[arg(long, env = "COUNTERSIGN_SECRET_PREFIX")]
    stack: String,
    #[command(flatten)]
    file: ConfigFile,
}

pub(crate) async fn run(command: Command) -> Result<()> {
    match command {
        Command::List(place) => survey(&place, false).await,
        Command::Create { name: None, place } => survey(&place, true).await,
        Command::Create { name: Some(name), place } => {
            One { name, place }.find().await?.create().await
        }
        Command::Import(one) => {
            let config = Config::load(&one.place.file.config)?;
            one.find().await?.import(&config).await
        }
        Command::Rotate(one) => {
            let secret = one.find().await?;
            let text = secret.wanted.generate()?;
            secret.required().await?;
            secret.replace(&text).await?;
            secret.announce("rotated", &text, true)
        }
        Command::Address(one) => {
            let key = SigningKey::parse(&one.find().await?.required().await?);
            say(key.context("that secret is no private key")?.address())
        }
        Command::RotateSealingKey => {
            let keys = connect().await?.rotate_sealing_key().await?;
            say(format_args!("A new key now seals. All {keys} keys in the secret open."))
        }
    }
}

async fn survey(place: &Place, creates: bool) -> Result<()> {
    let (all, client) = (Wanted::all_in(&place.file.config)?, client().await);
    for secret in all.into_iter().map(|wanted| place.locate(wanted, client.clone())) {
        match secret.read().await? {
            Some(text) => secret.announce("present", &text, false)?,
            None if creates && secret.wanted.is_ours_to_choose() => secret.create().await?,
            None => say(format_args!("missing  {}", secret.id))?,
        }
    }
    Ok(())
}

async fn client() -> Client {
    Client::new(&aws_config::load_defaults(BehaviorVersion::latest()).await)
}

impl One {
    async fn find(self) -> Result<Secret> {
        Ok(self.place.locate(Wanted::named(&self.place.file.config, &self.name)?, client().await))
    }
}

impl Place {
    fn locate(&self, wanted: Wanted, client: Client) -> Secret {
        let Wanted { purpose, name } = &wanted;
        let id = if self.stack.is_empty() {
            name.clone()
        } else {
            format!("{}/{purpose}/{name}", self.stack)
        };
        Secret { id, wanted, client }
    }
}

struct Secret {
    id: String,
    wanted: Wanted,
    client: Client,
}

impl Secret {
    async fn read(&self) -> Result<Option<String>> {
        match self.client.get_secret_value().secret_id(&self.id).send().await.map_err(Error::from) {
            Ok(found) => Ok(Some(found.secret_string.unwrap_or_default().trim().to_owned())),
            Err(Error::ResourceNotFoundException(_)) => Ok(None),
            Err(error) => Err(error).with_context(|| format!("cannot read {}", self.id)),
        }
    }

    async fn required(&self) -> Result<String> {
        self.read().await?.with_context(|| format!("{} does not exist", self.id))
    }

    async fn create(&self) -> Result<()> {
        let text = self.wanted.generate()?;
        self.store_new(&text).await?;
        self.announce("created", &text, true)
    }

    /// Not from a flag: those show in the process list and the shell's history.
    async fn import(&self, config: &Config) -> Result<()> {
        let mut bytes = Vec::new();
        std::io::stdin().take(64 * 1024).read_to_end(&mut bytes)?;
        let text = operator::decode_text(&bytes)?.trim().to_owned();
        self.wanted.check(config, &text)?;
        match self.read().await? {
            Some(_) => self.replace(&text).await?,
            None => self.store_new(&text).await?,
        }
        self.announce("stored ", &text, false)
    }

    async fn store_new(&self, text: &str) -> Result<()> {
        match self
            .client
            .create_secret()
            .name(&self.id)
            .secret_string(text)
            .send()
            .await
            .map_err(Error::from)
        {
            Err(Error::ResourceExistsException(_)) => {
                bail!("{} exists; `secret rotate` replaces it", self.id)
            }
            outcome => outcome.map(drop).with_context(|| format!("cannot create {}", self.id)),
        }
    }

    async fn replace(&self, text: &str) -> Result<()> {
        let put =
            self.client.put_secret_value().secret_id(&self.id).secret_string(text).send().await;
        put.map(drop).map_err(Error::from).with_context(|| format!("cannot write {}", self.id))
    }

    /// A new shared secret is shown, since the other side needs it. A private key never is.
    fn announce(&self, verb: &str, text: &str, is_new: bool) -> Result<()> {
        let shown = match self.wanted.is_private_key() {
            true => SigningKey::parse(text)
                .map_or("(no private key)".to_owned(), |key| key.address().to_string()),
            false if is_new => text.to_owned(),
            false => String::new(),
        };
        say(format!("{verb}  {}  {shown}", self.id).trim_end())
    }
}
