//! Decodes watched objects so that none can fail the list that it is in.

use std::{borrow::Cow, fmt};

use kube::{
    Resource,
    api::{ApiResource, DynamicObject, ObjectMeta},
    core::DynamicResourceScope,
    runtime::watcher::Event,
};
use serde::{
    Serialize,
    de::{Deserialize, DeserializeOwned, DeserializeSeed, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor},
};
use serde_json::{Map, Value};

/// serde_json gives up on a whole text at 128 levels, and the API server lets a tenant store thousands.
const MAX_DEPTH: u8 = 64;

/// `None` for an object that is not a valid `K`. It goes through text, for which `K`'s decoder is compiled anyway.
pub fn decode<K: DeserializeOwned>(object: &impl Serialize) -> Option<K> {
    serde_json::from_str(&serde_json::to_string(object).ok()?).ok()
}

/// An object without its managed fields, and with null for whatever lies deeper than `MAX_DEPTH`.
#[derive(Clone, Debug)]
pub struct Shallow<const IS_METADATA: bool>(DynamicObject);

impl<const IS_METADATA: bool> Shallow<IS_METADATA> {
    pub fn unwrap_event(event: Event<Self>) -> Event<DynamicObject> {
        match event {
            Event::Init => Event::Init,
            Event::InitApply(object) => Event::InitApply(object.0),
            Event::InitDone => Event::InitDone,
            Event::Apply(object) => Event::Apply(object.0),
            Event::Delete(object) => Event::Delete(object.0),
        }
    }
}

impl<'de, const IS_METADATA: bool> Deserialize<'de> for Shallow<IS_METADATA> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut data = Levels(MAX_DEPTH).deserialize(deserializer)?;
        let metadata = data.as_object_mut().and_then(|fields| fields.remove("metadata")).unwrap_or_default();
        let metadata = serde_json::from_value(metadata).map_err(serde::de::Error::custom)?;
        Ok(Self(DynamicObject { types: None, metadata: ObjectMeta { managed_fields: None, ..metadata }, data }))
    }
}

impl<const IS_METADATA: bool> Resource for Shallow<IS_METADATA> {
    type DynamicType = ApiResource;
    type Scope = DynamicResourceScope;

    fn kind(resource: &ApiResource) -> Cow<'_, str> {
        DynamicObject::kind(resource)
    }
    fn group(resource: &ApiResource) -> Cow<'_, str> {
        DynamicObject::group(resource)
    }
    fn version(resource: &ApiResource) -> Cow<'_, str> {
        DynamicObject::version(resource)
    }
    fn plural(resource: &ApiResource) -> Cow<'_, str> {
        DynamicObject::plural(resource)
    }
    fn metadata_api() -> bool {
        IS_METADATA
    }
    fn meta(&self) -> &ObjectMeta {
        &self.0.metadata
    }
    fn meta_mut(&mut self) -> &mut ObjectMeta {
        &mut self.0.metadata
    }
}

/// Reads so many levels of a value. Skipping the rest takes no recursion.
struct Levels(u8);

impl<'de> DeserializeSeed<'de> for Levels {
    type Value = Value;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Value, D::Error> {
        match self.0 {
            0 => IgnoredAny::deserialize(deserializer).map(|_| Value::Null),
            _ => deserializer.deserialize_any(self),
        }
    }
}

macro_rules! visit_scalars {
    ($($method:ident: $type:ty),*) => {
        $(fn $method<E>(self, value: $type) -> Result<Value, E> {
            Ok(value.into())
        })*
    };
}

impl<'de> Visitor<'de> for Levels {
    type Value = Value;

    visit_scalars!(visit_bool: bool, visit_i64: i64, visit_u64: u64, visit_f64: f64, visit_str: &str);

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("JSON")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Value, A::Error> {
        std::iter::from_fn(|| items.next_element_seed(Self(self.0 - 1)).transpose()).collect()
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Value, A::Error> {
        let mut fields = Map::new();
        while let Some(name) = entries.next_key()? {
            fields.insert(name, entries.next_value_seed(Self(self.0 - 1))?);
        }
        Ok(fields.into())
    }
}
