//! A store, an item and a workspace, each call to which may be made to fail.

use anyhow::{Error, Result, bail};
use shard_cache::{ByteStore, ByteStoreMut, Item, ItemCache, Workspace};
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::ops::Range;
use std::panic::resume_unwind;

/// The payload of an injected panic, and the message of an injected error.
pub const INJECTED: &str = "injected";

#[derive(Clone, Debug, Default)]
pub struct Plan {
    pub failing_calls: Range<u32>,
    pub panics: bool,
}

thread_local! {
    static PLAN: RefCell<Plan> = RefCell::default();
    static CALLS: Cell<u32> = const { Cell::new(0) };
}

/// Returns the number of calls that were made under the last plan.
pub fn follow(plan: Plan) -> u32 {
    PLAN.set(plan);
    CALLS.take()
}

/// Counts a call, which fails if the plan says so. One that cannot return an error ignores it.
pub fn call() -> Result<()> {
    let (number, plan) = (CALLS.replace(CALLS.get() + 1), PLAN.with_borrow(Plan::clone));
    match plan.failing_calls.contains(&number) {
        true if plan.panics => resume_unwind(Box::new(INJECTED)),
        true => bail!(INJECTED),
        false => Ok(()),
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Table(pub BTreeMap<u8, u8>);

impl ByteStore for Table {
    type Error = Error;

    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        call()?;
        Ok(self.0.get(&key[0]).map(|&value| vec![value]))
    }

    fn count(&self) -> Result<u64> {
        call()?;
        Ok(self.0.len() as u64)
    }

    fn for_each(&self, mut visit: impl FnMut(&[u8], &[u8]) -> Result<()>) -> Result<()> {
        for (&key, &value) in &self.0 {
            call()?;
            visit(&[key], &[value])?;
        }
        Ok(())
    }
}

impl ByteStoreMut for Table {
    fn put(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        call()?;
        self.0.insert(key[0], value[0]);
        Ok(())
    }

    fn delete(&mut self, key: &[u8]) -> Result<()> {
        call()?;
        self.0.remove(&key[0]);
        Ok(())
    }
}

pub struct Byte(pub u8);

impl Item for Byte {
    type Error = Error;

    fn decode(_: &[u8], bytes: &[u8]) -> Result<Self> {
        call()?;
        Ok(Self(bytes[0]))
    }

    fn encode(&self) -> Vec<u8> {
        let _ = call();
        vec![self.0]
    }

    fn size_bytes(&self) -> usize {
        let _ = call();
        0
    }
}

pub struct Index(pub ItemCache<Byte>);

impl Index {
    pub fn build() -> Result<Self> {
        call()?;
        Ok(Self(ItemCache::new()))
    }
}

impl Workspace for Index {
    fn size_bytes(&self) -> usize {
        let _ = call();
        self.0.size_bytes()
    }

    fn has_unflushed_changes(&self) -> bool {
        let _ = call();
        self.0.has_unflushed_changes()
    }
}

impl Drop for Index {
    fn drop(&mut self) {
        let _ = call();
    }
}
