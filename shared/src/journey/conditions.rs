//! A rule's `where`: tests on the fields of an event.

use std::collections::BTreeMap;

use alloy_primitives::U256;
use serde::Deserialize;
use toml::Value;

use crate::platform::evm::value::smallest_units;

#[derive(Default, Deserialize)]
#[serde(try_from = "toml::Table")]
pub(super) struct Conditions(BTreeMap<String, Test>);

enum Test {
    Text(String),
    Between(U256, U256),
    OneOf(Vec<Test>),
}

impl Conditions {
    /// The first field that fails its test. One that is missing does.
    pub(super) fn unmet(&self, field: impl Fn(&str) -> Option<String>) -> Option<&str> {
        let mut tests = self.0.iter();
        let failed = tests.find(|(path, test)| !field(path).is_some_and(|text| test.passes(&text)));
        failed.map(|(path, _)| path.as_str())
    }

    pub(super) fn paths(&self) -> impl Iterator<Item = &String> {
        self.0.keys()
    }

    /// TOML reads `data.status = "paid"` as a table within a table.
    fn add(&mut self, path: String, value: Value) -> Result<(), String> {
        let is_range =
            |table: &toml::Table| ["min", "max"].iter().any(|it| table.contains_key(*it));
        match value {
            Value::Table(table) if !table.is_empty() && !is_range(&table) => table
                .into_iter()
                .try_for_each(|(name, inner)| self.add(format!("{path}.{name}"), inner)),
            value => {
                let test = Test::read(&value).ok_or_else(|| {
                    format!(
                        "`{path}` must be a string, an integer, a boolean, a list of those, or \
                         {{ min = …, max = … }} with integers or strings such as \"9.50\""
                    )
                })?;
                let twice = self.0.insert(path.clone(), test).is_some();
                if twice { Err(format!("`{path}` is given twice")) } else { Ok(()) }
            }
        }
    }
}

impl TryFrom<toml::Table> for Conditions {
    type Error = String;

    fn try_from(table: toml::Table) -> Result<Self, String> {
        let mut conditions = Self::default();
        table.into_iter().try_for_each(|(path, value)| conditions.add(path, value))?;
        Ok(conditions)
    }
}

impl Test {
    fn read(value: &Value) -> Option<Self> {
        let bound = |value: &Value| match value {
            Value::Integer(number) => decimal(&number.to_string()),
            other => decimal(other.as_str()?),
        };
        Some(match value {
            Value::String(text) => Self::Text(text.clone()),
            Value::Boolean(truth) => Self::Text(truth.to_string()),
            Value::Integer(_) => Self::Between(bound(value)?, bound(value)?),
            Value::Array(values) if !values.is_empty() => {
                Self::OneOf(values.iter().map(Self::read).collect::<Option<_>>()?)
            }
            Value::Table(range)
                if !range.is_empty() && range.keys().all(|it| it == "min" || it == "max") =>
            {
                let min = range.get("min").map_or(Some(U256::ZERO), bound)?;
                Self::Between(
                    min,
                    range.get("max").map_or(Some(U256::MAX), bound).filter(|max| min <= *max)?,
                )
            }
            _ => return None,
        })
    }

    fn passes(&self, field: &str) -> bool {
        match self {
            Self::Text(text) => text == field,
            Self::Between(min, max) => decimal(field).is_some_and(|it| (*min..=*max).contains(&it)),
            Self::OneOf(tests) => tests.iter().any(|test| test.passes(field)),
        }
    }
}

fn decimal(text: &str) -> Option<U256> {
    smallest_units(text, 30)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::platform::json::scalar_at;

    fn holds(conditions: &str, event: &str) -> bool {
        let conditions: Conditions = toml::from_str(conditions).unwrap();
        conditions.unmet(|path| scalar_at(event.as_bytes(), path)).is_none()
    }

    #[test]
    fn amounts_are_compared_exactly() {
        let enough =
            |amount| holds("a.0.b = { min = 10 }", &format!(r#"{{"a":[{{"b":{amount}}}]}}"#));
        for amount in ["10", "10.0", "\"10.00\"", "100000000000000000000000"] {
            assert!(enough(amount), "{amount}");
        }
        for amount in ["9.99999999999999999999", "-11", "1e3", "\"1,000\"", "null", "[10]", "true"]
        {
            assert!(!enough(amount), "{amount}");
        }
    }

    #[test]
    fn every_test_must_pass() {
        let conditions = "'a.state' = ['paid', 'done']\na.live = true";
        assert!(holds(conditions, r#"{"a": {"state": "d\u006fne", "live": true}}"#));
        assert!(!holds(conditions, r#"{"a": {"state": "unpaid", "live": true}}"#));
        assert!(!holds(conditions, r#"{"a": {"state": "paid"}}"#));
    }

    #[test]
    fn a_test_that_could_be_misread_is_refused() {
        for test in
            ["9.5", "{ min = 9.5 }", "{ min = 2, max = 1 }", "{ min = 1, mx = 2 }", "[]", "{}"]
        {
            assert!(toml::from_str::<Conditions>(&format!("a = {test}")).is_err(), "{test}");
        }
    }
}
