//! A contract's ABI, with each list of parameters as one struct, so that JSON can name its members.

use std::{collections::HashMap, path::Path};

use alloy_dyn_abi::{DynSolType, DynSolValue};
use alloy_json_abi::{Event, Function, JsonAbi, Param, StateMutability};
use alloy_primitives::{Bytes, Selector};
use serde::Deserialize;
use serde_json::Value;

use crate::platform::{
    error::{Code, Error, Result},
    evm::abi,
    text,
};

pub(super) struct Interface {
    pub(super) methods: Vec<Method>,
    pub(super) events: Vec<(Event, Members)>,
    pub(super) errors: Vec<(String, Selector, Members)>,
}

pub(super) struct Method {
    pub(super) abi: Function,
    pub(super) inputs: Members,
    pub(super) outputs: Members,
}

/// A member without a name goes by its position.
pub(super) struct Members {
    pub(super) names: Vec<String>,
    pub(super) kinds: Vec<DynSolType>,
}

impl Interface {
    /// An ABI, or a compiler's artifact that holds one.
    pub(super) fn load(file: &Path) -> Result<Self, String> {
        let bytes = std::fs::read(file).map_err(|fault| fault.to_string())?;
        let text = text::decode(&bytes).map_err(|fault| fault.to_string())?;
        let json: Value = serde_json::from_str(&text).map_err(|fault| fault.to_string())?;
        let abi = JsonAbi::deserialize(json.get("abi").unwrap_or(&json));
        Self::new(abi.map_err(|fault| format!("is no ABI: {fault}"))?)
    }

    /// Lines of Solidity: `function …`, `event …`, `error …`, and `struct Name { … }` ahead of its use.
    pub(super) fn parse<'a>(lines: impl Iterator<Item = &'a str>) -> Result<Self, String> {
        let (mut abi, mut structs) = (JsonAbi::new(), HashMap::new());
        for line in lines {
            let unreadable = |_| format!("cannot read {}", text::quoted(line));
            let Some((name, members)) =
                line.strip_prefix("struct ").and_then(|it| it.split_once('{'))
            else {
                let item = JsonAbi::parse([line]).map_err(unreadable)?;
                abi = abi.into_items().chain(item.into_items()).collect();
                continue;
            };
            let members = members.trim_end_matches([' ', ';', '}']).replace(';', ",");
            let mut members = Function::parse(&format!("f({members})")).map_err(unreadable)?.inputs;
            members.iter_mut().for_each(|it| expand(&mut it.ty, &mut it.components, &structs));
            structs.insert(name.trim().to_owned(), members);
        }
        let functions = abi.functions.values_mut().flatten();
        let params = functions.flat_map(|it| it.inputs.iter_mut().chain(&mut it.outputs));
        let params = params.chain(abi.errors.values_mut().flatten().flat_map(|it| &mut it.inputs));
        params.for_each(|it| expand(&mut it.ty, &mut it.components, &structs));
        let params = abi.events.values_mut().flatten().flat_map(|it| &mut it.inputs);
        params.for_each(|it| expand(&mut it.ty, &mut it.components, &structs));
        Self::new(abi)
    }

    fn new(abi: JsonAbi) -> Result<Self, String> {
        let method = |abi: &Function| {
            let (inputs, outputs) = (Members::of(&abi.inputs)?, Members::of(&abi.outputs)?);
            Ok(Method { abi: abi.clone(), inputs, outputs })
        };
        let event = |event: &Event| {
            let params = event.inputs.iter().map(|it| (&it.name, &it.ty, &it.components));
            Ok((event.clone(), Members::new(params)?))
        };
        let errors =
            abi.errors().map(|it| Ok((it.name.clone(), it.selector(), Members::of(&it.inputs)?)));
        let interface = Self {
            methods: abi.functions().map(method).collect::<Result<_, String>>()?,
            events: abi
                .events()
                .filter(|it| !it.anonymous)
                .map(event)
                .collect::<Result<_, String>>()?,
            errors: errors.collect::<Result<_, String>>()?,
        };
        let is_empty = interface.methods.is_empty() && interface.events.is_empty();
        if is_empty { Err("has no function and no event".to_owned()) } else { Ok(interface) }
    }

    /// `name` may be a whole signature. Otherwise `fits` chooses among overloads.
    pub(super) fn method(&self, name: &str, fits: impl Fn(&Members) -> bool) -> Result<&Method> {
        let named: Vec<_> = self.methods.iter().filter(|it| it.is_called(name)).collect();
        let fitting: Vec<_> =
            named.iter().filter(|it| named.len() == 1 || fits(&it.inputs)).collect();
        match (&named[..], &fitting[..]) {
            (_, [method]) => Ok(method),
            ([], _) => Err(Code::UnknownMethod
                .with(format!("the contract has no method {}", text::quoted(name)))),
            _ => {
                let choices = text::choices(named.iter().map(|it| it.abi.signature()));
                Err(Error::bad_field("method", format!("is overloaded; name one of {choices}")))
            }
        }
    }
}

