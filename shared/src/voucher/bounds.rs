//! `[campaigns.NAME.bounds]`: limits on what a caller may put in a field.

use alloy_dyn_abi::DynSolType;
use alloy_primitives::U256;
use serde::Deserialize;
use serde_json::Value;

use super::field::Field;
use crate::platform::{
    error::{Error, Result},
    evm::value,
    settings::{Invalid, ensure},
};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct BoundsSettings {
    min: Option<Value>,
    max: Option<Value>,
    one_of: Option<Vec<Value>>,
    max_length: Option<usize>,
    prefix: Option<String>,
}

/// For a list, `max_length` counts its items and the rest applies to each of them.
pub(super) struct Bounds {
    min: U256,
    max: U256,
    one_of: Option<Vec<Value>>,
    max_length: usize,
    prefix: String,
}

impl Bounds {
    pub(super) fn new(settings: BoundsSettings, field: &Field) -> Result<Self, Invalid> {
        let mut item = field.clone();
        if let Some(DynSolType::Array(kind)) = &field.kind {
            item.kind = Some((**kind).clone());
        }
        let limit = |key, limit: Option<Value>, default| {
            let Some(limit) = limit else { return Ok(default) };
            ensure(
                matches!(item.kind, Some(DynSolType::Uint(_))),
                key,
                "is for unsigned integers",
            )?;
            value::uint(&limit).map_err(|fault| Invalid::at(key, fault))
        };
        let (min, max) =
            (limit("min", settings.min, U256::ZERO)?, limit("max", settings.max, U256::MAX)?);
        ensure(min <= max, "min", "is above `max`")?;
        let is_text = item.kind == Some(DynSolType::String);
        let has_length = is_text || item.kind != field.kind;
        ensure(is_text || settings.prefix.is_none(), "prefix", "is for strings")?;
        ensure(
            has_length || settings.max_length.is_none(),
            "max_length",
            "is for strings and lists",
        )?;
        let canonical =
            |allowed: Vec<Value>| allowed.iter().map(|it| item.read(it)).collect::<Result<_>>();
        let one_of = settings.one_of.map(canonical).transpose();
        Ok(Self {
            min,
            max,
            one_of: one_of.map_err(|error| Invalid::at("one_of", error.to_string()))?,
            max_length: settings.max_length.unwrap_or(usize::MAX),
            prefix: settings.prefix.unwrap_or_default(),
        })
    }

    /// `value` is in canonical form.
    pub(super) fn check(&self, name: &str, value: &Value) -> Result<()> {
        let Self { min, max, one_of, max_length, prefix } = self;
        let refuse = |fault: String| Err(Error::bad_field(name, fault));
        let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
        if value.as_str().map_or(items.len(), |text| text.chars().count()) > *max_length {
            return refuse(format!("may have a length of at most {max_length}"));
        }
        for item in items {
            if let Some(allowed) = one_of.as_ref().filter(|allowed| !allowed.contains(item)) {
                return refuse(format!("must be one of {}", Value::from(allowed.clone())));
            }
            if !item.as_str().unwrap_or_default().starts_with(prefix) {
                return refuse(format!("must begin with `{prefix}`"));
            }
            match value::uint(item) {
                Ok(number) if number < *min => return refuse(format!("must be at least {min}")),
                Ok(number) if number > *max => return refuse(format!("must be at most {max}")),
                _ => {}
            }
        }
        Ok(())
    }

    /// A value within the bounds, where they suggest one.
    pub(super) fn sample(&self) -> Option<Value> {
        let first = self.one_of.as_ref().and_then(|allowed| allowed.first().cloned());
        first.or_else(|| (!self.min.is_zero()).then(|| self.min.to_string().into()))
    }
}
