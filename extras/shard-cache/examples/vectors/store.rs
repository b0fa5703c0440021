//! redb's tables as byte stores, and a vector as an item.

use anyhow::{Error, Result, ensure};
use redb::{ReadableTable, Table, TableDefinition};
use shard_cache::{ByteStore, ByteStoreMut, Item};

type Bytes = &'static [u8];

pub fn table(shard: &str) -> TableDefinition<'_, Bytes, Bytes> {
    TableDefinition::new(shard)
}

pub struct Store<T>(pub T);

impl<T: ReadableTable<Bytes, Bytes>> ByteStore for Store<T> {
    type Error = Error;

    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(self.0.get(key)?.map(|value| value.value().to_vec()))
    }

    fn count(&self) -> Result<u64> {
        Ok(self.0.len()?)
    }

    fn for_each(&self, mut visit: impl FnMut(&[u8], &[u8]) -> Result<()>) -> Result<()> {
        for pair in self.0.iter()? {
            let (key, value) = pair?;
            visit(key.value(), value.value())?;
        }
        Ok(())
    }
}

impl ByteStoreMut for Store<Table<'_, Bytes, Bytes>> {
    fn put(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        Ok(self.0.insert(key, value).map(drop)?)
    }

    fn delete(&mut self, key: &[u8]) -> Result<()> {
        Ok(self.0.remove(key).map(drop)?)
    }
}

#[derive(Debug, PartialEq)]
pub struct Vector(pub Vec<f32>);

impl Item for Vector {
    type Error = Error;

    fn decode(key: &[u8], bytes: &[u8]) -> Result<Self> {
        let (floats, rest) = bytes.as_chunks();
        ensure!(rest.is_empty(), "the vector {} is cut short", key.escape_ascii());
        Ok(Self(floats.iter().copied().map(f32::from_le_bytes).collect()))
    }

    fn encode(&self) -> Vec<u8> {
        self.0.iter().flat_map(|float| float.to_le_bytes()).collect()
    }

    fn size_bytes(&self) -> usize {
        size_of_val(&*self.0)
    }
}
