//! The host's side of one instance, and the checked access that imports have to it.

use std::mem;
use std::ops::Range;
use std::sync::Arc;

use wasmtime::{Engine, Result, Store, Trap, format_err};

use super::abi::CallOutput;
use super::lend::with_entry;
use super::limits::{Limiter, PluginLimits};
use super::log::{Log, Transcript};
use super::reads::Reads;
use super::span::memory_and_data;
use crate::rules::entry::Entry;

/// Fuel for small copies is added up and taken in one go once it reaches this much.
const MAX_FUEL_OWED: u64 = 1024;
/// A log line takes a lock and an allocation, whatever its length.
pub(super) const FUEL_PER_LINE: u64 = 200;

pub(super) type Caller<'a> = wasmtime::Caller<'a, Guest>;
pub(super) type Linker = wasmtime::Linker<Guest>;

/// The data of an instance's store.
pub(super) struct Guest {
    /// All the fuel that the present call has been given.
    pub budget: u64,
    pub limits: PluginLimits,
    pub reads: Reads,
    fuel_owed: u64,
    /// For start-up, when there is no cache to draw from.
    random: fastrand::Rng,
    log: Arc<Log>,
    pub config: Arc<[u8]>,
    pub output: CallOutput,
    pub limiter: Limiter,
    transcript: Transcript,
}

impl Guest {
    pub fn store(
        engine: &Engine,
        limits: &PluginLimits,
        log: Arc<Log>,
        config: Arc<[u8]>,
        seed: u64,
    ) -> Store<Guest> {
        let guest = Guest {
            budget: 0,
            limits: *limits,
            reads: Reads::default(),
            fuel_owed: 0,
            random: fastrand::Rng::with_seed(seed),
            log,
            config,
            output: CallOutput::default(),
            limiter: Limiter::new(limits),
            transcript: Transcript::default(),
        };
        let mut store = Store::new(engine, guest);
        store.limiter(|guest| &mut guest.limiter);
        store
    }

    #[inline(always)]
    pub fn budget_for(&self, entry: &Entry<'_>) -> u64 {
        self.limits.fuel_for(entry.known_len() + self.config.len())
    }

    pub fn random(&mut self) -> u64 {
        with_entry(|entry| entry.map_or_else(|| self.random.u64(..), |entry| entry.random()))
    }

    /// Logs one line.
    pub fn say(&mut self, line: &[u8]) {
        self.transcript.say(line, &self.log);
    }

    pub fn note_unreadable(&self) {
        self.log.note_unreadable();
    }

    /// Logs a piece of standard output.
    pub fn write(&mut self, output: &[u8]) {
        self.transcript.write(output, &self.log);
    }

    #[inline]
    pub fn has_spoken(&self) -> bool {
        !self.transcript.is_empty()
    }

    /// The last lines logged since this was last asked.
    pub fn take_lines(&mut self) -> Vec<String> {
        self.transcript.finish(&self.log)
    }

    #[inline]
    pub fn take_fuel_owed(&mut self) -> u64 {
        mem::take(&mut self.fuel_owed)
    }
}

/// Makes the guest pay for work that the host does on its behalf.
#[inline]
pub(super) fn charge(caller: &mut Caller<'_>, fuel: u64) -> Result<()> {
    let guest = caller.data_mut();
    guest.fuel_owed += fuel;
    if guest.fuel_owed < MAX_FUEL_OWED { Ok(()) } else { collect(caller) }
}

/// Adds the fuel for a view, whose length was not known until the guest asked for it.
#[inline(never)]
pub(super) fn raise_budget(caller: &mut Caller<'_>, entry: &Entry<'_>) -> Result<()> {
    let guest = caller.data_mut();
    let more = guest.budget_for(entry).saturating_sub(guest.budget);
    guest.budget += more;
    caller.set_fuel(caller.get_fuel()? + more)
}

#[inline(never)]
fn collect(caller: &mut Caller<'_>) -> Result<()> {
    let owed = caller.data_mut().take_fuel_owed();
    let left = caller.get_fuel()?.saturating_sub(owed);
    caller.set_fuel(left)?;
    if left == 0 { Err(Trap::OutOfFuel.into()) } else { Ok(()) }
}

/// The guest's memory, beside the host's data.
#[inline(always)]
pub(super) fn memory<'a>(caller: &'a mut Caller<'_>) -> Result<(GuestMemory<'a>, &'a mut Guest)> {
    memory_and_data(caller).map(|(bytes, guest)| (GuestMemory(bytes), guest))
}

/// A guest's memory. Reaching outside it is a trap.
pub(super) struct GuestMemory<'a>(&'a mut [u8]);

impl GuestMemory<'_> {
    pub fn read(&self, address: u32, len: usize) -> Result<&[u8]> {
        Ok(&self.0[self.range(address, len)?])
    }

    pub fn read_u32(&self, address: u32) -> Result<u32> {
        Ok(u32::from_le_bytes(self.read(address, 4)?.try_into()?))
    }

    #[inline]
    pub fn slice_mut(&mut self, address: u32, len: usize) -> Result<&mut [u8]> {
        let range = self.range(address, len)?;
        Ok(&mut self.0[range])
    }

    #[inline]
    pub fn write(&mut self, address: u32, bytes: &[u8]) -> Result<()> {
        self.slice_mut(address, bytes.len())?.copy_from_slice(bytes);
        Ok(())
    }

    #[inline]
    fn range(&self, address: u32, len: usize) -> Result<Range<usize>> {
        let start = address as usize;
        match start.checked_add(len) {
            Some(end) if end <= self.0.len() => Ok(start..end),
            // Languages make up the address of an empty buffer.
            _ if len == 0 => Ok(0..0),
            _ => Err(outside(address, len, self.0.len())),
        }
    }
}

#[cold]
fn outside(address: u32, len: usize, size: usize) -> wasmtime::Error {
    format_err!(
        "an import was given {len} bytes at address {address}, outside the {size} bytes of memory"
    )
}
