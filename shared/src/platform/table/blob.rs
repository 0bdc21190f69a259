//! Bytes too long for one item, which holds 400 KB.

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::{Key, Table, Write, record};
use crate::platform::error::Result;

pub(crate) const PART_SIZE: usize = 350 * 1024;

#[derive(Serialize, Deserialize)]
struct Part {
    body: ByteBuf,
}

record!(Part, stored_part);

/// The writes that store the bytes in further items of the partition of `key`.
pub(crate) fn writes(key: &Key, bytes: &[u8]) -> Vec<Write> {
    let parts = keys(key, bytes.len()).into_iter().zip(bytes.chunks(PART_SIZE));
    parts.map(|(key, body)| Write::put(key, &Part { body: body.to_vec().into() })).collect()
}

/// `None` if a part has expired.
pub(crate) async fn read(table: &Table, key: &Key, size: usize) -> Result<Option<Vec<u8>>> {
    let keys = keys(key, size);
    let mut items = table.get_many(&keys).await?;
    let mut bytes = Vec::with_capacity(size);
    for key in &keys {
        let Some(Part { body }) = items.take(key)? else { return Ok(None) };
        bytes.extend_from_slice(&body);
    }
    Ok(Some(bytes))
}

fn keys(key: &Key, size: usize) -> Vec<Key> {
    (1..=size.div_ceil(PART_SIZE)).map(|number| key.child(format!("part#{number}"))).collect()
}
