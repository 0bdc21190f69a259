//! A contract's subgraph: rep3's own queries, the operator's, and with an API key any at all.

use serde_json::{Value, json};
use url::form_urlencoded;

use super::{Contract, Contracts};
use crate::platform::{
    error::{Code, Error, Result},
    http::{Reply, Request},
    json::{Object, Reader},
    text,
};

const PAGE: usize = 100;
const MEMBERSHIP: &str =
    "id tokenID claimer level category metadataUri contractAddress { id name symbol }";

impl Contracts {
    /// `GET /contracts/{name}/subgraph/{query}`
    pub(crate) async fn named_query(&self, request: &Request) -> Result<Reply> {
        let (contract, name) = (self.admit(request).await?, request.param("query"));
        let is_rep3 = contract.kind.is_some_and(|kind| kind.name.starts_with("rep3"));
        // A subgraph keeps addresses and hashes in lower case.
        let key = |name| request.required_query(name).map(|text| text.to_ascii_lowercase());
        let answer = match (contract.queries.get(name), name) {
            (Some(query), _) => {
                let variables = form_urlencoded::parse(request.query.as_bytes());
                json!({ "data": self.ask(contract, query, variables.collect()).await? })
            }
            (None, "community") if is_rep3 => {
                let query = "query($key: String) { found: daos(where: { txHash: $key }) { id name symbol txHash } }";
                json!({ "community": self.find_one(contract, query, key("hash")?).await? })
            }
            (None, "membership") if is_rep3 => {
                let query = format!(
                    "query($key: ID) {{ found: membershipNFTs(where: {{ id: $key }}) {{ {MEMBERSHIP} }} }}"
                );
                json!({ "membership": self.find_one(contract, &query, key("hash")?).await? })
            }
            (None, "memberships") if is_rep3 => {
                self.memberships(contract, key("claimer")?, request.query("cursor")?).await?
            }
            _ => {
                return Err(
                    Code::UnknownMethod.with(format!("no query is named {}", text::quoted(name)))
                );
            }
        };
        Ok(Reply::json(&answer))
    }

    /// `POST /contracts/{name}/subgraph`. It always takes a key, since a query can cost any amount.
    pub(crate) async fn custom_query(&self, request: &Request) -> Result<Reply> {
        let contract = self.admit(request).await?;
        if !contract.require_api_key {
            self.check_api_key(request).await?;
        }
        let body = request.json()?;
        let variables = body.get("variables").cloned().unwrap_or_else(|| Object::new().into());
        let data = self.ask(contract, Reader::new(&body).text("query")?, variables).await?;
        Ok(Reply::json(&json!({ "data": data })))
    }

    async fn memberships(
        &self,
        contract: &Contract,
        claimer: String,
        after: Option<String>,
    ) -> Result<Value> {
        let query = format!(
            "query($claimer: String, $community: String, $after: ID) {{ found: membershipNFTs(first: {PAGE}, \
             orderBy: id, where: {{ claimer: $claimer, contractAddress: $community, id_gt: $after }}) {{ {MEMBERSHIP} }} }}"
        );
        let community = format!("{:#x}", contract.address);
        let variables = json!({ "claimer": claimer, "community": community, "after": after.unwrap_or_default() });
        let found = self.find(contract, &query, variables).await?;
        let next = found.get(PAGE - 1).and_then(|last| last.get("id"));
        Ok(json!({ "memberships": found, "next": next }))
    }

    async fn find_one(&self, contract: &Contract, query: &str, key: String) -> Result<Value> {
        let found = self.find(contract, query, json!({ "key": key })).await?.into_iter().next();
        found.ok_or_else(|| {
            Code::NotFound.with("the subgraph has nothing for this transaction, or not yet")
        })
    }

    async fn find(&self, contract: &Contract, query: &str, variables: Value) -> Result<Vec<Value>> {
        let found = self
            .ask(contract, query, variables)
            .await?
            .get("found")
            .and_then(Value::as_array)
            .cloned();
        found.ok_or_else(|| Code::EmptyReply.with("the subgraph gave no list"))
    }

    async fn ask(&self, contract: &Contract, query: &str, variables: Value) -> Result<Value> {
        let none = || -> Error { Code::NotFound.with("the contract has no `subgraph`") };
        contract.subgraph.as_ref().ok_or_else(none)?.graphql(&self.platform, query, variables).await
    }
}
