//! The public routes of Merkle rounds. A proof is of use only to its account, so they need no key.

use std::collections::HashMap;

use alloy_primitives::{B256, U256};
use serde_json::json;

use super::{
    Rounds, claimCall,
    records::{Part, Round, Row},
    tree::{Levels, parent},
};
use crate::platform::{
    error::{Code, Error, Result},
    evm::{Transaction, value},
    http::{Reply, Request},
    table::Key,
};

impl Rounds {
    /// `GET /merkle/{name}`
    pub(crate) async fn round(&self, request: &Request) -> Result<Reply> {
        let distributor = self.distributor(request.param("name"))?;
        Ok(Reply::json(&distributor.describe(&self.round_in(request).await?)))
    }

    /// `GET /merkle/{name}/{account}`: each of the account's entries, or none.
    pub(crate) async fn proofs(&self, request: &Request) -> Result<Reply> {
        let distributor = self.distributor(request.param("name"))?;
        let account = value::parse_address(request.param("account"));
        let account = account.map_err(|fault| Error::bad_field("account", fault))?;
        let round = self.round_in(request).await?;
        let bucket = self
            .platform
            .table
            .get::<Part>(&round.bucket_of(account))
            .await?
            .ok_or_else(damaged)?;
        let rows: Vec<_> = bucket.rows().filter(|row| row.entry.account == account).collect();
        let tiles = self.tiles(&round, &rows).await?;

        let claims = rows.iter().map(|&Row { entry, index, position }| {
            let mut proof = Vec::<B256>::new();
            for (key, position) in round.tiles_above(position) {
                proof.extend(tiles.get(&key).ok_or_else(damaged)?.proof(position));
            }
            if proof.iter().copied().fold(entry.leaf(index), parent) != round.root {
                return Err(damaged());
            }
            let call = claimCall::from((U256::from(index), account, entry.amount, proof));
            let transaction = Transaction::new(distributor.contract, &call).to_json(distributor.chain_id);
            Ok(json!({ "index": index, "amount": entry.amount.to_string(), "proof": call.proof, "transaction": transaction }))
        });
        let claims = claims.collect::<Result<Vec<_>>>()?;
        Ok(Reply::json(
            &json!({ "round": round.number, "root": round.root, "account": account.to_string(), "claims": claims }),
        ))
    }

    async fn round_in(&self, request: &Request) -> Result<Round> {
        let number = request.query("round")?.map(|text| text.parse()).transpose();
        let number = number.map_err(|_| Error::bad_field("round", "must be a number"))?;
        let round = self.platform.table.get(&Round::key(request.param("name"), number)).await?;
        round.ok_or_else(|| Code::NotFound.with("no such round has been published"))
    }

    async fn tiles(&self, round: &Round, rows: &[Row]) -> Result<HashMap<Key, Levels>> {
        let keys: Vec<_> = rows
            .iter()
            .flat_map(|row| round.tiles_above(row.position))
            .map(|(key, _)| key)
            .collect();
        let mut items = self.platform.table.get_many(&keys).await?;
        let mut tiles = HashMap::new();
        for key in keys {
            tiles.extend(items.take::<Part>(&key)?.map(|tile| (key, tile.levels())));
        }
        Ok(tiles)
    }
}

fn damaged() -> Error {
    Error::internal("a part of a published Merkle tree is missing or altered")
}
