//! The imports that toolchains add unasked: AssemblyScript's `env.abort`, and WASI preview 1.
//!
//! None of them reaches a file, the network or the real environment.

use wasmtime::{FuncType, Result, Val, bail};

use super::guest::{Caller, FUEL_PER_LINE, GuestMemory, Linker};
use super::log::{MAX_LINE, printable};
use super::{abi, guest};

pub(super) const WASI: &str = "wasi_snapshot_preview1";
pub(super) const TAKE_POINTERS: [&str; 6] = [
    "fd_write",
    "clock_time_get",
    "clock_res_get",
    "random_get",
    "args_sizes_get",
    "environ_sizes_get",
];

// WASI's error numbers.
const SUCCESS: i32 = 0;
const BAD_DESCRIPTOR: i32 = 8;
const INVALID: i32 = 28;
const NOT_IMPLEMENTED: i32 = 52;

const STDOUT: u32 = 1;
const STDERR: u32 = 2;
/// Real time, monotonic time, and the process's and the thread's CPU time.
const CLOCKS: u32 = 4;
const NANOS_PER_MS: u64 = 1_000_000;
const FUEL_PER_BUFFER: u64 = 8;

pub(super) fn define(linker: &mut Linker) -> Result<()> {
    linker
        .func_wrap("env", "abort", abort)?
        .func_wrap(WASI, "fd_write", fd_write)?
        .func_wrap(
            WASI,
            "clock_time_get",
            |caller: Caller<'_>, clock: u32, _precision: u64, dst: u32| {
                let ms = u64::try_from(abi::now()).unwrap_or(0);
                write_time(caller, clock, dst, ms.saturating_mul(NANOS_PER_MS))
            },
        )?
        .func_wrap(WASI, "clock_res_get", |caller: Caller<'_>, clock: u32, dst: u32| {
            write_time(caller, clock, dst, NANOS_PER_MS)
        })?
        .func_wrap(WASI, "random_get", random_get)?
        .func_wrap(WASI, "args_sizes_get", empty_sizes)?
        .func_wrap(WASI, "environ_sizes_get", empty_sizes)?
        .func_wrap(WASI, "args_get", |_: u32, _: u32| SUCCESS)?
        .func_wrap(WASI, "environ_get", |_: u32, _: u32| SUCCESS)?
        .func_wrap(WASI, "proc_exit", |status: i32| -> Result<()> {
            bail!("it exited with status {status}")
        })?;
    Ok(())
}

/// Defines a WASI call that is not served. `ty` must return one `i32`.
pub(super) fn define_failing(linker: &mut Linker, name: &str, ty: FuncType) -> Result<()> {
    // C's and Go's start-up look for open directories until they hear "bad descriptor", and exit
    // on any other error.
    let error = if name.starts_with("fd_") { BAD_DESCRIPTOR } else { NOT_IMPLEMENTED };
    linker.func_new(WASI, name, ty, move |mut caller, params, results| {
        results.fill(Val::I32(error));
        guest::charge(&mut caller, FUEL_PER_BUFFER * (1 + params.len() as u64))
    })?;
    Ok(())
}

fn fd_write(
    mut caller: Caller<'_>,
    fd: u32,
    buffers: u32,
    count: u32,
    written: u32,
) -> Result<i32> {
    if !matches!(fd, STDOUT | STDERR) {
        return Ok(BAD_DESCRIPTOR);
    }
    let mut total = 0u32;
    for index in 0..count {
        let (memory, _) = guest::memory(&mut caller)?;
        let buffer = buffers.saturating_add(index.saturating_mul(8));
        let (address, len) = (memory.read_u32(buffer)?, memory.read_u32(buffer.saturating_add(4))?);
        guest::charge(&mut caller, FUEL_PER_BUFFER + u64::from(len))?;

        let (memory, _) = guest::memory(&mut caller)?;
        let lines =
            memory.read(address, len as usize)?.iter().filter(|&&byte| byte == b'\n').count();
        guest::charge(&mut caller, FUEL_PER_LINE * lines as u64)?;

        let (memory, guest) = guest::memory(&mut caller)?;
        guest.write(memory.read(address, len as usize)?);
        total = total.saturating_add(len);
    }
    guest::memory(&mut caller)?.0.write(written, &total.to_le_bytes())?;
    Ok(SUCCESS)
}

fn write_time(mut caller: Caller<'_>, clock: u32, dst: u32, nanos: u64) -> Result<i32> {
    if clock >= CLOCKS {
        return Ok(INVALID);
    }
    guest::memory(&mut caller)?.0.write(dst, &nanos.to_le_bytes())?;
    Ok(SUCCESS)
}

fn random_get(mut caller: Caller<'_>, dst: u32, len: u32) -> Result<i32> {
    guest::charge(&mut caller, len.into())?;
    let (mut memory, guest) = guest::memory(&mut caller)?;
    fastrand::Rng::with_seed(guest.random()).fill(memory.slice_mut(dst, len as usize)?);
    Ok(SUCCESS)
}

fn empty_sizes(mut caller: Caller<'_>, count: u32, size: u32) -> Result<i32> {
    let (mut memory, _) = guest::memory(&mut caller)?;
    memory.write(count, &[0; 4])?;
    memory.write(size, &[0; 4])?;
    Ok(SUCCESS)
}

fn abort(mut caller: Caller<'_>, message: u32, file: u32, line: u32, column: u32) -> Result<()> {
    let mut text = |address| {
        let (memory, _) = guest::memory(&mut caller).ok()?;
        assemblyscript_string(&memory, address)
    };
    let message = text(message).map(|message| format!(": {message}")).unwrap_or_default();
    let place = text(file).map(|file| format!(" at {file}:{line}:{column}")).unwrap_or_default();
    bail!("it aborted{place}{message}")
}

/// These are UTF-16, with their length in bytes just before them. Null is address 0.
fn assemblyscript_string(memory: &GuestMemory<'_>, address: u32) -> Option<String> {
    let len = memory.read_u32(address.checked_sub(4)?).ok()? as usize;
    let (units, _) = memory.read(address, len.min(MAX_LINE)).ok()?.as_chunks();
    let units: Vec<u16> = units.iter().copied().map(u16::from_le_bytes).collect();
    Some(printable(String::from_utf16_lossy(&units).as_bytes(), MAX_LINE))
}
