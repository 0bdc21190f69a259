//! Uploads a tree, and only then makes it a round.

use alloy_primitives::B256;
use futures_util::future::try_join_all;
use serde_json::Value;

use super::{
    Rounds, Tree,
    records::{Part, Round, Upload},
};
use crate::platform::{
    clock::Time,
    error::{Code, Error, Result},
    table::Write,
};

/// How many parts are sent at once, and so how many an interruption can make us send again.
const STRIDE: usize = 32;

pub struct Publication<'a> {
    /// The name of a `[merkle]` section.
    pub distributor: &'a str,
    pub tree: &'a Tree,
    /// By default the next one, or the latest again if that has this very tree.
    pub round: Option<u64>,
    pub ipfs_cid: B256,
}

impl Rounds {
    /// `progress` is told how many parts are stored, and how many there are.
    pub(crate) async fn publish(
        &self,
        publication: Publication<'_>,
        progress: impl FnMut(usize, usize),
    ) -> Result<Value> {
        let Publication { distributor: name, tree, round, ipfs_cid } = publication;
        let (distributor, table, root) =
            (self.distributor(name)?, &self.platform.table, tree.root());
        let latest = table.get::<Round>(&Round::key(name, None)).await?;
        let last = latest.as_ref().map(|it| it.number);
        let next = latest
            .map_or(1, |it| if it.root == root { it.number } else { it.number.saturating_add(1) });
        let number = round.unwrap_or(next);
        match table.get::<Round>(&Round::key(name, Some(number))).await? {
            Some(published) if published.root == root => {
                return Ok(distributor.describe(&published));
            }
            _ if Some(number) <= last => {
                return Err(Error::bad_field(
                    "round",
                    format!("must be above {}", last.unwrap_or_default()),
                ));
            }
            _ => {}
        }
        let total =
            tree.total().ok_or_else(|| Error::bad_field("amount", "adds up to over 256 bits"))?;
        self.upload(tree, progress).await?;

        let round = Round {
            number,
            root,
            entries: tree.entries().len(),
            total,
            ipfs_cid,
            published_at: Time::now(),
        };
        let advance = Write::put(Round::key(name, None), &round);
        let advance =
            advance.only_if("attribute_not_exists(pk) OR #number < :number").with("number", number);
        if !table
            .commit([advance, Write::create(Round::key(name, Some(number)), &round)])
            .await?
            .is_done()
        {
            return Err(Code::Busy.with("another round was published meanwhile; run this again"));
        }
        Ok(distributor.describe(&round))
    }

    async fn upload(&self, tree: &Tree, mut progress: impl FnMut(usize, usize)) -> Result<()> {
        let (table, key, parts) =
            (&self.platform.table, Upload::key(tree.root()), Part::all_of(tree)?);
        let mut stored = table.get::<Upload>(&key).await?.map_or(0, |upload| upload.parts);
        progress(stored, parts.len());
        for stride in parts.get(stored..).unwrap_or_default().chunks(STRIDE) {
            try_join_all(stride.iter().map(|(key, part)| table.apply([part.put(key)]))).await?;
            stored += stride.len();
            table.apply([Write::put(key.clone(), &Upload { parts: stored })]).await?;
            progress(stored, parts.len());
        }
        Ok(())
    }
}
