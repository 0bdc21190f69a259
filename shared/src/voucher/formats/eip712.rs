//! Any EIP-712 struct, for a contract that has no format of its own.

use std::sync::Arc;

use alloy_dyn_abi::{DynSolType, DynSolValue, Eip712Domain, Eip712Types, Resolver, Specifier};
use alloy_json_abi::Function;
use alloy_primitives::{Address, B256, Bytes, U256, keccak256};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::require;
use crate::{
    platform::{
        error::{Error, Result},
        evm::{Transaction, abi, value},
        json::{Object, Reader},
        text,
    },
    voucher::{
        field::{Field, Fields, Origin},
        format::{Format, Holder, Lookup, Redemption, Rule, Voucher},
    },
};

/// `[campaigns.NAME.eip712]`
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Eip712Settings {
    /// `chainId` and `verifyingContract` are added, unless they are set to `false`.
    domain: Object,
    primary_type: String,
    types: Eip712Types,
    /// A Solidity signature. Its parameters are named after fields, or `voucher` or `signature`.
    call: Option<String>,
    // Each of these names the field that plays that part.
    wallet: Option<String>,
    quantity: Option<String>,
    value: Option<String>,
    expiry: Option<String>,
    nonce: Option<String>,
    uid: Option<String>,
}

/// All that it takes to rebuild the format. A voucher's record keeps a copy.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Definition {
    contract: Address,
    settings: Eip712Settings,
}

struct Shape {
    definition: Definition,
    domain: Eip712Domain,
    resolver: Resolver,
    kind: DynSolType,
    call: Option<Function>,
}

struct Message {
    shape: Arc<Shape>,
    fields: Fields,
    digest: B256,
}

impl Definition {
    pub(crate) fn for_campaign(
        mut settings: Eip712Settings,
        chain_id: u64,
        contract: Address,
    ) -> Self {
        settings.domain.entry("chainId").or_insert(chain_id.into());
        settings.domain.entry("verifyingContract").or_insert(contract.to_string().into());
        settings.domain.retain(|_, value| *value != false);
        Self { contract, settings }
    }

    /// From the JSON that wallets take for `eth_signTypedData_v4`. Also returns its message.
    pub(crate) fn of_typed_data(data: &Object) -> Result<(Self, Object)> {
        let json = Reader::new(data);
        let object =
            |name| json.read(name, |it| it.as_object().cloned().ok_or("must be an object"));
        let settings = json!({ "domain": object("domain")?, "primary_type": json.text("primaryType")?, "types": object("types")? });
        let settings = Eip712Settings::deserialize(settings)
            .map_err(|error| Error::bad_field("types", error))?;
        Ok((Self { contract: Address::ZERO, settings }, object("message")?))
    }

    pub(super) fn format(&self) -> Result<Format> {
        let Eip712Settings { domain, primary_type, types, call, .. } = &self.settings;
        let resolver = Resolver::from(types);
        let kind =
            resolver.resolve(primary_type).map_err(|error| Error::bad_field("types", error))?;
        let DynSolType::CustomStruct { prop_names, tuple, .. } = &kind else {
            return Err(Error::bad_field("primary_type", "must name one of `types`"));
        };
        let given = |(name, kind): (&String, &DynSolType)| Field {
            name: name.clone(),
            kind: Some(kind.clone()),
            origin: Origin::Given,
        };
        let mut fields: Vec<_> = prop_names.iter().zip(tuple).map(given).collect();
        self.cast(&mut fields)?;
        let call = call.as_deref().map(Function::parse).transpose();
        let call = call.map_err(|_| Error::bad_field("call", "must be a function's signature"))?;
        let shape = Arc::new(Shape {
            definition: self.clone(),
            domain: read_domain(domain)?,
            resolver,
            kind,
            call,
        });

        let samples = fields.iter().map(|field| (field.name.clone(), field.sample())).collect();
        let rehearsal = shape.transaction(&samples, &Bytes::from([27; 65]));
        rehearsal.map_err(|error| {
            Error::bad_field("call", format!("does not fit the struct: {error}"))
        })?;
        let read = move |fields: &Fields| {
            let message = abi::from_json(&shape.kind, &fields.clone().into(), "message")?;
            let hash = shape.resolver.eip712_data_word(&message).map_err(Error::internal)?;
            let digest =
                keccak256([b"\x19\x01".as_slice(), &shape.domain.separator().0, &hash.0].concat());
            Ok(Box::new(Message { shape: Arc::clone(&shape), fields: fields.clone(), digest }) as _)
        };
        Ok(Format { fields, on_chain: true, read: Box::new(read) })
    }

