//! Counters with a limit.

use alloy_primitives::U256;
use serde::{Deserialize, Serialize};

use super::{Items, Key, Write, record};

/// Some of what a counter counts. A counter is the number `taken` of an item.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Share {
    pub(crate) key: Key,
    pub(crate) amount: U256,
}

#[derive(Serialize, Deserialize)]
struct Counter {}

record!(Counter, stored_counter);

impl Share {
    /// Refused if the total would pass the limit, or the item is marked `closed`. `None` if this
    /// share alone passes it.
    pub(crate) fn take(&self, limit: U256) -> Option<Write> {
        let write = self.add(self.amount).with_number("room", limit.checked_sub(self.amount)?);
        Some(write.only_if(
            "attribute_not_exists(#closed) AND (attribute_not_exists(#taken) OR #taken <= :room)",
        ))
    }

    pub(crate) fn fits(&self, read: &Items, limit: U256) -> bool {
        let taken = read.number(&self.key, "taken").and_then(|it| it.parse::<U256>().ok());
        taken.unwrap_or_default().saturating_add(self.amount) <= limit
    }

    pub(crate) fn give_back(&self) -> Write {
        self.add(format_args!("-{}", self.amount))
    }

    fn add(&self, amount: impl std::fmt::Display) -> Write {
        Write::update::<Counter>(self.key.clone()).add("taken", amount)
    }
}
