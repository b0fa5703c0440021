//! One level of JSON at a time, with values left as their text.

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;
use std::borrow::Cow;
use std::fmt;

/// An object's members, in order, repeated keys included.
#[derive(Debug)]
pub(crate) struct Object<'a>(pub(crate) Vec<(Cow<'a, [u8]>, &'a RawValue)>);

impl<'a> Object<'a> {
    pub(crate) fn of(value: &'a RawValue) -> Option<Self> {
        serde_json::from_str(value.get()).ok()
    }

    /// The elements of an array that are objects.
    pub(crate) fn each_in(array: &'a RawValue) -> impl Iterator<Item = Self> {
        elements(array).into_iter().filter_map(Self::of)
    }

    pub(crate) fn get(&self, key: &str) -> Option<&'a RawValue> {
        self.0.iter().find(|(name, _)| **name == *key.as_bytes()).map(|&(_, value)| value)
    }
}

/// None unless it is an array.
pub(crate) fn elements(array: &RawValue) -> Vec<&RawValue> {
    serde_json::from_str(array.get()).unwrap_or_default()
}

/// What is left of a dotted path inside the member of this key, if the path leads further.
pub(crate) fn path_below<'p>(path: &'p [u8], key: &[u8]) -> Option<&'p [u8]> {
    path.strip_prefix(key)?.strip_prefix(b".")
}

/// The value at a dotted path. Each dot may be a step into an object, or part of a key.
pub(crate) fn at_path<'a>(object: &Object<'a>, path: &str) -> Option<&'a RawValue> {
    object.get(path).or_else(|| {
        path.match_indices('.')
            .find_map(|(dot, _)| at_path(&Object::of(object.get(&path[..dot])?)?, &path[dot + 1..]))
    })
}

/// A string's content, or any other value's text.
#[inline]
pub(crate) fn content(value: &RawValue) -> Cow<'_, [u8]> {
    unquote(value.get().as_bytes())
}

#[inline]
pub(crate) fn unquote(json: &[u8]) -> Cow<'_, [u8]> {
    match json {
        [b'"', plain @ .., b'"'] if !plain.contains(&b'\\') => Cow::Borrowed(plain),
        text @ [b'"', ..] => {
            serde_json::from_slice(text).map_or(Cow::Borrowed(text), |Bytes(content)| content)
        }
        text => Cow::Borrowed(text),
    }
}

/// The content of each string in a value, keys included, and the text between those and the commas.
pub(crate) fn pieces(value: &RawValue) -> Vec<Cow<'_, [u8]>> {
    let (mut pieces, mut rest) = (Vec::new(), value.get().as_bytes());
    while let Some(&first) = rest.first() {
        let len = match first {
            b'"' => string_len(rest),
            b',' => 1,
            _ => memchr::memchr2(b'"', b',', rest).unwrap_or(rest.len()),
        };
        if first != b',' {
            pieces.push(unquote(&rest[..len]));
        }
        rest = &rest[len..];
    }
    pieces
}

/// The length of the string at the start, with its quotes.
fn string_len(json: &[u8]) -> usize {
    let mut at = 1;
    while at < json.len() && json[at] != b'"' {
        at += if json[at] == b'\\' { 2 } else { 1 };
    }
    json.len().min(at + 1)
}

/// A string as bytes, so that a lone surrogate escape is no error.
struct Bytes<'a>(Cow<'a, [u8]>);

impl<'de> Deserialize<'de> for Bytes<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct BytesVisitor;
        impl<'de> Visitor<'de> for BytesVisitor {
            type Value = Bytes<'de>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a string")
            }

            fn visit_borrowed_bytes<E>(self, bytes: &'de [u8]) -> Result<Bytes<'de>, E> {
                Ok(Bytes(Cow::Borrowed(bytes)))
            }

            fn visit_bytes<E>(self, bytes: &[u8]) -> Result<Bytes<'de>, E> {
                Ok(Bytes(Cow::Owned(bytes.to_vec())))
            }
        }
        deserializer.deserialize_bytes(BytesVisitor)
    }
}

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct ObjectVisitor;
        impl<'de> Visitor<'de> for ObjectVisitor {
            type Value = Object<'de>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("an object")
            }

            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Object<'de>, A::Error> {
                const USUAL_MEMBERS: usize = 16;
                let mut members = Vec::with_capacity(USUAL_MEMBERS);
                while let Some((Bytes(key), value)) = map.next_entry()? {
                    members.push((key, value));
                }
                Ok(Object(members))
            }
        }
        deserializer.deserialize_map(ObjectVisitor)
    }
}
