//! Describes one change to one item.

use std::{collections::HashMap, fmt::Display};

use aws_sdk_dynamodb::types::{
    AttributeValue, Delete, Put, ReturnValuesOnConditionCheckFailure::AllOld, TransactWriteItem,
    Update,
};
use serde::Serialize;

use super::{Index, Key, Record, item::Attributes};
use crate::platform::{
    clock::Time,
    error::{Error, Result},
};

/// A change with an optional condition. In conditions, `#name` is the attribute `name` and
/// `:name` is the value given to [`Write::with`].
#[must_use]
#[derive(Clone)]
pub(crate) struct Write {
    pub(super) key: Key,
    action: Action,
    set: Attributes,
    condition: Option<String>,
    values: Attributes,
    /// Kept for the commit to report, so that building a write reads as one expression.
    fault: Option<serde_dynamo::Error>,
}

#[derive(Clone)]
enum Action {
    Put,
    Update { add: Vec<&'static str>, remove: Vec<&'static str> },
    Delete,
}

impl Write {
    /// Stores the record, over whatever is there.
    pub(crate) fn put<R: Record>(key: Key, record: &R) -> Self {
        let mut write = Self::new(key, Action::Put);
        match serde_dynamo::to_item(record) {
            Ok(item) => write.set = item,
            Err(fault) => write.fault = Some(fault),
        }
        // An absent field is easier to name in a condition than a null one.
        write.set.retain(|_, value| !value.is_null());
        write.set("v", R::VERSION)
    }

    /// Stores the record unless a live item has the key.
    pub(crate) fn create<R: Record>(key: Key, record: &R) -> Self {
        Self::put(key, record)
            .only_if("attribute_not_exists(pk) OR #ttl <= :now_secs")
            .with("now_secs", Time::now().secs())
    }

    /// Stores the record unless its `revision` has changed since it was `read`, or found missing.
    pub(crate) fn replace<R: Record>(key: Key, record: &R, read: Option<String>) -> Self {
        match read {
            Some(read) => Self::put(key, record).only_if_unchanged("revision", Some(read)),
            None => Self::create(key, record),
        }
    }

    /// Changes some fields. Without a condition, DynamoDB creates the item if it is missing.
    pub(crate) fn update<R: Record>(key: Key) -> Self {
        Self::new(key, Action::Update { add: Vec::new(), remove: Vec::new() }).set("v", R::VERSION)
    }

    pub(crate) fn delete(key: Key) -> Self {
        Self::new(key, Action::Delete)
    }

    /// Sets `spent`, once. A mark and not a delete: a delete's retry could not tell whose it was.
    pub(crate) fn spend<R: Record>(key: Key) -> Self {
        Self::update::<R>(key).set("spent", true).only_if("#spent = :no").with("no", false)
    }

    pub(crate) fn set(mut self, name: &str, value: impl Serialize) -> Self {
        let value = self.encode(value);
        self.set.insert(name.to_owned(), value);
        self
    }

    /// Adds to a counter, whose amount is then also `:name`. Use it in a transaction only: alone,
    /// a retry after a lost reply would add twice.
    pub(super) fn add(mut self, name: &'static str, amount: impl Display) -> Self {
        if let Action::Update { add, .. } = &mut self.action {
            add.push(name);
        }
        self.with_number(name, amount)
    }

    pub(crate) fn remove(mut self, name: &'static str) -> Self {
        if let Action::Update { remove, .. } = &mut self.action {
            remove.push(name);
        }
        self
    }

    pub(crate) fn expires(self, at: Time) -> Self {
        self.set("ttl", at.millis().div_ceil(1000))
    }

    /// Enters the item in a list of one of the indexes.
    pub(crate) fn listed(self, index: Index, list: String, at: Time) -> Self {
        self.set(index.name(), list).set("listed_at", at)
    }

    pub(crate) fn only_if(mut self, condition: impl Into<String>) -> Self {
        self.condition = Some(condition.into());
        self
    }

