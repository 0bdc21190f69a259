//! Lists by the table's two indexes. They trail the table by a moment, so no promise rests on them.

use aws_sdk_dynamodb::types::AttributeValue;
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};

use super::{
    Key, Record, Table,
    item::{Attributes, MAIN},
    unavailable,
};
use crate::platform::{
    crypto,
    error::{Error, Result},
};

/// Each index sorts its lists by the attribute `listed_at`.
#[derive(Clone, Copy)]
pub(crate) enum Index {
    /// By user or wallet.
    Owner,
    /// By organization, campaign or source.
    Group,
}

impl Index {
    /// Also the name of the attribute that holds the list's name.
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Owner => "by_owner",
            Self::Group => "by_group",
        }
    }
}

pub(crate) struct Page<R> {
    pub(crate) records: Vec<R>,
    /// `None` after the last page.
    pub(crate) next: Option<String>,
}

impl Table {
    /// Up to `limit` records of one list, newest first.
    pub(crate) async fn list<R: Record>(
        &self,
        index: Index,
        list: &str,
        limit: u8,
        cursor: Option<&str>,
    ) -> Result<Page<R>> {
        let start = cursor.map(|cursor| position(index, list, cursor)).transpose()?;
        let query = self.client().query().table_name(&self.name).index_name(index.name());
        let query = query
            .key_condition_expression(format!("{} = :list", index.name()))
            .expression_attribute_values(":list", AttributeValue::S(list.to_owned()))
            .scan_index_forward(false)
            .limit(limit.into())
            .set_exclusive_start_key(start);
        let found = Box::pin(query.send()).await.map_err(unavailable)?;
        // The indexes hold keys only, so that a record is neither stored twice nor read stale.
        // A listed item that is not its partition's main one stands for that one.
        let keys: Vec<_> =
            found.items().iter().filter_map(Key::of).map(|key| key.child(MAIN)).collect();
        let mut items = self.get_many(&keys).await?;
        let records =
            keys.iter().filter_map(|key| items.take(key).transpose()).collect::<Result<_>>()?;
        Ok(Page { records, next: found.last_evaluated_key().and_then(cursor_at) })
    }

    pub(crate) async fn list_all<R: Record>(&self, index: Index, list: &str) -> Result<Vec<R>> {
        let (mut all, mut cursor) = (Vec::new(), None);
        loop {
            let Page { records, next } = self.list(index, list, 100, cursor.as_deref()).await?;
            all.extend(records);
            cursor = next;
            if cursor.is_none() {
                return Ok(all);
            }
        }
    }
}

fn cursor_at(item: &Attributes) -> Option<String> {
    let (Key { pk, sk }, at) = (Key::of(item)?, item.get("listed_at")?.as_n().ok()?);
    Some(crypto::base64url(format!("{at} {pk} {sk}")))
}

/// The list's name is not taken from the cursor, so a forged one cannot leave its list.
fn position(index: Index, list: &str, cursor: &str) -> Result<Attributes> {
    let text = BASE64_URL_SAFE_NO_PAD.decode(cursor).ok().and_then(|it| String::from_utf8(it).ok());
    let text = text.filter(|text| text.len() < 512).unwrap_or_default();
    match text.split_whitespace().collect::<Vec<_>>()[..] {
        [at, pk, sk] if at.parse::<u64>().is_ok() => {
            let mut position = Key { pk: pk.to_owned(), sk: sk.to_owned() }.attributes();
            position.insert("listed_at".to_owned(), AttributeValue::N(at.to_owned()));
            position.insert(index.name().to_owned(), AttributeValue::S(list.to_owned()));
            Ok(position)
        }
        _ => Err(Error::bad_field("cursor", "is not one that this route gave")),
    }
}
