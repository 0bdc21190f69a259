//! Reads callers' JSON with errors that name the field and never repeat its value.

use std::collections::HashMap;

use serde_json::{Map, Value, value::RawValue};

use super::{
    error::{Code, Error, Result},
    text,
};

pub(crate) type Object = Map<String, Value>;

/// Parses a JSON object in any encoding that [`text::decode`] reads.
pub fn parse_object(bytes: &[u8]) -> Result<Map<String, Value>> {
    let text = text::decode(bytes).map_err(|error| Code::BadJson.with(error.to_string()))?;
    match serde_json::from_str(&text) {
        Ok(Value::Object(object)) => Ok(object),
        Ok(_) => Err(Code::BadJson.with("the JSON must be an object")),
        Err(error) => Err(Code::BadJson.with(format!("the JSON is malformed: {error}"))),
    }
}

/// The string, number or boolean at a path such as `data.items.0.amount`. A number comes exactly as
/// it was written.
pub(crate) fn scalar_at(json: &[u8], path: &str) -> Option<String> {
    let json = json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(json);
    let mut at: &RawValue = serde_json::from_slice(json).ok()?;
    for step in path.split('.') {
        at = match serde_json::from_str::<HashMap<String, &RawValue>>(at.get()) {
            Ok(members) => members.get(step)?,
            Err(_) => serde_json::from_str::<Vec<&RawValue>>(at.get())
                .ok()?
                .get(step.parse::<usize>().ok()?)?,
        };
    }
    match at.get().as_bytes().first()? {
        b'"' => serde_json::from_str(at.get()).ok(),
        b'{' | b'[' | b'n' => None,
        _ => Some(at.get().to_owned()),
    }
}

/// `object` with those of the members that have a value.
pub(crate) fn extended<const N: usize>(
    mut object: Value,
    members: [(&str, Option<Value>); N],
) -> Value {
    if let Some(object) = object.as_object_mut() {
        object.extend(
            members.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?))),
        );
    }
    object
}

/// An object together with its place in the document.
#[derive(Clone)]
pub(crate) struct Reader<'a> {
    object: &'a Object,
    place: String,
}

impl<'a> Reader<'a> {
    pub(crate) fn new(object: &'a Object) -> Self {
        Self { object, place: String::new() }
    }

    /// `null` counts as absent.
    pub(crate) fn get(&self, name: &str) -> Option<&'a Value> {
        self.object.get(name).filter(|value| !value.is_null())
    }

    pub(crate) fn fault(&self, name: &str, fault: impl std::fmt::Display) -> Error {
        Error::bad_field(&format!("{}{name}", self.place), fault)
    }

    /// Reads a required member with `read`, whose error completes the sentence "`name` …".
    pub(crate) fn read<T>(
        &self,
        name: &str,
        read: impl FnOnce(&'a Value) -> Result<T, &'static str>,
    ) -> Result<T> {
        self.get(name).ok_or("is missing").and_then(read).map_err(|fault| self.fault(name, fault))
    }

    pub(crate) fn optional<T>(
        &self,
        name: &str,
        read: impl FnOnce(&'a Value) -> Result<T, &'static str>,
    ) -> Result<Option<T>> {
        self.get(name).map(|_| self.read(name, read)).transpose()
    }

    /// Refuses any other member, where a misspelt one would silently get its default.
    pub(crate) fn only(&self, known: &[&str]) -> Result<()> {
        let stray = self.object.keys().find(|name| !known.contains(&name.as_str()));
        stray.map_or(Ok(()), |name| {
            Err(self.fault(name, format!("is none of {}", text::choices(known))))
        })
    }

    pub(crate) fn text(&self, name: &str) -> Result<&'a str> {
        self.read(name, |value| value.as_str().ok_or("must be a string"))
    }

    pub(crate) fn optional_text(&self, name: &str) -> Result<Option<&'a str>> {
        self.get(name).map(|_| self.text(name)).transpose()
    }

    pub(crate) fn object(&self, name: &str) -> Result<Self> {
        let object = self.read(name, |value| value.as_object().ok_or("must be an object"))?;
        Ok(Self { object, place: format!("{}{name}.", self.place) })
    }
}

/// For `#[serde(with)]`: a value stored as JSON text, which keeps its order and its numbers.
pub(crate) mod as_text {
    use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

    pub(crate) fn serialize<S: Serializer>(
        value: &impl Serialize,
        to: S,
    ) -> Result<S::Ok, S::Error> {
        to.serialize_str(&serde_json::to_string(value).map_err(ser::Error::custom)?)
    }

    pub(crate) fn deserialize<'de, T, D>(from: D) -> Result<T, D::Error>
    where
        T: de::DeserializeOwned,
        D: Deserializer<'de>,
    {
        serde_json::from_str(&String::deserialize(from)?).map_err(de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fault_names_the_whole_path_and_not_the_value() {
        let object = parse_object(br#"{"a": {"b": 987654}}"#).unwrap();
        let error = Reader::new(&object).object("a").unwrap().text("b").unwrap_err();
        assert_eq!(error.to_string(), "`a.b` must be a string");
    }

    #[test]
    fn deep_nesting_is_refused_without_overflowing_the_stack() {
        let error = parse_object("[".repeat(100_000).as_bytes()).unwrap_err();
        assert!(error.to_string().contains("recursion limit"));
    }
}
