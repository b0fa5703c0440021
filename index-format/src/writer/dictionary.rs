//! Numbers each distinct field and token, in order of first appearance.

use super::ALL_FIELD;
use foldhash::fast::RandomState;
use hashbrown::HashTable;
use std::hash::{BuildHasher, Hasher};

/// A field of one [`FractionBuilder`](super::FractionBuilder).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FieldId(u32);

pub(super) struct Dictionary {
    fields: Interner,
    /// Each token is tagged with its field.
    tokens: Interner,
}

impl Dictionary {
    /// The empty token of [`ALL_FIELD`].
    pub(super) const ALL: u32 = 0;

    pub(super) fn new() -> Self {
        let mut dictionary = Self { fields: Interner::default(), tokens: Interner::default() };
        let all = dictionary.field(ALL_FIELD.as_bytes());
        dictionary.token(all, b"");
        dictionary
    }

    #[inline]
    pub(super) fn field(&mut self, name: &[u8]) -> FieldId {
        FieldId(self.fields.intern(0, name))
    }

    #[inline]
    pub(super) fn token(&mut self, field: FieldId, value: &[u8]) -> Option<u32> {
        ((field.0 as usize) < self.fields.strings.len()).then(|| self.tokens.intern(field.0, value))
    }

    pub(super) fn token_count(&self) -> usize {
        self.tokens.strings.len()
    }

    /// A token's field name and value.
    pub(super) fn spell(&self, token: u32) -> (&[u8], &[u8]) {
        let (field, value) = self.tokens.get(token);
        (self.fields.get(field).1, value)
    }

    pub(super) fn memory_bytes(&self) -> usize {
        self.fields.memory_bytes() + self.tokens.memory_bytes()
    }
}

#[derive(Default)]
struct Interner {
    bytes: Vec<u8>,
    strings: Vec<Interned>,
    numbers: HashTable<u32>,
    hasher: RandomState,
}

struct Interned {
    start: usize,
    len: u32,
    tag: u32,
}

impl Interner {
    #[inline]
    fn intern(&mut self, tag: u32, string: &[u8]) -> u32 {
        let hash = self.hash((tag, string));
        if let Some(&number) = self.numbers.find(hash, |&number| self.get(number) == (tag, string))
        {
            return number;
        }
        let number = self.strings.len() as u32;
        self.strings.push(Interned { start: self.bytes.len(), len: string.len() as u32, tag });
        self.bytes.extend_from_slice(string);
        let mut numbers = std::mem::take(&mut self.numbers);
        numbers.insert_unique(hash, number, |&number| self.hash(self.get(number)));
        self.numbers = numbers;
        number
    }

    #[inline]
    fn hash(&self, (tag, string): (u32, &[u8])) -> u64 {
        let mut hasher = self.hasher.build_hasher();
        hasher.write_u32(tag);
        hasher.write(string);
        hasher.finish()
    }

    #[inline]
    fn get(&self, number: u32) -> (u32, &[u8]) {
        let Interned { start, len, tag } = self.strings[number as usize];
        (tag, &self.bytes[start..start + len as usize])
    }

    fn memory_bytes(&self) -> usize {
        self.bytes.len() + size_of_val(&*self.strings) + self.numbers.allocation_size()
    }
}
