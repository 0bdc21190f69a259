//! Secrets Manager, read by name and cached briefly.

use std::{
    collections::HashMap,
    fmt,
    sync::{Arc, Mutex, OnceLock, PoisonError},
    time::Duration,
};

use aws_config::SdkConfig;
use aws_sdk_secretsmanager::{Client, error::ProvideErrorMetadata};
use jsonwebtoken::{EncodingKey, Header};
use zeroize::Zeroizing;

use super::{
    cache::{Cached, Recheck},
    clock::Time,
    error::{Code, Error, Result},
    settings::SecretName,
};

const CACHE_LIFE: Duration = Duration::from_secs(60);

/// How long after a rotation the previous key is still good. A leaked key must stop working.
const ROTATION_OVERLAP: Duration = Duration::from_secs(24 * 3600);

/// What a secret is for. Each purpose is a folder that IAM grants or withholds as a whole.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    Auth,
    Metabase,
    Webhook,
    Forward,
    Voucher,
    Rpc,
    Relayer,
    Paywall,
    Pyth,
}

impl Purpose {
    fn folder(self) -> &'static str {
        match self {
            Self::Auth => "auth",
            Self::Metabase => "metabase",
            Self::Webhook => "webhook",
            Self::Forward => "forward",
            Self::Voucher => "voucher",
            Self::Relayer => "relayer",
            Self::Paywall => "paywall",
            Self::Rpc => "rpc",
            Self::Pyth => "pyth",
        }
    }
}

/// The text of one version of a secret, never empty.
#[derive(Clone)]
pub(crate) struct Secret {
    text: Arc<Zeroizing<String>>,
    pub(crate) created_at: Time,
}

impl Secret {
    pub(crate) fn expose(&self) -> &str {
        // `--secret-string file://…` brings along the file's byte-order mark and last line break.
        self.text.trim_start_matches('\u{FEFF}').trim()
    }

    /// Whether both come from one fetch.
    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.text, &other.text)
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Secret").finish_non_exhaustive()
    }
}

pub(crate) struct Secrets {
    aws: SdkConfig,
    client: OnceLock<Client>,
    prefix: Option<String>,
    versions: Mutex<HashMap<(String, Stage), Arc<Version>>>,
}

/// `None` when Secrets Manager has no such version, or will not show it to us.
type Version = Cached<Option<Secret>>;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Stage {
    Current,
    Previous,
}

impl Secrets {
    pub(crate) fn new(aws: &SdkConfig, prefix: Option<String>) -> Self {
        Self { aws: aws.clone(), client: OnceLock::new(), prefix, versions: Mutex::default() }
    }

    pub(crate) fn named(&self, purpose: Purpose, name: &SecretName) -> Handle<'_> {
        self.at(match &self.prefix {
            Some(prefix) => format!("{prefix}/{}/{}", purpose.folder(), name.0),
            None => name.0.clone(),
        })
    }

    pub(crate) fn at(&self, id: String) -> Handle<'_> {
        Handle { secrets: self, id }
    }

    fn client(&self) -> &Client {
        self.client.get_or_init(|| Client::new(&self.aws))
    }
}

/// One secret, not read yet.
pub(crate) struct Handle<'a> {
    secrets: &'a Secrets,
    pub(super) id: String,
}

