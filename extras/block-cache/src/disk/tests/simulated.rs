//! A machine whose disk fails, fills and tears, and which loses or reorders what was not synced.

use crate::disk::format::Session;
use crate::disk::storage::{File, Open, Storage, Wait};
use fastrand::Rng;
use parking_lot::{Mutex, MutexGuard};
use std::collections::BTreeMap;
use std::io::{self, ErrorKind, IoSliceMut};
use std::sync::Arc;
use std::time::Duration;

const SECTOR_BYTES: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Fault {
    Kill,
    PowerLoss,
    /// The process is killed and the disk is mounted again, while the machine stays up.
    Remount,
    /// So many calls fail.
    Errors(u32),
    /// The next file cannot be opened.
    NoDescriptor,
    /// Every call fails until the disk is healed.
    Dead,
    /// No file can grow until the disk is healed.
    Full,
    /// The witness cannot be written until the machine is healed.
    NoMemory,
}

#[derive(Clone)]
pub(super) struct Machine(Arc<Mutex<State>>);

pub(super) struct State {
    rng: Rng,
    inodes: Vec<Inode>,
    names: BTreeMap<String, usize>,
    synced_names: BTreeMap<String, usize>,
    unsynced_names: Vec<(String, Option<usize>)>,
    witnesses: [Option<usize>; 2],
    /// The calls of any earlier one have no effect.
    process: u64,
    is_locked: bool,
    present: Option<Fault>,
    pub(super) now: Duration,
    pub(super) steps: u64,
    pub(super) planned: BTreeMap<u64, Fault>,
    /// The files are checked against it after every write.
    pub(super) limit_bytes: u64,
    pub(super) data_writes: Vec<usize>,
    /// The threads that have waited for a read of data.
    pub(super) waiters: Vec<std::thread::ThreadId>,
    /// It runs before each read or write of data, as another thread might.
    pub(super) meanwhile: Option<Arc<dyn Fn() + Send + Sync>>,
}

#[derive(Default)]
struct Inode {
    bytes: Vec<u8>,
    synced: Vec<u8>,
    unsynced: Vec<Change>,
}

enum Change {
    Write(usize, Vec<u8>),
    SetLen(usize),
}

#[derive(Clone)]
struct Process {
    machine: Machine,
    number: u64,
}

struct Handle {
    process: Process,
    inode: usize,
    medium: Medium,
    is_data: bool,
    is_direct: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Medium {
    Disk,
    Memory,
}

impl Machine {
    pub(super) fn new(seed: u64) -> Self {
        Self(Arc::new(Mutex::new(State {
            rng: Rng::with_seed(seed),
            inodes: Vec::new(),
            names: BTreeMap::new(),
            synced_names: BTreeMap::new(),
            unsynced_names: Vec::new(),
            witnesses: [None; 2],
            process: 0,
            is_locked: false,
            present: None,
            now: Duration::from_secs(1 << 30),
            steps: 0,
            planned: BTreeMap::new(),
            limit_bytes: u64::MAX,
            data_writes: Vec::new(),
            waiters: Vec::new(),
            meanwhile: None,
        })))
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock()
    }

    pub(super) fn storage(&self) -> Arc<dyn Storage> {
        Arc::new(Process { machine: self.clone(), number: self.state().process })
    }
}

impl State {
    pub(super) fn process(&self) -> u64 {
        self.process
    }

    pub(super) fn is_healthy(&self) -> bool {
        self.present.is_none()
    }

    pub(super) fn witness_count(&self) -> usize {
        self.witnesses.iter().flatten().count()
    }

    pub(super) fn heal(&mut self) {
        self.present = None;
    }

    pub(super) fn file_bytes(&self) -> u64 {
        self.names.values().map(|&inode| self.inodes[inode].bytes.len() as u64).sum()
    }

    pub(super) fn inflict(&mut self, fault: Fault) {
        if !matches!(fault, Fault::Kill | Fault::PowerLoss | Fault::Remount) {
            self.present = Some(fault);
            return;
        }
        self.process += 1;
        self.is_locked = false;
        if fault == Fault::PowerLoss {
            self.witnesses = [None; 2];
        }
        if fault != Fault::Kill {
            self.lose_unsynced();
        }
    }