    /// Only if the attribute still has the value that was read, or if none was, the item is missing.
    pub(crate) fn only_if_unchanged(self, name: &str, read: Option<impl Serialize>) -> Self {
        match read {
            Some(read) => self.only_if(format!("#{name} = :read")).with("read", read),
            None => self.only_if("attribute_not_exists(pk)"),
        }
    }

    pub(crate) fn with(mut self, name: &str, value: impl Serialize) -> Self {
        let value = self.encode(value);
        self.values.insert(format!(":{name}"), value);
        self
    }

    /// For a number of up to 38 digits, which [`Write::with`] would store as text.
    pub(super) fn with_number(mut self, name: &str, number: impl Display) -> Self {
        self.values.insert(format!(":{name}"), AttributeValue::N(number.to_string()));
        self
    }

    fn new(key: Key, action: Action) -> Self {
        let (set, values) = Default::default();
        Self { key, action, set, condition: None, values, fault: None }
    }

    fn encode(&mut self, value: impl Serialize) -> AttributeValue {
        serde_dynamo::to_attribute_value(value).unwrap_or_else(|fault| {
            self.fault = Some(fault);
            AttributeValue::Null(true)
        })
    }

    /// The write as DynamoDB takes it, stamped with the id of this attempt.
    pub(super) fn into_request(self, table: &str, attempt: &str) -> Result<TransactWriteItem> {
        let Self { key, action, mut set, condition, mut values, fault } =
            self.set("attempt", attempt);
        if let Some(fault) = fault {
            return Err(Error::internal(fault));
        }
        let changes = match &action {
            Action::Update { add, remove } => changes(&mut set, add, remove, &mut values),
            Action::Put | Action::Delete => String::new(),
        };
        let names = names_in(&format!("{changes} {}", condition.as_deref().unwrap_or_default()));
        let names = Some(names).filter(|names| !names.is_empty());
        let values = Some(values).filter(|values| !values.is_empty());

        // The SDK's builders have these methods in common but share no trait.
        macro_rules! finish {
            ($builder:expr) => {
                $builder
                    .table_name(table)
                    .set_condition_expression(condition)
                    .set_expression_attribute_names(names)
                    .set_expression_attribute_values(values)
                    .return_values_on_condition_check_failure(AllOld)
                    .build()
                    .map_err(Error::internal)?
            };
        }
        let (request, key) = (TransactWriteItem::builder(), key.attributes());
        let request = match action {
            Action::Put => {
                set.extend(key);
                request.put(finish!(Put::builder().set_item(Some(set))))
            }
            Action::Update { .. } => request
                .update(finish!(Update::builder().set_key(Some(key)).update_expression(changes))),
            Action::Delete => request.delete(finish!(Delete::builder().set_key(Some(key)))),
        };
        Ok(request.build())
    }
}

/// The update expression. The values to set move into `values`.
fn changes(set: &mut Attributes, add: &[&str], remove: &[&str], values: &mut Attributes) -> String {
    let clauses: [(_, Vec<_>); 3] = [
        ("SET", set.keys().map(|name| format!("#{name} = :new_{name}")).collect()),
        ("ADD", add.iter().map(|name| format!("#{name} :{name}")).collect()),
        ("REMOVE", remove.iter().map(|name| format!("#{name}")).collect()),
    ];
    values.extend(set.drain().map(|(name, value)| (format!(":new_{name}"), value)));
    let clauses = clauses.iter().filter(|(_, parts)| !parts.is_empty());
    let clauses = clauses.map(|(verb, parts)| format!("{verb} {}", parts.join(", ")));
    clauses.collect::<Vec<_>>().join(" ")
}

/// Maps each `#name` to `name`, which keeps us clear of DynamoDB's reserved words.
fn names_in(expression: &str) -> HashMap<String, String> {
    let words = expression.split(|c: char| !(c.is_ascii_alphanumeric() || "#_".contains(c)));
    words.filter_map(|word| Some((word.to_owned(), word.strip_prefix('#')?.to_owned()))).collect()
}
