//! Applies the rules to an event.

use std::collections::BTreeMap;

use http::header;
use serde::Deserialize;
use serde_json::{Value, json, value::RawValue};

use super::{
    Journey, Rule,
    grants::Grant,
    rule::{Organization, READ_BACK, ReadBack},
};
use crate::{
    platform::{
        clock::Time,
        crypto,
        error::{Code, Error, Result},
        events::Event,
        json::{Object, scalar_at},
    },
    webhook::{GRANTED, Rules},
};

impl Rules for Journey {
    fn concern(&self, event: &Event) -> bool {
        self.rules.values().any(|rule| rule.concerns(event))
    }

    fn may_be_slow(&self, event: &Event) -> bool {
        self.rules.values().any(|rule| rule.read_back.is_some() && rule.concerns(event))
    }

    async fn apply(
        &self,
        event: &Event,
        body: &[u8],
        outcomes: &mut BTreeMap<String, String>,
        deadline: Time,
    ) -> Result<()> {
        let mut failure = Ok(());
        for (name, rule) in &self.rules {
            if rule.concerns(event) && !outcomes.contains_key(&**name) {
                let outcome = match self.apply_rule(name, rule, event, body, deadline).await {
                    Ok(outcome) => outcome.to_owned(),
                    // What the event lacks, no further try would find.
                    Err(error) if error.is(Code::BadField) => error.to_string(),
                    Err(error) => {
                        failure = Err(error);
                        continue;
                    }
                };
                outcomes.insert(name.to_string(), outcome);
            }
        }
        failure
    }
}

impl Rule {
    fn concerns(&self, event: &Event) -> bool {
        let mut topics = self.withdraw.iter().map(|it| &it.topic).chain([&self.topic]);
        self.source == event.source && topics.any(|it| it.include(event.topic.as_deref()))
    }
}

impl Journey {
    async fn apply_rule(
        &self,
        name: &str,
        rule: &Rule,
        event: &Event,
        body: &[u8],
        deadline: Time,
    ) -> Result<&'static str> {
        let (table, topic) = (&self.platform.table, event.topic.as_deref());
        let mut facts = Facts { event: body, read_back: None };
        let organization = match &rule.organization {
            Some(Organization::Named { field }) => {
                Some(facts.required(field)?.to_ascii_lowercase())
            }
            Some(Organization::Fixed(name)) => Some(name.to_ascii_lowercase()),
            None => None,
        };
        let organization = organization.as_deref();
        let grant_id =
            |of: &str| crypto::fingerprint(&[name, organization.unwrap_or_default(), of]);

        if let Some(withdrawal) = rule.withdraw.as_ref().filter(|it| it.topic.include(topic))
            && let Some(object) = withdrawal.object.as_ref().or(rule.once_per.as_ref())
            && withdrawal.conditions.unmet(|path| facts.get(path)).is_none()
        {
            table.apply([Grant::withdraw(&grant_id(&facts.required(object)?))]).await?;
            return Ok("withdrawn");
        }
        if !rule.topic.include(topic) {
            return Ok("not withdrawn: its `where` does not match");
        }
        if let Some((read_back, organization)) = rule.read_back.as_ref().zip(organization) {
            facts.read_back = Some(self.read_back(read_back, organization, body, deadline).await?);
        }
        if let Some(path) = rule.conditions.unmet(|path| facts.get(path)) {
            return Err(Error::bad_field(path, "does not match"));
        }
        let (handle, path) = &rule.to;
        let list = handle.list(&rule.provider, organization, &facts.required(path)?);
        let list = list.ok_or_else(|| Error::bad_field(path, "is no address"))?;
        let object = rule.once_per.as_ref().map(|path| facts.required(path)).transpose()?;
        let grant = Grant {
            id: grant_id(object.as_ref().unwrap_or(&event.id)),
            campaign: rule.campaign.clone(),
            claims: rule.claims,
            taken: 0,
            closed: None,
            event: event.id.clone(),
            granted_at: Time::now(),
        };
        let written = table.commit([grant.create(list)]).await?;
        Ok(if written.is_done() { GRANTED } else { "granted or withdrawn before" })
    }

    /// The `data` of the answer. The event's values travel as variables, never inside the query.
    async fn read_back(
        &self,
        ReadBack { upstream, query, variables }: &ReadBack,
        organization: &str,
        event: &[u8],
        deadline: Time,
    ) -> Result<Box<RawValue>> {
        let parsed: Value = serde_json::from_slice(event).unwrap_or_default();
        let variables = variables.iter().map(|(name, path)| {
            let value = parsed.pointer(&format!("/{}", path.replace('.', "/")));
            Ok((name.clone(), value.ok_or_else(|| Error::bad_field(path, "is missing"))?.clone()))
        });
        let question =
            json!({ "query": query, "variables": variables.collect::<Result<Object>>()? });
        let request = http::Request::post("/").header(header::CONTENT_TYPE, "application/json");
        let request = request.body(question.to_string().into_bytes()).map_err(Error::internal)?;
        let answer =
            self.auth.call_for_organization(upstream, organization, request, deadline).await?;

        #[derive(Deserialize)]
        struct Answer {
            data: Option<Box<RawValue>>,
            errors: Option<Vec<Value>>,
        }
        let parsed = serde_json::from_slice::<Answer>(answer.body()).ok();
        let whole = parsed.filter(|it| it.errors.as_ref().is_none_or(Vec::is_empty));
        whole.and_then(|it| it.data).filter(|_| answer.status().is_success()).ok_or_else(|| {
            let status = answer.status();
            Code::UpstreamFailed.with(format!("`read_back` got {status} with errors or no data"))
        })
    }
}

struct Facts<'a> {
    event: &'a [u8],
    read_back: Option<Box<RawValue>>,
}

impl Facts<'_> {
    /// The event cannot pass for the answer by having a member of that name.
    fn get(&self, path: &str) -> Option<String> {
        match path.strip_prefix(READ_BACK) {
            Some(path) => scalar_at(self.read_back.as_ref()?.get().as_bytes(), path),
            None => scalar_at(self.event, path),
        }
    }

    fn required(&self, path: &str) -> Result<String> {
        self.get(path)
            .filter(|it| !it.is_empty())
            .ok_or_else(|| Error::bad_field(path, "is missing"))
    }
}
