//! Reads Sui through GraphQL. Values are taken as BCS, whose form does not change as the JSON has.

use base64::{Engine, prelude::BASE64_STANDARD};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::{
    Live,
    ids::{CoinType, Id},
};
use crate::platform::{
    error::{Code, Error, Result},
    json::extended,
};

/// Of 50 items each.
const MOST_PAGES: usize = 10;

const CONTENTS: &str =
    "query($id: SuiAddress!) { object(address: $id) { asMoveObject { contents { bcs } } } }";

const FIELDS: &str = "query($id: SuiAddress!, $after: String) { address(address: $id) { \
    page: dynamicFields(first: 50, after: $after) { pageInfo { hasNextPage endCursor } nodes { \
    name { bcs type { repr } } value { ... on MoveValue { bcs } ... on MoveObject { contents { bcs } } } } } } }";

const COINS: &str = "query($id: SuiAddress!, $type: String, $after: String) { address(address: $id) { \
    page: objects(first: 50, after: $after, filter: { type: $type }) { pageInfo { hasNextPage endCursor } \
    nodes { address version digest contents { bcs } } } } }";

const SHARED: &str = "query($keys: [ObjectKey!]!) { epoch { referenceGasPrice } \
    multiGetObjects(keys: $keys) { owner { ... on Shared { initialSharedVersion } } } }";

/// An id as BCS has it.
pub(super) type RawId = [u8; 32];

pub(super) struct Coin {
    pub(super) id: Id,
    pub(super) version: u64,
    pub(super) digest: String,
    pub(super) balance: u64,
}

impl Live<'_> {
    pub(super) async fn contents<T: DeserializeOwned>(self, id: Id) -> Result<T> {
        let data = self.ask(CONTENTS, json!({ "id": id })).await?;
        decode(data.pointer("/object/asMoveObject/contents/bcs").ok_or_else(|| absent(id))?)
    }

    /// A bag's or a table's entries, by coin type.
    pub(super) async fn entries<T: DeserializeOwned>(
        self,
        (id, size): (RawId, u64),
    ) -> Result<Vec<(CoinType, T)>> {
        let fields = self.all_pages(FIELDS, json!({ "id": Id(id.into()) })).await?;
        if fields.len() as u64 != size {
            let detail = format!("Sui listed {} of a table's {size} entries", fields.len());
            return Err(Code::IncompleteReply.with(detail));
        }
        let mut entries = Vec::new();
        for field in &fields {
            let name: String = decode(at(field, "/name/bcs")?)?;
            let value =
                decode(at(field, "/value/contents/bcs").or_else(|_| at(field, "/value/bcs"))?)?;
            entries.push((format!("0x{name}").parse().map_err(|_| malformed())?, value));
        }
        Ok(entries)
    }

    pub(super) async fn has_field(self, id: Id, key_type: &str) -> Result<bool> {
        let fields = self.all_pages(FIELDS, json!({ "id": id })).await?;
        let mut types =
            fields.iter().filter_map(|field| field.pointer("/name/type/repr")?.as_str());
        Ok(types.any(|name| name.ends_with(key_type)))
    }

    /// Largest first. Anyone can send a wallet dust, so a list with no end is no error here.
    pub(super) async fn coins(self, owner: Id, kind: &CoinType) -> Result<Vec<Coin>> {
        let variables = json!({ "id": owner, "type": format!("0x2::coin::Coin<{kind}>") });
        let coin = |node: &Value| {
            let (id, balance): (RawId, u64) = decode(at(node, "/contents/bcs")?)?;
            let (version, digest) = (at(node, "/version")?.as_u64(), at(node, "/digest")?.as_str());
            let (version, digest) = version.zip(digest).ok_or_else(malformed)?;
            Ok(Coin { id: Id(id.into()), version, digest: digest.to_owned(), balance })
        };
        let mut coins = self
            .first_pages(COINS, variables)
            .await?
            .0
            .iter()
            .map(coin)
            .collect::<Result<Vec<_>>>()?;
        coins.sort_by_key(|coin| std::cmp::Reverse(coin.balance));
        Ok(coins)
    }

    /// The price of gas, and the version at which each object was shared.
    pub(super) async fn shared(self, ids: &[Id]) -> Result<(u64, Vec<(Id, u64)>)> {
        let keys: Value = ids.iter().map(|id| json!({ "address": id })).collect();
        let data = self.ask(SHARED, json!({ "keys": keys })).await?;
        let versions = ids.iter().enumerate().map(|(index, &id)| {
            let version =
                data.pointer(&format!("/multiGetObjects/{index}/owner/initialSharedVersion"));
            Ok((id, version.and_then(Value::as_u64).ok_or_else(|| absent(id))?))
        });
        let price = at(&data, "/epoch/referenceGasPrice")?.as_str().and_then(|it| it.parse().ok());
        Ok((price.ok_or_else(malformed)?, versions.collect::<Result<_>>()?))
    }

    async fn all_pages(self, query: &str, variables: Value) -> Result<Vec<Value>> {
        let (nodes, are_all) = self.first_pages(query, variables).await?;
        let endless =
            || Code::IncompleteReply.with(format!("Sui's list goes on past {MOST_PAGES} pages"));
        are_all.then_some(nodes).ok_or_else(endless)
    }

    /// The nodes, and whether there are no more.
    async fn first_pages(self, query: &str, variables: Value) -> Result<(Vec<Value>, bool)> {
        let (mut nodes, mut after) = (Vec::new(), None);
        for _ in 0..MOST_PAGES {
            let variables = extended(variables.clone(), [("after", after)]);
            let data = self.ask(query, variables).await?;
            let page = at(&data, "/address/page")?;
            nodes.extend_from_slice(at(page, "/nodes")?.as_array().ok_or_else(malformed)?);
            if at(page, "/pageInfo/hasNextPage")? == false {
                return Ok((nodes, true));
            }
            after = Some(at(page, "/pageInfo/endCursor")?.clone());
        }
        Ok((nodes, false))
    }

    async fn ask(self, query: &str, variables: Value) -> Result<Value> {
        self.settings.graphql_url.graphql(self.platform, query, variables).await
    }
}

fn at<'a>(json: &'a Value, path: &str) -> Result<&'a Value> {
    let found = json.pointer(path).filter(|value| !value.is_null());
    found.ok_or_else(|| Code::EmptyReply.with(format!("Sui's answer has no `{path}`")))
}

fn decode<T: DeserializeOwned>(base64: &Value) -> Result<T> {
    let bytes = base64.as_str().and_then(|text| BASE64_STANDARD.decode(text).ok());
    bytes.and_then(|bytes| bcs::from_bytes(&bytes).ok()).ok_or_else(malformed)
}

fn absent(Id(id): Id) -> Error {
    Code::EmptyReply.with(format!("Sui has no shared object {id}; check the configuration"))
}

pub(super) fn malformed() -> Error {
    Code::UpstreamFailed.with("an object on Sui does not have the layout that we know")
}
