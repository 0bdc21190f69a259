//! What the areas check their sections of the configuration with.

mod values;

use std::collections::BTreeMap;

pub(crate) use self::values::{Header, Moment, Name, SafeUrl, SecretName, Several, Span};
use super::{
    error::{Code, Error},
    text,
};

/// A setting that parsed but cannot be used, with the path of its key.
#[derive(Debug)]
pub(crate) struct Invalid {
    pub(crate) path: Vec<String>,
    pub(crate) fault: String,
}

impl Invalid {
    /// `key` may be a dotted path.
    pub(crate) fn at(key: &str, fault: impl Into<String>) -> Self {
        Self { path: key.split('.').map(str::to_owned).collect(), fault: fault.into() }
    }

    /// A fault that the checks of a request's fields found in a setting.
    pub(crate) fn from_field(error: &Error) -> Self {
        match error.field_and_fault() {
            Some((field, fault)) => Self::at(field, fault),
            None => Self { path: Vec::new(), fault: error.to_string() },
        }
    }

    /// Puts the fault under the table that holds it.
    pub(crate) fn within(mut self, table: &str) -> Self {
        self.path.splice(..0, table.split('.').map(str::to_owned));
        self
    }
}

/// Fails at `key` unless the condition holds.
pub(crate) fn ensure(holds: bool, key: &str, fault: &str) -> Result<(), Invalid> {
    if holds { Ok(()) } else { Err(Invalid::at(key, fault)) }
}

pub(crate) fn required<T>(setting: Option<T>, key: &str) -> Result<T, Invalid> {
    setting.ok_or_else(|| Invalid::at(key, "is missing"))
}

/// Tables such as `[providers.NAME]`.
pub(crate) type Named<T> = BTreeMap<Name, T>;

/// Turns each table of a section into its checked form.
pub(crate) fn check_each<T, U>(
    section: &str,
    tables: Named<T>,
    mut check: impl FnMut(&Name, T) -> Result<U, Invalid>,
) -> Result<Named<U>, Invalid> {
    let checked = tables.into_iter().map(|(name, table)| match check(&name, table) {
        Ok(checked) => Ok((name, checked)),
        Err(invalid) => Err(invalid.within(&name).within(section)),
    });
    checked.collect()
}

/// Follows the setting `key`, whose value `name` refers to a table of another section.
pub(crate) fn refer<'a, T>(tables: &'a Named<T>, key: &str, name: &str) -> Result<&'a T, Invalid> {
    tables.get(name).ok_or_else(|| {
        let (name, known) = (text::quoted(name), text::choices(tables.keys()));
        Invalid::at(key, format!("{name} is not configured; the choices are {known}"))
    })
}

/// The table that a caller names. `what` is the word for one in the error.
pub(crate) fn find<'a, T>(
    tables: &'a Named<T>,
    name: &str,
    what: &str,
    unknown: Code,
) -> Result<&'a T, Error> {
    tables
        .get(name)
        .ok_or_else(|| unknown.with(format!("no {what} is named {}", text::quoted(name))))
}
