//! The routes that list, read and prepare.

use alloy_dyn_abi::DynSolType;
use alloy_json_abi::StateMutability;
use alloy_primitives::{Bytes, U64};
use percent_encoding::percent_decode_str;
use serde_json::{Value, json};
use url::form_urlencoded;

use super::{
    Contract, Contracts,
    interface::{Members, Method},
};
use crate::platform::{
    error::{Code, Error, Result},
    evm::{Query, Transaction, value, with_margin},
    http::{Reply, Request},
    json::{Object, Reader, extended},
};

impl Contracts {
    /// `GET /contracts/{name}`
    pub(crate) async fn describe(&self, request: &Request) -> Result<Reply> {
        let contract = self.admit(request).await?;
        let interface = contract.interface()?;
        let method = |method @ Method { abi, .. }: &Method| {
            json!({
                "name": abi.name,
                "signature": abi.signature(),
                "http": if method.only_reads() { "GET" } else { "POST" },
                "payable": abi.state_mutability == StateMutability::Payable,
                "inputs": abi.inputs,
                "outputs": abi.outputs,
            })
        };
        Ok(Reply::json(&json!({
            "chainId": contract.chain.id,
            "address": contract.address.to_string(),
            "kind": contract.kind.map(|kind| kind.name),
            "methods": interface.methods.iter().map(method).collect::<Value>(),
            "events": interface.events.iter().map(|(it, _)| it.signature()).collect::<Value>(),
        })))
    }

    /// `GET /contracts/{name}/{method}`. `from` is the caller, unless it is an argument.
    pub(crate) async fn read(&self, request: &Request) -> Result<Reply> {
        let contract = self.admit(request).await?;
        let mut given = Object::new();
        for (name, text) in form_urlencoded::parse(request.query.as_bytes()) {
            if given.insert(name.to_string(), text.into()).is_some() {
                return Err(Error::bad_field(&name, "is given more than once"));
            }
        }
        let method = method_of(contract, request, |inputs| {
            let known = |name: &String| name == "from" || inputs.names.contains(name);
            given.keys().all(known) && inputs.names.iter().all(|name| given.contains_key(name))
        })?;
        if !method.only_reads() {
            return Err(Code::MethodNotAllowed.with("this method changes state; POST prepares it"));
        }
        let Members { names, kinds } = &method.inputs;
        let sender = Reader::new(&given).optional("from", value::address);
        let from = if names.iter().any(|name| name == "from") { None } else { sender? };
        given.retain(|name, _| name != "from" || from.is_none());
        for (name, kind) in names.iter().zip(kinds) {
            if let Some(value) = given.get_mut(name) {
                *value = from_query(kind, value)
                    .ok_or_else(|| Error::bad_field(name, "must be JSON"))?;
            }
        }

        let data = method.calldata(&given.into())?;
        let output = match contract.compute(&data)? {
            Some(output) => output,
            None => {
                let call = Transaction { from, ..Transaction::raw(contract.address, data) };
                let [answer] = contract.chain.ask(&self.platform, [Query::call(&call)]).await?;
                contract.output(&answer)?
            }
        };
        let result = method.outputs.decode(&output).ok_or_else(|| match output.is_empty() {
            true => no_contract(),
            false => Code::UpstreamFailed.with("the contract's answer does not fit the ABI"),
        })?;
        Ok(Reply::json(&json!({ "result": result })))
    }

    /// `POST /contracts/{name}/{method}`
    pub(crate) async fn prepare(&self, request: &Request) -> Result<Reply> {
        let (contract, body) = (self.admit(request).await?, request.json()?);
        let fields = Reader::new(&body);
        fields.only(&["from", "args", "value", "simulate"])?;
        let args = body.get("args").cloned().unwrap_or_else(|| Object::new().into());
        let method = method_of(contract, request, |Members { names, .. }| match &args {
            Value::Object(named) => {
                named.len() == names.len() && named.keys().all(|it| names.contains(it))
            }
            listed => listed.as_array().is_some_and(|listed| listed.len() == names.len()),
        })?;
        if method.only_reads() {
            return Err(Code::MethodNotAllowed.with("this method only reads; use GET"));
        }
        let value = fields.optional("value", value::uint)?.unwrap_or_default();
        if !value.is_zero() && method.abi.state_mutability != StateMutability::Payable {
            return Err(fields.fault("value", "must be 0: the method is not payable"));
        }
        let data = method.calldata(&args)?;
        let data = contract.compute(&data)?.unwrap_or(data);
        let call = Transaction::raw(contract.address, data).paying(value);
        let call = call.from(fields.read("from", value::address)?);
        let prepared = call.to_json(contract.chain.id);
        if fields.optional("simulate", value::boolean)? == Some(false) {
            return Ok(Reply::json(&prepared));
        }

        let queries = [Query::code(call.to), Query::call(&call), Query::estimate(&call)];
        let [code, simulation, estimate] = contract.chain.ask(&self.platform, queries).await?;
        // A call to an address without code succeeds, and keeps any value.
        if code.value::<Bytes>()?.is_empty() {
            return Err(no_contract());
        }
        let result = method.outputs.decode(&contract.output(&simulation)?);
        let gas = estimate.unless_reverted::<U64>()?.ok_or_else(|| contract.revert(&estimate))?;
        let gas = with_margin(gas.to());
        if let Some(ceiling) = contract.gas_ceiling.filter(|ceiling| gas > *ceiling) {
            return Err(
                Code::AboveCeiling.with(format!("it needs {gas} gas; the ceiling is {ceiling}"))
            );
        }
        Ok(Reply::json(&extended(
            prepared,
            [("gas", Some(gas.to_string().into())), ("result", result)],
        )))
    }
}

impl Contract {
    fn compute(&self, calldata: &[u8]) -> Result<Option<Bytes>> {
        self.kind.map_or(Ok(None), |kind| kind.compute(calldata))
    }
}

fn method_of<'a>(
    contract: &'a Contract,
    request: &Request,
    fits: impl Fn(&Members) -> bool,
) -> Result<&'a Method> {
    contract
        .interface()?
        .method(&percent_decode_str(request.param("method")).decode_utf8_lossy(), fits)
}

/// A query has only text, so lists, structs and booleans come as JSON within it.
fn from_query(kind: &DynSolType, text: &Value) -> Option<Value> {
    use DynSolType::{Array, Bool, CustomStruct, FixedArray};
    match kind {
        Bool | Array(_) | FixedArray(..) | CustomStruct { .. } => {
            serde_json::from_str(text.as_str()?).ok()
        }
        _ => Some(text.clone()),
    }
}

pub(super) fn no_contract() -> Error {
    Code::EmptyReply.with("the chain has no such contract at the configured address")
}