    /// Gives the fields their parts.
    fn cast(&self, fields: &mut [Field]) -> Result<()> {
        let settings = &self.settings;
        let parts = [
            ("wallet", &settings.wallet, "address", Origin::Given),
            ("quantity", &settings.quantity, "uint", Origin::Given),
            ("value", &settings.value, "uint", Origin::Given),
            ("expiry", &settings.expiry, "uint", Origin::Expiry),
            ("nonce", &settings.nonce, "uint", Origin::NONCE),
            ("uid", &settings.uid, "bytes32", Origin::UID),
        ];
        for (part, name, kind, origin) in parts {
            let Some(name) = name else { continue };
            let fits = |it: &DynSolType| {
                it.sol_type_name().starts_with(kind) && !it.sol_type_name().ends_with(']')
            };
            let field =
                fields.iter_mut().find(|it| it.name == *name && it.kind.as_ref().is_some_and(fits));
            let fault = || Error::bad_field(part, format!("must name a field of type {kind}"));
            field.ok_or_else(fault)?.origin = origin;
        }
        Ok(())
    }
}

fn read_domain(domain: &Object) -> Result<Eip712Domain> {
    const MEMBERS: [&str; 5] = ["name", "version", "chainId", "verifyingContract", "salt"];
    let known = domain.keys().all(|member| MEMBERS.contains(&member.as_str()));
    require(known, "domain", &format!("may have only {}", text::choices(MEMBERS)))?;
    let wrapped = Object::from_iter([("domain".to_owned(), domain.clone().into())]);
    let json = Reader::new(&wrapped).object("domain")?;
    let words = |name| Ok::<_, Error>(json.optional_text(name)?.map(|text| text.to_owned().into()));
    let salt =
        |it: &Value| value::bytes(it)?.as_ref().try_into().map_err(|_| "must be 32 bytes long");
    Ok(Eip712Domain::new(
        words("name")?,
        words("version")?,
        json.optional("chainId", value::uint)?,
        json.optional("verifyingContract", value::address)?,
        json.optional("salt", salt)?,
    ))
}

impl Shape {
    fn transaction(&self, fields: &Fields, signature: &Bytes) -> Result<Option<Transaction>> {
        let Some(function) = &self.call else { return Ok(None) };
        let part = |range: std::ops::Range<usize>| json!(signature.slice(range));
        let arguments = function.inputs.iter().map(|input| {
            let argument = match (fields.get(&input.name), input.name.as_str()) {
                (Some(field), _) => field.clone(),
                (None, "voucher") => abi::unnamed(&fields.clone().into()),
                (None, "signature") => json!(signature),
                (None, "r") => part(0..32),
                (None, "s") => part(32..64),
                (None, "v") => json!(signature.last()),
                (None, name) => {
                    return Err(Error::bad_field(name, "is no field, `voucher` or `signature`"));
                }
            };
            abi::from_json(
                &input.resolve().map_err(Error::internal)?,
                &abi::unnamed(&argument),
                &input.name,
            )
        });
        let arguments = DynSolValue::Tuple(arguments.collect::<Result<_>>()?).abi_encode_params();
        let data = [function.selector().as_slice(), &arguments].concat().into();
        let value = uint_in(fields, &self.definition.settings.value).unwrap_or_default();
        Ok(Some(Transaction { from: None, to: self.definition.contract, data, value }))
    }
}

fn uint_in(fields: &Fields, name: &Option<String>) -> Option<U256> {
    value::uint(fields.get(name.as_ref()?)?).ok()
}

impl Message {
    fn holder(&self) -> Holder {
        let wallet =
            self.shape.definition.settings.wallet.as_ref().and_then(|it| self.fields.get(it));
        wallet.and_then(|it| value::address(it).ok()).map_or(Holder::Bearer, Holder::Wallet)
    }
}

impl Voucher for Message {
    /// The call's parameters may be narrower than the struct's members.
    fn check(&self) -> Result<()> {
        self.shape.transaction(&self.fields, &Bytes::from([27; 65])).map(drop)
    }

    fn allotments(&self) -> Vec<(Holder, U256)> {
        vec![(
            self.holder(),
            uint_in(&self.fields, &self.shape.definition.settings.quantity).unwrap_or(U256::ONE),
        )]
    }

    fn lookups(&self) -> Vec<Lookup> {
        let nonce = self.shape.definition.settings.nonce.clone();
        nonce
            .map(|field| Lookup { field, view: None, rule: Rule::After(self.holder()) })
            .into_iter()
            .collect()
    }

    fn digest(&self) -> B256 {
        self.digest
    }

    fn redemption(&self, signature: Bytes) -> Redemption {
        let Eip712Settings { domain, types, primary_type, .. } = &self.shape.definition.settings;
        let voucher = json!({ "domain": domain, "types": types, "primaryType": primary_type, "message": self.fields });
        Redemption::by(voucher, self.shape.transaction(&self.fields, &signature).ok().flatten())
    }
}
