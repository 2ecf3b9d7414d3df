//! JSON values that borrow their text. `serde_json::Value` takes over ten times the size of the file.

use std::{borrow::Cow, fmt, ops::Index};

use serde::de::{Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};

pub enum Json<'a> {
    Null,
    Number(f64),
    Text(Cow<'a, str>),
    Array(Box<[Json<'a>]>),
    Object(Box<[(Json<'a>, Json<'a>)]>),
}

impl<'a> Json<'a> {
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    pub fn is_array(&self) -> bool {
        matches!(self, Self::Array(_))
    }

    pub fn is_scalar(&self) -> bool {
        !matches!(self, Self::Array(_) | Self::Object(_))
    }

    /// Empty for anything but an array.
    pub fn items(&self) -> &[Self] {
        if let Self::Array(items) = self { items } else { &[] }
    }

    /// Empty for anything but an object.
    pub fn fields(&self) -> impl Iterator<Item = (&str, &Self)> + Clone {
        let fields: &[_] = if let Self::Object(fields) = self { fields } else { &[] };
        fields.iter().map(|(name, value)| (name.as_str(), value))
    }

    /// Empty for anything but text.
    pub fn as_str(&self) -> &str {
        if let Self::Text(text) = self { text } else { "" }
    }

    /// The value as it would stand in a cell of a CSV file.
    pub fn cell(&self) -> Cow<'_, str> {
        match self {
            Self::Null => "".into(),
            Self::Number(number) if number.abs() < 1e21 && number.abs() > 1e-9 => number.to_string().into(),
            Self::Number(number) => format!("{number:?}").into(),
            Self::Text(text) => text.as_ref().into(),
            Self::Array(_) => "[…]".into(),
            Self::Object(_) => "{…}".into(),
        }
    }
}

impl Index<&str> for Json<'_> {
    type Output = Self;

    fn index(&self, wanted: &str) -> &Self {
        self.fields().find(|(name, _)| *name == wanted).map_or(&Json::Null, |(_, value)| value)
    }
}

impl Index<usize> for Json<'_> {
    type Output = Self;

    fn index(&self, index: usize) -> &Self {
        self.items().get(index).unwrap_or(&Json::Null)
    }
}

impl<'de> Deserialize<'de> for Json<'de> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_any(Builder)
    }
}

struct Builder;

impl<'de> Visitor<'de> for Builder {
    type Value = Json<'de>;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("JSON")
    }

    fn visit_unit<E>(self) -> Result<Json<'de>, E> {
        Ok(Json::Null)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Json<'de>, E> {
        Ok(Json::Text(if value { "true" } else { "false" }.into()))
    }

    fn visit_i64<E>(self, value: i64) -> Result<Json<'de>, E> {
        Ok(Json::Number(value as f64))
    }

    fn visit_u64<E>(self, value: u64) -> Result<Json<'de>, E> {
        Ok(Json::Number(value as f64))
    }

    fn visit_f64<E>(self, value: f64) -> Result<Json<'de>, E> {
        Ok(Json::Number(value))
    }

    fn visit_borrowed_str<E>(self, text: &'de str) -> Result<Json<'de>, E> {
        Ok(Json::Text(text.into()))
    }

    fn visit_str<E>(self, text: &str) -> Result<Json<'de>, E> {
        Ok(Json::Text(text.to_owned().into()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut input: A) -> Result<Json<'de>, A::Error> {
        // Most arrays are a time and a value.
        let mut items = Vec::with_capacity(2);
        while let Some(item) = input.next_element()? {
            items.push(item);
        }
        Ok(Json::Array(items.into()))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut input: A) -> Result<Json<'de>, A::Error> {
        let mut fields = Vec::with_capacity(2);
        while let Some(field) = input.next_entry()? {
            fields.push(field);
        }
        Ok(Json::Object(fields.into()))
    }
}

/// About how many values and names the text holds, without building any. Stops counting above `most`.
pub fn count_nodes(text: &str, most: usize) -> usize {
    let mut count = 0;
    let mut in_text = false;
    let mut escaped = false;
    for &byte in text.as_bytes() {
        match (in_text, byte) {
            _ if escaped => escaped = false,
            (true, b'\\') => escaped = true,
            (_, b'"') => in_text = !in_text,
            (false, b',' | b':' | b'[' | b'{') if count > most => break,
            (false, b',' | b':' | b'[' | b'{') => count += 1,
            _ => {}
        }
    }
    count
}
