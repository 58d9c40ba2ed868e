//! The operating system's clocks.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::ticks;

/// Unix time as of its creation, carried forward by a clock that never steps.
pub(super) struct SystemClock {
    unix_at_boot_ns: u64,
}

impl SystemClock {
    pub fn new() -> Self {
        let unix = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        SystemClock { unix_at_boot_ns: (unix.as_nanos() as u64).saturating_sub(uptime_ns()) }
    }

    #[inline]
    pub fn now_ms(&self) -> u64 {
        ticks::reuse(self.unix_at_boot_ns, || self.now_ns()) / 1_000_000
    }

    /// The exact time until millisecond `ms` begins.
    pub fn until(&self, ms: u64) -> Duration {
        Duration::from_nanos(ms.saturating_mul(1_000_000).saturating_sub(self.now_ns()))
    }

    #[inline]
    fn now_ns(&self) -> u64 {
        self.unix_at_boot_ns + uptime_ns()
    }
}

/// Counts time spent suspended, which `Instant` does not on these systems.
#[cfg(any(target_os = "linux", target_os = "android", target_vendor = "apple"))]
#[allow(unsafe_code, reason = "rustix's safe wrapper crashes under valgrind")]
#[inline]
fn uptime_ns() -> u64 {
    #[cfg(target_vendor = "apple")]
    const CLOCK: libc::clockid_t = libc::CLOCK_MONOTONIC;
    #[cfg(not(target_vendor = "apple"))]
    const CLOCK: libc::clockid_t = libc::CLOCK_BOOTTIME;

    // SAFETY: zeros are a valid `timespec`, and the call writes nothing but that.
    let time = unsafe {
        let mut time = std::mem::zeroed();
        libc::clock_gettime(CLOCK, &raw mut time);
        time
    };
    time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
}

#[cfg(not(any(target_os = "linux", target_os = "android", target_vendor = "apple")))]
fn uptime_ns() -> u64 {
    use std::{sync::LazyLock, time::Instant};

    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    START.elapsed().as_nanos() as u64
}