    /// Any of the changes reach the disk, in any order, and each of their sectors on its own.
    fn lose_unsynced(&mut self) {
        let kept_percent = [0, 50, 90, 100][self.rng.usize(..4)];
        self.rng.shuffle(&mut self.unsynced_names);
        for (name, inode) in std::mem::take(&mut self.unsynced_names) {
            match inode {
                _ if self.rng.u32(..100) >= kept_percent => None,
                Some(inode) => self.synced_names.insert(name, inode),
                None => self.synced_names.remove(&name),
            };
        }
        self.names = self.synced_names.clone();
        for &inode in self.names.values() {
            let Inode { bytes, synced, unsynced } = &mut self.inodes[inode];
            let kept_percent = [0, 50, 99, 100, 100][self.rng.usize(..5)];
            self.rng.shuffle(unsynced);
            for change in unsynced.drain(..) {
                match change {
                    Change::SetLen(len) if self.rng.bool() => synced.resize(len, 0),
                    Change::SetLen(_) => {}
                    Change::Write(at, written) => {
                        for (sector, at) in
                            written.chunks(SECTOR_BYTES).zip((at..).step_by(SECTOR_BYTES))
                        {
                            if self.rng.u32(..100) < kept_percent {
                                write(synced, at, sector);
                            }
                        }
                    }
                }
            }
            bytes.clone_from(synced);
        }
        // Files that were deleted may be back.
        self.limit_bytes = u64::MAX;
    }

    fn link(&mut self, name: &str, inode: Option<usize>) {
        match inode {
            Some(inode) => self.names.insert(name.to_owned(), inode),
            None => self.names.remove(name),
        };
        self.unsynced_names.push((name.to_owned(), inode));
    }

    fn new_inode(&mut self, bytes: &[u8]) -> usize {
        self.inodes.push(Inode { bytes: bytes.to_vec(), ..Inode::default() });
        self.inodes.len() - 1
    }
}

fn write(file: &mut Vec<u8>, at: usize, bytes: &[u8]) {
    file.resize(file.len().max(at + bytes.len()), 0);
    file[at..][..bytes.len()].copy_from_slice(bytes);
}

impl Process {
    /// One step of I/O. If it fails, `in_part` has the chance to leave some of its effect.
    fn step_or(
        &self,
        medium: Medium,
        in_part: impl FnOnce(&mut State),
    ) -> io::Result<MutexGuard<'_, State>> {
        let mut state = self.machine.state();
        if state.process != self.number {
            return Err(io::Error::other("killed"));
        }
        state.steps += 1;
        let step = state.steps;
        if let Some(fault) = state.planned.remove(&step) {
            if matches!(fault, Fault::Kill | Fault::PowerLoss | Fault::Remount) {
                in_part(&mut state);
                state.inflict(fault);
                return Err(io::Error::other("killed"));
            }
            state.inflict(fault);
        }
        match (state.present, medium) {
            (Some(Fault::Errors(left)), Medium::Disk) => {
                state.present = (left > 1).then(|| Fault::Errors(left - 1));
                in_part(&mut state);
            }
            (Some(Fault::NoMemory), Medium::Memory) => in_part(&mut state),
            (Some(Fault::Dead), Medium::Disk) => {}
            _ => return Ok(state),
        }
        Err(io::Error::other("input/output error"))
    }

    fn step(&self, medium: Medium) -> io::Result<MutexGuard<'_, State>> {
        self.step_or(medium, |_| ())
    }

    fn handle(&self, inode: usize, medium: Medium) -> Handle {
        Handle { process: self.clone(), inode, medium, is_data: false, is_direct: false }
    }

    fn if_alive(&self, act: impl FnOnce(&mut State)) {
        let mut state = self.machine.state();
        if state.process == self.number {
            act(&mut state);
        }
    }
}

impl Storage for Process {
    fn lock(&self) -> io::Result<()> {
        let was_locked = std::mem::replace(&mut self.step(Medium::Disk)?.is_locked, true);
        if was_locked { Err(ErrorKind::ResourceBusy.into()) } else { Ok(()) }
    }

    fn unlock(&self) {
        self.if_alive(|state| state.is_locked = false);
    }

    fn list(&self) -> io::Result<Vec<String>> {
        Ok(self.step(Medium::Disk)?.names.keys().cloned().collect())
    }

    fn open(&self, name: &str, options: Open) -> io::Result<Box<dyn File>> {
        let mut state = self.step(Medium::Disk)?;
        if state.present.take_if(|fault| *fault == Fault::NoDescriptor).is_some() {
            return Err(ErrorKind::OutOfMemory.into());
        }
        if !state.names.contains_key(name) && options.may_create {
            let inode = state.new_inode(&[]);
            state.link(name, Some(inode));
        }
        let handle = self.handle(*state.names.get(name).ok_or(ErrorKind::NotFound)?, Medium::Disk);
        Ok(Box::new(Handle {
            is_data: name.ends_with(".data"),
            is_direct: options.is_direct,
            ..handle
        }))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.step(Medium::Disk)?.link(name, None);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        let mut state = self.step(Medium::Disk)?;
        state.synced_names = state.names.clone();
        state.unsynced_names.clear();
        Ok(())
    }

