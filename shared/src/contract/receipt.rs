//! `GET /contracts/{name}/receipts/{hash}`: what a transaction did.

use alloy_dyn_abi::DynSolType;
use alloy_json_abi::Event;
use alloy_primitives::B256;
use serde_json::{Value, json};

use super::{
    Contracts,
    interface::{Members, decode_all},
};
use crate::platform::{
    error::{Code, Error, Result},
    evm::{Log, Query, Receipt, abi},
    http::{Reply, Request},
    json::Object,
};

impl Contracts {
    /// Only the contract's own logs are read: any other could emit the same event.
    pub(crate) async fn receipt(&self, request: &Request) -> Result<Reply> {
        let contract = self.admit(request).await?;
        let hash = request.param("hash").parse::<B256>();
        let hash = hash.map_err(|_| Error::bad_field("hash", "must be 0x and 64 hex digits"))?;
        let [answer] = contract.chain.ask(&self.platform, [Query::receipt(hash)]).await?;
        let receipt = answer.value::<Option<Receipt>>()?;
        let receipt = receipt
            .ok_or_else(|| Code::NotFound.with("the transaction is unknown, or not mined yet"))?;
        let known = &contract.interface()?.events;
        let events = receipt.logs.iter().filter(|log| log.address == contract.address).map(|log| {
            let decoded = known.iter().find_map(|(event, members)| decode(event, members, log));
            decoded
                .unwrap_or_else(|| json!({ "name": null, "topics": log.topics, "data": log.data }))
        });
        Ok(Reply::json(&json!({
            "hash": hash,
            "status": if receipt.succeeded() { "success" } else { "reverted" },
            "block": receipt.block_number.to::<u64>(),
            "events": events.collect::<Value>(),
        })))
    }
}

fn decode(event: &Event, members: &Members, log: &Log) -> Option<Value> {
    let (_, topics) = log.topics.split_first().filter(|(first, _)| **first == event.selector())?;
    let params = || event.inputs.iter().map(|it| it.indexed).zip(&members.kinds);
    let in_data = params().filter(|(indexed, _)| !indexed).map(|(_, kind)| kind.clone());
    let (mut topics, mut data) =
        (topics.iter(), decode_all(in_data.collect(), &log.data)?.into_iter());
    let values = params().map(|(indexed, kind)| match indexed {
        false => data.next().map(|value| abi::to_json(&value)),
        // Of an indexed string, list or struct, a log holds only the hash.
        true if kind.is_dynamic()
            || matches!(kind, DynSolType::FixedArray(..) | DynSolType::CustomStruct { .. }) =>
        {
            Some(json!(topics.next()?))
        }
        true => kind.abi_decode(topics.next()?.as_slice()).ok().map(|value| abi::to_json(&value)),
    });
    let args = members.names.iter().zip(values).map(|(name, value)| Some((name.clone(), value?)));
    let args = args.collect::<Option<Object>>()?;
    topics.next().is_none().then(|| json!({ "name": event.name, "args": args }))
}
