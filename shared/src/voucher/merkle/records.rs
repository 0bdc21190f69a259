//! A tree in the table.
//!
//! A proof for every entry would take eight times the space. So the entries are stored in buckets
//! by account, the tree in tiles of 128 nodes from every seventh level, and a proof is put together
//! from one tile of each such level.

use alloy_primitives::{Address, B256, U256};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::tree::{Entry, Levels, Tree};
use crate::platform::{
    clock::Time,
    crypto,
    error::{Error, Result},
    table::{Key, Write, record},
};

const TILE_HEIGHT: usize = 7;
const TILE_WIDTH: usize = 1 << TILE_HEIGHT;
const ENTRIES_PER_BUCKET: usize = 64;

/// All of an account's entries, with their proofs, must fit one answer.
const MOST_ENTRIES_PER_ACCOUNT: usize = 1000;

/// Account, amount, index, and the position of the leaf.
const ROW_SIZE: usize = 20 + 32 + 4 + 4;

/// A published round. It is written last, so a tree that it names is whole.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Round {
    pub(super) number: u64,
    pub(super) root: B256,
    pub(super) entries: usize,
    pub(super) total: U256,
    pub(super) ipfs_cid: B256,
    pub(super) published_at: Time,
}

record!(Round, stored_round);

/// How many parts of a tree are stored, so that an interrupted upload can go on.
#[derive(Serialize, Deserialize)]
pub(super) struct Upload {
    pub(super) parts: usize,
}

record!(Upload, stored_upload);

/// A bucket or a tile. Its key holds the root, so writing it again changes nothing.
#[derive(Serialize, Deserialize)]
pub(super) struct Part {
    data: ByteBuf,
}

record!(Part, stored_merkle_part);

pub(super) struct Row {
    pub(super) entry: Entry,
    pub(super) index: usize,
    pub(super) position: usize,
}

impl Round {
    /// Without a number, the latest.
    pub(super) fn key(distributor: &str, number: Option<u64>) -> Key {
        let latest = Key::new("round", distributor);
        number.map_or_else(|| latest.clone(), |number| latest.child(number))
    }

    pub(super) fn bucket_of(&self, account: Address) -> Key {
        part_key(self.root, "bucket", bucket_of(self.root, self.entries, account))
    }

    /// The tiles on the way from a leaf to the root, each with the position within it.
    pub(super) fn tiles_above(&self, position: usize) -> Vec<(Key, usize)> {
        let heights = (0..).step_by(TILE_HEIGHT).take_while(|height| self.entries > 1 << height);
        let tile = |height| {
            let node = position >> height;
            (part_key(self.root, &format!("tile{height}"), node / TILE_WIDTH), node % TILE_WIDTH)
        };
        heights.map(tile).collect()
    }
}

impl Upload {
    pub(super) fn key(root: B256) -> Key {
        Key::new("merkle", root)
    }
}

impl Part {
    /// Every part of the tree, always in the same order.
    pub(super) fn all_of(tree: &Tree) -> Result<Vec<(Key, Self)>> {
        let (root, count) = (tree.root(), tree.entries.len());
        let mut accounts: Vec<_> = tree.entries.iter().map(|entry| entry.account).collect();
        accounts.sort_unstable();
        if let Some([account, ..]) =
            accounts.chunk_by(Address::eq).find(|it| it.len() > MOST_ENTRIES_PER_ACCOUNT)
        {
            return Err(Error::bad_field(
                "account",
                format!("{account} has over {MOST_ENTRIES_PER_ACCOUNT} entries"),
            ));
        }
        let mut buckets = vec![Vec::new(); count.div_ceil(ENTRIES_PER_BUCKET)];
        for ((index, entry), &position) in (0u32..).zip(&tree.entries).zip(&tree.positions) {
            let position = u32::try_from(position).map_err(Error::internal)?;
            let row = [
                entry.account.as_slice(),
                &entry.amount.to_be_bytes::<32>(),
                &index.to_be_bytes(),
                &position.to_be_bytes(),
            ]
            .concat();
            if let Some(bucket) = buckets.get_mut(bucket_of(root, count, entry.account)) {
                bucket.extend(row);
            }
        }
        let part = |kind: &str, number, data: Vec<u8>| {
            (part_key(root, kind, number), Self { data: data.into() })
        };
        let mut parts: Vec<_> =
            buckets.into_iter().enumerate().map(|(at, rows)| part("bucket", at, rows)).collect();
        for (height, level) in tree.levels.0.iter().enumerate().step_by(TILE_HEIGHT) {
            let tiles = level
                .chunks(TILE_WIDTH)
                .map(|nodes| nodes.iter().flat_map(|node| node.0).collect());
            parts.extend(
                tiles.enumerate().map(|(at, nodes)| part(&format!("tile{height}"), at, nodes)),
            );
        }
        Ok(parts)
    }

    pub(super) fn put(&self, key: &Key) -> Write {
        Write::put(key.clone(), self)
    }

    pub(super) fn rows(&self) -> impl Iterator<Item = Row> {
        self.data.as_chunks::<ROW_SIZE>().0.iter().filter_map(|row| {
            let (account, rest) = row.split_first_chunk::<20>()?;
            let (amount, rest) = rest.split_first_chunk::<32>()?;
            let (&[index, position], _) = rest.as_chunks::<4>() else { return None };
            let entry = Entry { account: account.into(), amount: U256::from_be_bytes(*amount) };
            let number = |bytes| u32::from_be_bytes(bytes) as usize;
            Some(Row { entry, index: number(index), position: number(position) })
        })
    }

    pub(super) fn levels(&self) -> Levels {
        Levels::above(self.data.as_chunks::<32>().0.iter().map(B256::from).collect())
    }
}

fn part_key(root: B256, kind: &str, number: usize) -> Key {
    Key::new("merkle", format!("{root}#{kind}#{number}"))
}

/// Hashed with the root, so that vanity addresses cannot crowd one bucket.
fn bucket_of(root: B256, entries: usize, account: Address) -> usize {
    let hash = crypto::sha256(&[root.as_slice(), account.as_slice()].concat());
    let number = hash.as_ref().first_chunk().copied().map_or(0, u32::from_be_bytes);
    number as usize % entries.div_ceil(ENTRIES_PER_BUCKET).max(1)
}
