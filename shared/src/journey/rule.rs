//! `[rules.NAME]`: which events grant whom how many claims.

use std::{collections::BTreeMap, num::NonZeroU32};

use serde::Deserialize;

use super::{Gate, conditions::Conditions, grants::Handle};
use crate::{
    auth,
    platform::{
        settings::{Invalid, Named, ensure, refer, required},
        text,
    },
    webhook::{self, Topics},
};

/// What begins the path of a field in the answer to `read_back`.
pub(super) const READ_BACK: &str = "read_back.";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct RuleSettings {
    source: String,
    topic: Topics,
    #[serde(default, rename = "where")]
    conditions: Conditions,
    to: BTreeMap<Handle, String>,
    provider: Option<String>,
    organization: Option<Organization>,
    campaign: String,
    claims: Option<NonZeroU32>,
    once_per: Option<String>,
    withdraw: Option<Withdrawal>,
    read_back: Option<ReadBack>,
}

pub(crate) struct Rule {
    pub(super) source: String,
    pub(super) topic: Topics,
    pub(super) conditions: Conditions,
    /// How the person is named, and in which field.
    pub(super) to: (Handle, String),
    pub(super) provider: String,
    pub(super) organization: Option<Organization>,
    pub(super) campaign: String,
    pub(super) claims: u32,
    pub(super) once_per: Option<String>,
    pub(super) withdraw: Option<Withdrawal>,
    pub(super) read_back: Option<ReadBack>,
}

#[derive(Deserialize)]
#[serde(untagged, deny_unknown_fields, expecting = "must be a name, or { field = \"…\" }")]
pub(super) enum Organization {
    Fixed(String),
    Named { field: String },
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Withdrawal {
    pub(super) topic: Topics,
    #[serde(default, rename = "where")]
    pub(super) conditions: Conditions,
    /// Where the refund has the value of `once_per`, if not at the same path.
    pub(super) object: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ReadBack {
    pub(super) upstream: String,
    pub(super) query: String,
    /// GraphQL variables, and the fields of the event that hold them.
    #[serde(default)]
    pub(super) variables: BTreeMap<String, String>,
}

/// The sections that a rule refers to.
pub(crate) struct Surroundings<'a> {
    pub(crate) auth: &'a auth::Settings,
    pub(crate) webhooks: &'a webhook::Settings,
    pub(crate) gates: &'a Named<Gate>,
}

impl Rule {
    pub(crate) fn new(settings: RuleSettings, around: &Surroundings<'_>) -> Result<Self, Invalid> {
        let RuleSettings { source, campaign, mut to, once_per, .. } = settings;
        let Surroundings { auth, webhooks, gates } = around;
        let sources = text::choices(webhooks.names());
        ensure(
            webhooks.names().any(|it| it == source),
            "source",
            &format!("must be one of {sources}"),
        )?;
        let takes_claims = refer(gates, "campaign", &campaign)?.entitlement;
        ensure(takes_claims, "campaign", "must have `entitlement` in its `require`")?;
        ensure(to.len() == 1, "to", "must have one of `email`, `subject` and `wallet`")?;
        ensure(
            once_per.is_some() || !webhooks.is_replayable(&source),
            "once_per",
            "is missing: this scheme does not sign a delivery's id, so a copy could grant again",
        )?;
        let by_scheme = webhooks.organization_field(&source);
        let rule = Self {
            provider: auth.provider_or_only(settings.provider.as_deref())?.to_owned(),
            organization: (settings.organization)
                .or(by_scheme.map(|field| Organization::Named { field: field.to_owned() })),
            to: required(to.pop_first(), "to")?,
            claims: settings.claims.map_or(1, NonZeroU32::get),
            topic: settings.topic,
            conditions: settings.conditions,
            withdraw: settings.withdraw,
            read_back: settings.read_back,
            source,
            campaign,
            once_per,
        };
        rule.check_paths(auth)?;
        Ok(rule)
    }

    fn check_paths(&self, auth: &auth::Settings) -> Result<(), Invalid> {
        let is_read_back = |path: &String| path.starts_with(READ_BACK);
        if let Some(Withdrawal { conditions, object, .. }) = &self.withdraw {
            let once_per = self.once_per.as_ref();
            let once_per = once_per.ok_or_else(|| Invalid::at("withdraw", "needs `once_per`"))?;
            let mut paths = conditions.paths().chain([object.as_ref().unwrap_or(once_per)]);
            ensure(
                !paths.any(is_read_back),
                "withdraw",
                "reads the event alone: give its `object`",
            )?;
        }
        let Some(ReadBack { upstream, .. }) = &self.read_back else {
            let mut paths = self.conditions.paths().chain([&self.to.1]).chain(&self.once_per);
            return ensure(!paths.any(is_read_back), "read_back", "is missing");
        };
        ensure(self.organization.is_some(), "read_back", "needs an `organization` to ask for")?;
        let fits = auth.provider_of_upstream(upstream) == Some(&self.provider);
        ensure(fits, "read_back.upstream", "must be an upstream of the rule's provider")
    }
}
