//! Items as releases have stored them. Add to the file when a format changes, and remove nothing.

use std::collections::HashMap;

use super::{
    Record,
    item::{self, Attributes},
};

/// What the table itself keeps on an item, beside a record's fields.
const BOOKKEEPING: [&str; 9] =
    ["pk", "sk", "v", "attempt", "ttl", "by_owner", "by_group", "listed_at", "taken"];

/// Each item under `name` must open, and lose nothing when it is stored again.
pub(crate) fn assert_open<R: Record>(name: &str) {
    let file = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/fixtures/stored.json");
    let mut all: HashMap<String, Vec<serde_dynamo::Item>> =
        serde_json::from_slice(&std::fs::read(file).unwrap()).unwrap();
    let items = all.remove(name.trim_start_matches("stored_")).unwrap_or_default();
    assert!(!items.is_empty(), "{name} has no fixture");
    for stored in items {
        let mut stored = Attributes::from(stored);
        stored.remove("ttl");
        let record: R = item::open(stored.clone()).unwrap().unwrap();
        let again: Attributes = serde_dynamo::to_item(record).unwrap();
        for (field, value) in
            stored.iter().filter(|(field, _)| !BOOKKEEPING.contains(&field.as_str()))
        {
            assert!(value.is_null() || again.get(field) == Some(value), "{name} loses `{field}`");
        }
    }
}
