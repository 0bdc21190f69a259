//! How a record becomes an item and back.
//!
//! Beside a record's own fields an item has `pk` and `sk` (its key), `v` (its format version),
//! `attempt` (the id of the last write) and, if it expires, `ttl` in Unix seconds.

use std::{collections::HashMap, fmt};

use aws_sdk_dynamodb::types::AttributeValue;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::platform::{
    clock::Time,
    error::{Error, Result},
};

pub(super) type Attributes = HashMap<String, AttributeValue>;

/// The sort key of a partition's main item.
pub(super) const MAIN: &str = "-";

/// Something an area stores.
pub(crate) trait Record: Serialize + DeserializeOwned {
    /// Raise this when older code could misread the record. Older items must still open.
    const VERSION: u64 = 1;
}

/// Makes a type a [`Record`], with a test that its items in `tests/fixtures/stored.json` open.
macro_rules! record {
    ($type:ty, $test:ident) => {
        impl $crate::platform::table::Record for $type {}

        #[test]
        fn $test() {
            $crate::platform::table::fixtures::assert_open::<$type>(stringify!($test));
        }
    };
}
pub(crate) use record;

/// The key of an item. IAM grants each function access by the `kind` that begins it.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Key {
    pub(super) pk: String,
    pub(super) sk: String,
}

impl Key {
    pub(crate) fn new(kind: &str, id: impl fmt::Display) -> Self {
        Self { pk: format!("{kind}#{id}"), sk: MAIN.to_owned() }
    }

    /// Another item of the same partition.
    pub(crate) fn child(&self, name: impl fmt::Display) -> Self {
        Self { pk: self.pk.clone(), sk: name.to_string() }
    }

    pub(super) fn of(item: &Attributes) -> Option<Self> {
        Some(Self { pk: text(item, "pk")?.to_owned(), sk: text(item, "sk")?.to_owned() })
    }

    pub(super) fn attributes(&self) -> Attributes {
        let named = |name: &str, value: &str| (name.into(), AttributeValue::S(value.into()));
        HashMap::from([named("pk", &self.pk), named("sk", &self.sk)])
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.pk, self.sk)
    }
}

/// Items of several kinds, read together.
#[derive(Debug, Clone, Default)]
pub(crate) struct Items(HashMap<Key, Attributes>);

impl Items {
    pub(super) fn add(&mut self, item: Attributes) {
        self.0.extend(Key::of(&item).map(|key| (key, item)));
    }

    /// As text, since it can have 38 digits.
    pub(super) fn number(&self, key: &Key, name: &str) -> Option<&String> {
        self.0.get(key)?.get(name)?.as_n().ok()
    }

    pub(crate) fn take<R: Record>(&mut self, key: &Key) -> Result<Option<R>> {
        self.0.remove(key).map_or(Ok(None), open)
    }
}

/// `None` for an expired item: DynamoDB may take days to delete it.
pub(super) fn open<R: Record>(item: Attributes) -> Result<Option<R>> {
    if number(&item, "ttl").is_some_and(|ttl| Time::from_secs(ttl).has_passed()) {
        return Ok(None);
    }
    let kind = std::any::type_name::<R>();
    if number(&item, "v").is_none_or(|version| version > R::VERSION) {
        return Err(Error::internal(format!("a stored {kind} is from a later release")));
    }
    // The decoder's own message may quote the item.
    let malformed = |_| Error::internal(format!("a stored {kind} is malformed"));
    serde_dynamo::from_item(item).map(Some).map_err(malformed)
}

pub(super) fn text<'a>(item: &'a Attributes, name: &str) -> Option<&'a str> {
    item.get(name)?.as_s().ok().map(String::as_str)
}

fn number(item: &Attributes, name: &str) -> Option<u64> {
    item.get(name)?.as_n().ok()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    #[derive(Debug, Serialize, Deserialize)]
    struct Note {}
    impl Record for Note {}

    fn opened(item: Value) -> Result<Option<Note>> {
        open(serde_dynamo::to_item(item).unwrap())
    }

    #[test]
    fn an_expired_item_is_absent() {
        let now = Time::now().secs();
        assert!(opened(json!({ "v": 1, "ttl": now + 60 })).unwrap().is_some());
        assert!(opened(json!({ "v": 1, "ttl": now - 1 })).unwrap().is_none());
    }

    #[test]
    fn an_item_from_a_later_release_is_not_misread() {
        assert!(opened(json!({ "v": 2 })).is_err());
    }
}
