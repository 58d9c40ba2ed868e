//! A disk in memory that can fill up, fail, and lose power.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, Weak};

use fastrand::Rng;

use crate::folder::{Access, File, Folder};
use crate::record::SECTOR;

pub struct Disk {
    this: Weak<Disk>,
    state: Mutex<State>,
}

pub struct State {
    random: Rng,
    inodes: Vec<Inode>,
    names: BTreeMap<String, usize>,
    synced_names: BTreeMap<String, usize>,
    pub capacity: usize,
    operations: u64,
    failing: std::ops::Range<u64>,
    /// From this operation on, the process is gone and nothing has any effect.
    killed_at: u64,
    pub failures: u64,
}

#[derive(Default)]
struct Inode {
    cached: Vec<u8>,
    durable: Vec<u8>,
    dirty: BTreeSet<usize>,
}

struct Handle(Arc<Disk>, usize);

impl Disk {
    pub fn new(seed: u64) -> Arc<Self> {
        let state = State {
            random: Rng::with_seed(seed),
            inodes: Vec::new(),
            names: BTreeMap::new(),
            synced_names: BTreeMap::new(),
            capacity: usize::MAX,
            operations: 0,
            failing: 0..0,
            killed_at: u64::MAX,
            failures: 0,
        };
        Arc::new_cyclic(|this| Disk { this: this.clone(), state: Mutex::new(state) })
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }
}

impl State {
    pub fn fail(&mut self, after: u64, count: u64) {
        self.failing = self.operations + after..(self.operations + after).saturating_add(count);
    }

    pub fn kill(&mut self, after: u64) {
        self.killed_at = self.killed_at.min(self.operations + after);
    }

    pub fn is_killed(&self) -> bool {
        self.operations > self.killed_at
    }

    pub fn restart(&mut self) {
        (self.killed_at, self.failing) = (u64::MAX, 0..0);
    }

    pub fn lose_power(&mut self) {
        let State { random, inodes, names, synced_names, .. } = self;
        names.retain(|name, _| synced_names.contains_key(name) || random.bool());
        names.extend(synced_names.clone().into_iter().filter(|_| random.bool()));
        synced_names.clone_from(names);
        for inode in inodes {
            let (old, new) = (inode.durable.len(), inode.cached.len());
            let len = [old, new, random.usize(old.min(new)..=old.max(new))][random.usize(..3)];
            inode.write_back(len, || random.u8(..4) > 0);
            inode.cached.clone_from(&inode.durable);
        }
    }

    pub fn used(&self) -> usize {
        self.names.values().map(|&inode| self.inodes[inode].cached.len()).sum()
    }

    pub fn files(&self) -> BTreeMap<String, Vec<u8>> {
        self.names
            .iter()
            .map(|(name, &it)| (name.clone(), self.inodes[it].cached.clone()))
            .collect()
    }

    /// Changes a file behind the log's back, or with `None` removes it.
    pub fn replace(&mut self, name: &str, bytes: Option<Vec<u8>>) {
        let inode = self.inode_for(name);
        let cached = bytes.clone().unwrap_or_default();
        self.inodes[inode] = Inode { durable: cached.clone(), cached, dirty: BTreeSet::new() };
        if bytes.is_none() {
            self.names.remove(name);
        }
        self.synced_names.clone_from(&self.names);
    }

    fn inode_for(&mut self, name: &str) -> usize {
        *self.names.entry(name.to_owned()).or_insert_with(|| {
            self.inodes.push(Inode::default());
            self.inodes.len() - 1
        })
    }

    fn operate(&mut self) -> io::Result<()> {
        self.operations += 1;
        if self.is_killed() || self.failing.contains(&(self.operations - 1)) {
            self.failures += 1;
            return Err(io::Error::from_raw_os_error(5));
        }
        Ok(())
    }

    /// Whether an operation that has just failed may still have been done in part.
    fn may_be_partial(&self) -> bool {
        self.operations - 1 <= self.killed_at
    }
}

impl Inode {
    fn write_back(&mut self, len: usize, mut is_written: impl FnMut() -> bool) {
        self.durable.resize(len, 0);
        for sector in std::mem::take(&mut self.dirty).into_iter().filter(|_| is_written()) {
            let range = sector * SECTOR..((sector + 1) * SECTOR).min(len).min(self.cached.len());
            if !range.is_empty() {
                self.durable[range.clone()].copy_from_slice(&self.cached[range]);
            }
        }
    }
}

impl Folder for Disk {
    fn path(&self) -> &Path {
        Path::new("simulated")
    }

    fn open(&self, name: &str, access: Access) -> io::Result<Arc<dyn File>> {
        let mut state = self.state();
        state.operate()?;
        if access != Access::Create && !state.names.contains_key(name) {
            return Err(ErrorKind::NotFound.into());
        }
        let inode = state.inode_for(name);
        if access == Access::Create {
            state.inodes[inode].cached.clear();
        }
        Ok(Arc::new(Handle(self.this.upgrade().unwrap(), inode)))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        let mut state = self.state();
        state.operate()?;
        state.names.remove(name).map(drop).ok_or(ErrorKind::NotFound.into())
    }

    fn names(&self) -> io::Result<Vec<String>> {
        let mut state = self.state();
        state.operate().map(|()| state.names.keys().cloned().collect())
    }

    fn sync(&self) -> io::Result<()> {
        let state = &mut *self.state();
        state.operate().map(|()| state.synced_names.clone_from(&state.names))
    }
}

impl File for Handle {
    fn read(&self, offset: u64, len: usize) -> io::Result<Vec<u8>> {
        let mut state = self.0.state();
        state.operate()?;
        let bytes = state.inodes[self.1].cached.get(offset as usize..offset as usize + len);
        bytes.map(<[u8]>::to_vec).ok_or(ErrorKind::UnexpectedEof.into())
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let state = &mut *self.0.state();
        let (start, mut result) = (offset as usize, state.operate());
        let mut end = match result {
            Ok(()) => start + bytes.len(),
            // The system copies whole sectors at least.
            Err(_) if state.may_be_partial() => {
                (state.random.usize(start..=start + bytes.len()) / SECTOR * SECTOR).max(start)
            }
            Err(_) => return result,
        };
        let free = state.capacity.saturating_sub(state.used());
        let inode = &mut state.inodes[self.1];
        if end > inode.cached.len().saturating_add(free) {
            (end, result) =
                ((inode.cached.len() + free).max(start), Err(ErrorKind::StorageFull.into()));
        }
        if end > start {
            inode.cached.resize(inode.cached.len().max(end), 0);
            inode.cached[start..end].copy_from_slice(&bytes[..end - start]);
            inode.dirty.extend(start / SECTOR..end.div_ceil(SECTOR));
        }
        result
    }

    fn len(&self) -> io::Result<u64> {
        let mut state = self.0.state();
        state.operate().map(|()| state.inodes[self.1].cached.len() as u64)
    }

    fn truncate(&self, len: u64) -> io::Result<()> {
        let mut state = self.0.state();
        state.operate().map(|()| state.inodes[self.1].cached.resize(len as usize, 0))
    }

    /// As on Linux, what a failed sync has not written is no longer dirty.
    fn sync(&self) -> io::Result<()> {
        let state = &mut *self.0.state();
        let (result, may_be_partial) = (state.operate(), state.may_be_partial());
        let State { inodes, random, .. } = state;
        let inode = &mut inodes[self.1];
        if may_be_partial {
            inode.write_back(inode.cached.len(), || result.is_ok() || random.bool());
        }
        result
    }
}
