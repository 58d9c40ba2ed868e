//! How wasmtime is set up.

use std::num::NonZero;

use wasmtime::{Config, Engine, Result, WasmBacktraceDetails, ensure};

use super::guest::Linker;
use super::limits::PluginLimits;
use super::{abi, stack, toolchain};

/// A new engine, as a linker that holds every import that is served.
pub(super) fn linker(limits: &PluginLimits) -> Result<Linker> {
    ensure!(limits.max_stack > 0, "max_stack must be more than zero");
    let (mut config, max_stack) = (Config::new(), limits.max_stack.min(stack::MAX_STACK));
    config
        .consume_fuel(true)
        .max_wasm_stack(max_stack)
        // Nothing here is async, but wasmtime refuses a Wasm stack larger than this one.
        .async_stack_size(max_stack)
        // The ABI's pointers have 32 bits.
        .wasm_memory64(false)
        .wasm_backtrace_details(WasmBacktraceDetails::Disable)
        .wasm_backtrace_max_frames(NonZero::new(16));
    if address_space_is_limited() {
        // By default each memory reserves over 4 GiB, which lets guard pages do the bounds checks.
        // This is enough for a typical Rust guest; a memory that outgrows it is moved.
        config
            .memory_reservation(1536 << 10)
            .memory_reservation_for_growth(4 << 20)
            .memory_guard_size(64 << 10)
            .memory_may_move(true);
    }
    let mut linker = Linker::new(&Engine::new(&config)?);
    abi::define(&mut linker)?;
    toolchain::define(&mut linker)?;
    Ok(linker)
}

#[cfg(unix)]
fn address_space_is_limited() -> bool {
    use rustix::process::{Resource, getrlimit};
    getrlimit(Resource::As).current.is_some()
}

#[cfg(not(unix))]
fn address_space_is_limited() -> bool {
    false
}