    fn read_witness(&self, session: Session) -> io::Result<Vec<u8>> {
        let state = self.step(Medium::Memory)?;
        let inode = state.witnesses[session.witness_place()].ok_or(ErrorKind::NotFound)?;
        Ok(state.inodes[inode].bytes.clone())
    }

    fn replace_witness(&self, session: Session, bytes: &[u8]) -> io::Result<Box<dyn File>> {
        let mut state = self.step(Medium::Memory)?;
        let inode = state.new_inode(bytes);
        state.witnesses[session.witness_place()] = Some(inode);
        Ok(Box::new(self.handle(inode, Medium::Memory)))
    }

    fn remove_witness(&self, session: Session) {
        // It needs no memory, so only a crash can stop it.
        drop(self.step(Medium::Memory));
        self.if_alive(|state| state.witnesses[session.witness_place()] = None);
    }

    fn now(&self) -> Duration {
        self.machine.state().now
    }

    fn random(&self) -> u64 {
        self.machine.state().rng.u64(..)
    }
}

impl Handle {
    fn begin_transfer(&self, at: u64, buffer: &[u8]) {
        let is_aligned = (at as usize | buffer.len() | buffer.as_ptr().addr()).is_multiple_of(4096);
        assert!(is_aligned || !self.is_direct);
        let meanwhile = self.process.machine.state().meanwhile.clone();
        if self.is_data
            && let Some(meanwhile) = meanwhile
        {
            meanwhile();
        }
    }

    fn put(&self, state: &mut State, at: usize, bytes: &[u8]) {
        let inode = &mut state.inodes[self.inode];
        write(&mut inode.bytes, at, bytes);
        inode.unsynced.push(Change::Write(at, bytes.to_vec()));
        let (used, limit) = (state.file_bytes(), state.limit_bytes);
        assert!(used <= limit, "the files take {used} of {limit} bytes");
    }

    fn tear(&self, state: &mut State, at: usize, bytes: &[u8]) {
        let len = state.rng.usize(..=bytes.len());
        // A sector is written whole or not at all.
        if bytes.len() > SECTOR_BYTES || self.medium == Medium::Memory || len == bytes.len() {
            self.put(state, at, &bytes[..len]);
        }
    }
}

impl File for Handle {
    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], at: u64, wait: Wait) -> io::Result<usize> {
        self.begin_transfer(at, &buffers[0]);
        let mut state = self.process.step(self.medium)?;
        if wait == Wait::Never && state.rng.bool() {
            return Err(ErrorKind::WouldBlock.into());
        }
        if wait == Wait::Allowed && self.is_data {
            state.waiters.push(std::thread::current().id());
        }
        let most = if !self.is_direct && state.rng.u32(..16) == 0 { 1000 } else { usize::MAX };
        let rest = state.inodes[self.inode].bytes.get(at as usize..).unwrap_or_default();
        io::Read::read_vectored(&mut &rest[..rest.len().min(most)], buffers)
    }

    fn write_all_at(&self, bytes: &[u8], at: u64) -> io::Result<()> {
        self.begin_transfer(at, bytes);
        let at = at as usize;
        let mut state = self.process.step_or(self.medium, |state| self.tear(state, at, bytes))?;
        let grows = at + bytes.len() > state.inodes[self.inode].bytes.len();
        if grows && self.medium == Medium::Disk && state.present == Some(Fault::Full) {
            self.tear(&mut state, at, bytes);
            return Err(ErrorKind::StorageFull.into());
        }
        if self.is_data {
            state.data_writes.push(bytes.len());
        }
        self.put(&mut state, at, bytes);
        Ok(())
    }

    fn len(&self) -> io::Result<u64> {
        Ok(self.process.step(self.medium)?.inodes[self.inode].bytes.len() as u64)
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        let inode = &mut self.process.step(self.medium)?.inodes[self.inode];
        inode.bytes.resize(len as usize, 0);
        inode.unsynced.push(Change::SetLen(len as usize));
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        let inode = &mut self.process.step(self.medium)?.inodes[self.inode];
        inode.synced = inode.bytes.clone();
        inode.unsynced.clear();
        Ok(())
    }
}
