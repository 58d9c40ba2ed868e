//! What the calls from one slot of the pool have cost.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

/// Reading the clock twice costs more than a call, so only one in this many is timed, after as many
/// at the start. It is prime, so that a regular pattern of calls does not bias the sample.
const CALLS_PER_TIMING: u64 = 251;

/// Written only under the slot's lock, and read without it.
#[derive(Default)]
pub(super) struct Meter {
    calls: AtomicU64,
    fuel: AtomicU64,
    nanoseconds: AtomicU64,
}

impl Meter {
    #[inline(always)]
    pub fn start_call(&self) -> Option<Instant> {
        let calls = add(&self.calls, 1);
        (calls < CALLS_PER_TIMING || calls.is_multiple_of(CALLS_PER_TIMING)).then(Instant::now)
    }

    #[inline(always)]
    pub fn end_call(&self, began: Option<Instant>, fuel: u64) {
        add(&self.fuel, fuel);
        if let Some(began) = began {
            self.add_time_since(began);
        }
    }

    pub fn add_fuel(&self, fuel: u64) {
        add(&self.fuel, fuel);
    }

    #[cold]
    fn add_time_since(&self, began: Instant) {
        let weight = if self.calls() <= CALLS_PER_TIMING { 1 } else { CALLS_PER_TIMING };
        add(&self.nanoseconds, (began.elapsed().as_nanos() as u64).saturating_mul(weight));
    }

    pub fn calls(&self) -> u64 {
        self.calls.load(Relaxed)
    }

    pub fn fuel(&self) -> u64 {
        self.fuel.load(Relaxed)
    }

    pub fn nanoseconds(&self) -> u64 {
        self.nanoseconds.load(Relaxed)
    }
}

#[inline(always)]
fn add(count: &AtomicU64, amount: u64) -> u64 {
    let sum = count.load(Relaxed).wrapping_add(amount);
    count.store(sum, Relaxed);
    sum
}