impl Method {
    pub(super) fn is_called(&self, name: &str) -> bool {
        self.abi.name == name || (name.ends_with(')') && self.abi.signature() == name)
    }

    pub(super) fn only_reads(&self) -> bool {
        matches!(self.abi.state_mutability, StateMutability::View | StateMutability::Pure)
    }

    /// `args` is an object or a list.
    pub(super) fn calldata(&self, args: &Value) -> Result<Bytes> {
        let args = abi::from_json(&self.inputs.as_struct(), args, "args")?;
        let args = DynSolValue::Tuple(args.as_fixed_seq().unwrap_or_default().to_vec());
        Ok([self.abi.selector().to_vec(), args.abi_encode_params()].concat().into())
    }
}

impl Members {
    fn of(params: &[Param]) -> Result<Self, String> {
        Self::new(params.iter().map(|it| (&it.name, &it.ty, &it.components)))
    }

    fn new<'a>(
        params: impl Iterator<Item = (&'a String, &'a String, &'a Vec<Param>)>,
    ) -> Result<Self, String> {
        let mut members = Self { names: Vec::new(), kinds: Vec::new() };
        for (position, (name, kind, components)) in params.enumerate() {
            let is_usable = !name.is_empty() && !members.names.contains(name);
            members.names.push(if is_usable { name.clone() } else { position.to_string() });
            members.kinds.push(resolve(kind, components)?);
        }
        Ok(members)
    }

    fn as_struct(&self) -> DynSolType {
        let (prop_names, tuple) = (self.names.clone(), self.kinds.clone());
        DynSolType::CustomStruct { name: String::new(), prop_names, tuple }
    }

    pub(super) fn decode(&self, data: &[u8]) -> Option<Value> {
        let values = decode_all(self.kinds.clone(), data)?;
        Some(self.names.iter().zip(values.iter().map(abi::to_json)).collect())
    }
}

pub(super) fn decode_all(kinds: Vec<DynSolType>, data: &[u8]) -> Option<Vec<DynSolValue>> {
    if kinds.is_empty() {
        return Some(Vec::new());
    }
    DynSolType::Tuple(kinds).abi_decode_params(data).ok()?.as_fixed_seq().map(<[_]>::to_vec)
}

fn expand(kind: &mut String, components: &mut Vec<Param>, structs: &HashMap<String, Vec<Param>>) {
    let stem = kind.find('[').unwrap_or(kind.len());
    if let Some(members) = kind.get(..stem).and_then(|stem| structs.get(stem)) {
        components.clone_from(members);
        kind.replace_range(..stem, "tuple");
    }
}

fn resolve(kind: &str, components: &[Param]) -> Result<DynSolType, String> {
    let unknown = || format!("{} is no type", text::quoted(kind));
    match kind.strip_suffix(']').and_then(|kind| kind.rsplit_once('[')) {
        Some((item, "")) => Ok(DynSolType::Array(Box::new(resolve(item, components)?))),
        Some((item, length)) => {
            let length =
                length.parse().ok().filter(|it| (1..=1000).contains(it)).ok_or_else(unknown)?;
            Ok(DynSolType::FixedArray(Box::new(resolve(item, components)?), length))
        }
        None if kind == "tuple" && !components.is_empty() => {
            Ok(Members::of(components)?.as_struct())
        }
        None => DynSolType::parse(kind).map_err(|_| unknown()),
    }
}
