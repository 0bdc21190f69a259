//! The configuration file. An area that it leaves out is off.

use std::{
    fmt, fs,
    path::{Path, PathBuf},
    sync::Arc,
};

use serde::Deserialize;
use serde_path_to_error::Segment;
use toml::de::{DeTable, DeValue};
use url::Url;

use crate::{
    auth,
    contract::{Contract, ContractSettings},
    journey::{Gate, Rule, RuleSettings, Surroundings},
    metastable,
    platform::{
        evm::{Chain, ChainSettings},
        http::Origins,
        settings::{Invalid, Named, SafeUrl, check_each},
        text,
    },
    voucher::{
        Campaign, CampaignSettings,
        merkle::{Distributor, DistributorSettings},
    },
    webhook, x402,
};

/// A configuration in which every value, and every reference between sections, has been checked.
pub struct Config {
    pub(crate) public_url: Option<SafeUrl>,
    pub(crate) origins: Origins,
    pub(crate) auth: auth::Settings,
    pub(crate) webhooks: webhook::Settings,
    pub(crate) gates: Named<Gate>,
    pub(crate) rules: Named<Rule>,
    pub(crate) campaigns: Named<Campaign>,
    pub(crate) merkle: Named<Distributor>,
    pub(crate) x402: x402::Settings,
    pub(crate) contracts: Named<Contract>,
    pub(crate) metastable: Option<metastable::Settings>,
    pub(crate) chains: Named<Arc<Chain>>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct File {
    public_url: Option<SafeUrl>,
    cors_origins: Vec<SafeUrl>,
    providers: Named<auth::ProviderSettings>,
    sessions: auth::SessionSettings,
    upstreams: Named<auth::Upstream>,
    authorizer: Option<auth::AuthorizerSettings>,
    metabase: Option<auth::Metabase>,
    chains: Named<ChainSettings>,
    webhooks: Named<webhook::SourceSettings>,
    own_events: webhook::OwnEvents,
    rules: Named<RuleSettings>,
    campaigns: Named<CampaignSettings<x402::PriceSettings>>,
    merkle: Named<DistributorSettings>,
    x402: Option<x402::X402Settings>,
    paid: Named<x402::PaidSettings>,
    contracts: Named<ContractSettings>,
    metastable: Option<metastable::Settings>,
}

/// What is wrong with a configuration file, and where. It never repeats a line of the file, in
/// case a secret was pasted there.
#[derive(Debug, thiserror::Error)]
pub struct ConfigError {
    file: PathBuf,
    line: Option<usize>,
    fault: String,
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.line.map(|line| format!(", line {line}")).unwrap_or_default();
        write!(f, "{}{line}: {}", self.file.display(), self.fault)
    }
}

impl Config {
    /// Reads and checks a TOML file.
    pub fn load(file: impl AsRef<Path>) -> Result<Self, ConfigError> {
        let file = file.as_ref();
        let error = |line, fault| ConfigError { file: file.to_owned(), line, fault };
        let bytes = fs::read(file).map_err(|fault| error(None, fault.to_string()))?;
        let text = text::decode(&bytes).map_err(|fault| error(None, fault.to_string()))?;
        Self::parse(&text, file.parent().unwrap_or(file)).map_err(|(offset, fault)| {
            error(offset.map(|offset| text::line_at(text.as_bytes(), offset)), fault)
        })
    }

    /// The address at which browsers and senders reach the functions.
    pub fn public_url(&self) -> Option<&Url> {
        self.public_url.as_deref()
    }

    /// A verifier of one provider's access tokens. It needs no table, secret or AWS credentials.
    pub fn into_verifier(self, provider: &str) -> Result<auth::TokenVerifier, crate::Error> {
        auth::TokenVerifier::new(self.auth, provider)
    }

    /// A fault comes with the offset of its cause. Files that the text names are in `folder`.
    fn parse(text: &str, folder: &Path) -> Result<Self, (Option<usize>, String)> {
        let start = |error: &toml::de::Error| error.span().map(|span| span.start);
        let document = DeTable::parse(text).map_err(|e| (start(&e), e.message().to_owned()))?;
        let deserializer = toml::de::Deserializer::from(document.clone());
        let file = serde_path_to_error::deserialize(deserializer).map_err(|error| {
            let keys = error.path().iter().filter(|part| matches!(part, Segment::Map { .. }));
            let path: Vec<_> = keys.map(ToString::to_string).collect();
            (start(error.inner()), describe(&path, error.inner().message()))
        })?;
        Self::check(file, folder).map_err(|Invalid { path, fault }| {
            (locate(document.get_ref(), &path), describe(&path, &fault))
        })
    }

    fn check(file: File, folder: &Path) -> Result<Self, Invalid> {
        let File { providers, sessions, upstreams, authorizer, metabase, .. } = file;
        let has_providers = !providers.is_empty();
        let sign_in = auth::Sections { providers, sessions, upstreams, authorizer, metabase };
        let File { public_url, cors_origins, mut chains, campaigns, merkle, x402, paid, .. } = file;
        public_url.iter().try_for_each(|url| url.ensure_bare("public_url"))?;
        x402.iter().for_each(|settings| settings.lend_relayer(&mut chains));
        let chains = check_each("chains", chains, |_, chain| Chain::new(chain).map(Arc::new))?;
        let x402 = x402::Settings::new(x402, paid, &chains, public_url.as_ref())?;
        let auth = auth::Settings::new(public_url.as_ref(), sign_in)?;
        let webhooks = webhook::Settings::new(file.webhooks, file.own_events)?;
        let mut gates = Named::new();
        let campaigns = check_each("campaigns", campaigns, |name, mut it| {
            let gate = Gate::new(&mut it, &chains, &x402, public_url.as_ref(), has_providers)?;
            gates.insert(name.clone(), gate);
            Campaign::new(name, it, &chains)
        })?;
        let around = Surroundings { auth: &auth, webhooks: &webhooks, gates: &gates };
        Ok(Self {
            origins: Origins::new(public_url.as_ref(), &cors_origins),
            rules: check_each("rules", file.rules, |_, it| Rule::new(it, &around))?,
            auth,
            campaigns,
            gates,
            contracts: check_each("contracts", file.contracts, |_, it| {
                Contract::new(it, &chains, folder)
            })?,
            metastable: file.metastable.map(metastable::Settings::checked).transpose()?,
            x402,
            merkle: check_each("merkle", merkle, |_, it| Distributor::new(&it, &chains))?,
            webhooks,
            chains,
            public_url,
        })
    }
}

fn describe(path: &[String], fault: &str) -> String {
    format!("`{}`: {fault}", path.join("."))
}

/// The offset of the key at `path`, or of the nearest table around it that the file has.
fn locate(table: &DeTable<'_>, path: &[String]) -> Option<usize> {
    let (name, rest) = path.split_first()?;
    let name = name.split('[').next()?;
    let (key, value) = table.iter().find(|(key, _)| key.get_ref() == name)?;
    let inner = match value.get_ref() {
        DeValue::Table(table) => locate(table, rest),
        _ => None,
    };
    inner.or(Some(key.span().start))
}

#[cfg(test)]
mod tests;