impl Handle<'_> {
    pub(crate) async fn current(&self) -> Result<Secret> {
        let held = self.version(Stage::Current).get(self.fetch(Stage::Current)).await?;
        match Option::clone(&held) {
            Some(secret) => Ok(secret),
            None => self.recheck(Stage::Current).await?.ok_or_else(|| self.missing()),
        }
    }

    /// The current and previous versions as of the last few seconds, for a caller whom the cached
    /// one failed: it may have been rotated since.
    pub(crate) async fn after_rotation(&self) -> Result<(Secret, Option<Secret>)> {
        let (current, previous) =
            tokio::try_join!(self.recheck(Stage::Current), self.recheck(Stage::Previous))?;
        Ok((current.ok_or_else(|| self.missing())?, previous))
    }

    /// The current version and, for a day after a rotation, the one before it.
    pub(crate) async fn overlapping(&self) -> Result<Vec<Secret>> {
        let (current, previous) = self.after_rotation().await?;
        let previous = previous.filter(|_| current.created_at.elapsed() < ROTATION_OVERLAP);
        Ok([current].into_iter().chain(previous).collect())
    }

    /// As [`Handle::overlapping`], but from the cache unless the secret is new.
    pub(crate) async fn in_use(&self) -> Result<Vec<Secret>> {
        match self.current().await? {
            new if new.created_at.elapsed() < ROTATION_OVERLAP => self.overlapping().await,
            current => Ok(vec![current]),
        }
    }

    /// As [`Handle::after_rotation`], but read now. Not for doubts that a stranger can raise.
    pub(crate) async fn reread(&self) -> Result<(Secret, Option<Secret>)> {
        for stage in [Stage::Current, Stage::Previous] {
            self.version(stage).distrust().await;
        }
        self.after_rotation().await
    }

    /// An HS256 JWT. The key is the text's own bytes, even if it looks like hex.
    pub(crate) async fn sign_jwt(&self, claims: &serde_json::Value) -> Result<String> {
        let key = EncodingKey::from_secret(self.current().await?.expose().as_bytes());
        let token = key.and_then(|key| jsonwebtoken::encode(&Header::default(), claims, &key));
        token.map_err(|_| self.unusable("cannot sign with HS256"))
    }

    /// Makes `text` the current version.
    pub(crate) async fn replace(&self, text: &str) -> Result<()> {
        let call = self.secrets.client().put_secret_value().secret_id(&self.id).secret_string(text);
        call.send().await.map(drop).map_err(|error| unavailable().because(error))
    }

    /// The error for a secret that cannot be used. `fault` completes "the secret NAME …".
    pub(crate) fn unusable(&self, fault: &str) -> Error {
        let detail = "a secret is missing or malformed; the service's log names it";
        Code::Misconfigured.with(detail).because(format!("the secret `{}` {fault}", self.id))
    }

    fn missing(&self) -> Error {
        self.unusable("does not exist, holds no text, or is closed to this function")
    }

    async fn recheck(&self, stage: Stage) -> Result<Option<Secret>> {
        match self.version(stage).recheck(self.fetch(stage)).await? {
            Recheck::Recent(secret) => Ok(Option::clone(&secret)),
            Recheck::SourceDown => Err(unavailable()),
        }
    }

    fn version(&self, stage: Stage) -> Arc<Version> {
        let mut versions = self.secrets.versions.lock().unwrap_or_else(PoisonError::into_inner);
        let version = versions.entry((self.id.clone(), stage));
        Arc::clone(version.or_insert_with(|| Arc::new(Cached::living(CACHE_LIFE))))
    }

    async fn fetch(&self, stage: Stage) -> Result<Option<Secret>> {
        let label = match stage {
            Stage::Current => "AWSCURRENT",
            Stage::Previous => "AWSPREVIOUS",
        };
        let call =
            self.secrets.client().get_secret_value().secret_id(&self.id).version_stage(label);
        match Box::pin(call.send()).await {
            Ok(found) => {
                let created = found.created_date.and_then(|date| date.secs().try_into().ok());
                let secret = found.secret_string.map(|text| Secret {
                    text: Arc::new(text.into()),
                    created_at: Time::from_secs(created.unwrap_or_default()),
                });
                Ok(secret.filter(|secret| !secret.expose().is_empty()))
            }
            // These are answers, not outages: a withdrawn secret must not live on in the cache.
            Err(error) => match error.code() {
                Some(
                    "ResourceNotFoundException"
                    | "InvalidRequestException"
                    | "AccessDeniedException",
                ) => Ok(None),
                _ => Err(unavailable().because(error)),
            },
        }
    }
}

fn unavailable() -> Error {
    Code::SecretsUnavailable.with("Secrets Manager did not answer; try again shortly")
}
