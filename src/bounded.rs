//! Limits for what is read from saved state. Anyone who may write that could otherwise have a few bytes stand for
//! gigabytes.

use std::{fmt, marker::PhantomData};

use serde::{
    Deserialize, Deserializer,
    de::{Error, SeqAccess, Visitor},
};

/// Decodes a list for `deserialize_with`, and fails before it has grown past `MOST` items.
pub fn list<'de, D: Deserializer<'de>, T: Deserialize<'de>, const MOST: usize>(input: D) -> Result<Vec<T>, D::Error> {
    input.deserialize_seq(Items::<T, MOST>(PhantomData))
}

/// Decodes a count of something that will be allocated, for `deserialize_with`.
pub fn count<'de, D: Deserializer<'de>, const MOST: usize>(input: D) -> Result<usize, D::Error> {
    let count = usize::deserialize(input)?;
    if (1..=MOST).contains(&count) { Ok(count) } else { Err(D::Error::custom(format_args!("{count} is impossible"))) }
}

struct Items<T, const MOST: usize>(PhantomData<T>);

impl<'de, T: Deserialize<'de>, const MOST: usize> Visitor<'de> for Items<T, MOST> {
    type Value = Vec<T>;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "a list of at most {MOST}")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut input: A) -> Result<Vec<T>, A::Error> {
        let mut items = Vec::with_capacity(input.size_hint().unwrap_or(0).min(MOST));
        while let Some(item) = input.next_element()? {
            if items.len() == MOST {
                return Err(A::Error::custom("a list is impossibly long"));
            }
            items.push(item);
        }
        Ok(items)
    }
}
