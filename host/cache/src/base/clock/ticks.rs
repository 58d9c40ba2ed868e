//! Spares most readings of the system's clock, each of which costs a sixth of a get and stalls the processor.
//!
//! A cache needs only the millisecond. After a reading, the processor's tick counter tells for how long
//! that is sure to stay the same, if it ticks at no less than a known rate. So no time is approximated.

#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
pub(super) use counter::reuse;

/// Gives `read()`, or an earlier reading of the same `clock` if that was in the same millisecond.
#[cfg(not(all(target_os = "linux", target_arch = "x86_64")))]
#[inline]
pub(super) fn reuse(_clock: u64, read: impl FnOnce() -> u64) -> u64 {
    read()
}

#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
#[allow(unsafe_code)]
mod counter {
    use std::cell::Cell;
    use std::sync::LazyLock;

    /// No x86-64 counter is slower than 500 MHz.
    const MOST_NANOS_PER_TICK: u64 = 2;

    /// The kernel keeps time by the counter only if it never stops, and is the same on every core.
    static IS_STEADY: LazyLock<bool> = LazyLock::new(|| {
        let source =
            std::fs::read("/sys/devices/system/clocksource/clocksource0/current_clocksource");
        source.is_ok_and(|name| name == b"tsc\n")
    });

    #[derive(Clone, Copy)]
    struct Reading {
        clock: u64,
        nanos: u64,
        tick: u64,
        /// How many ticks from `tick` it holds for.
        lasts: u64,
    }

    thread_local! {
        static LAST: Cell<Reading> = const { Cell::new(Reading { clock: 0, nanos: 0, tick: 0, lasts: 0 }) };
    }

    #[inline]
    pub fn reuse(clock: u64, read: impl FnOnce() -> u64) -> u64 {
        let last = LAST.get();
        if last.clock == clock && tick().wrapping_sub(last.tick) < last.lasts {
            return last.nanos;
        }
        renew(clock, read)
    }

    #[inline(never)]
    fn renew(clock: u64, read: impl FnOnce() -> u64) -> u64 {
        if !*IS_STEADY {
            return read();
        }
        let (tick, nanos) = (tick(), read());
        LAST.set(Reading {
            clock,
            nanos,
            tick,
            lasts: (999_999 - nanos % 1_000_000) / MOST_NANOS_PER_TICK,
        });
        nanos
    }

    #[inline]
    fn tick() -> u64 {
        // SAFETY: every x86-64 processor has the instruction, and it touches no memory.
        unsafe { std::arch::x86_64::_rdtsc() }
    }

    #[test]
    fn a_reused_reading_is_never_of_an_earlier_millisecond() {
        let start = std::time::Instant::now();
        let now = || start.elapsed().as_nanos() as u64;
        while now() < 50_000_000 {
            let (before, reused, after) = (now(), reuse(1, now), now());
            assert!((before / 1_000_000..=after / 1_000_000).contains(&(reused / 1_000_000)));
        }
    }
}
