//! One running copy of a plugin: starting it, calling a hook, and explaining a failure.

use std::mem;
use std::sync::Arc;

use wasmtime::{Error, Result, Store, Trap, TypedFunc, WasmBacktrace};

use super::Plugin;
use super::abi;
use super::abi::{CallOutput, Hook, IllegalAnswer, Void};
use super::guest::Guest;
use super::lend::lend;
use super::log::{MAX_LINE, printable, printable_name};
use super::reads::Reads;
use super::stack::with_stack;
use crate::base::action::Failure;
use crate::base::plugin_error::PluginError;
use crate::rules::answer::Expiry;
use crate::rules::entry::Entry;

/// Functions named in the report of a trap.
const NAMED_FRAMES: usize = 3;
/// Parts of the names of the functions that every Rust panic passes through.
const PANIC_MACHINERY: [&str; 4] = ["panicking::", "__rust", "rust_begin_unwind", "panic_abort::"];

/// Memory up to this size is part of what any new instance costs.
const USUAL_MEMORY: usize = 2 << 20;

pub(super) struct Instance {
    store: Store<Guest>,
    /// Indexed by [`Hook`].
    hooks: [Option<TypedFunc<(), i64>>; 3],
    fuel_to_start: u64,
    /// What its slot's meter read when it started.
    pub calls_before: u64,
}

/// A failure, and what to tell the plugin's author.
pub(super) struct Fault {
    pub cause: Failure,
    pub reason: String,
    /// What the call has burnt, and what it costs to replace its instance.
    pub fuel: u64,
    pub reads: Reads,
}

pub(super) enum StartError {
    Refused { reason: String, fuel: u64 },
    Failed(Fault),
}

impl From<StartError> for PluginError {
    fn from(error: StartError) -> Self {
        match error {
            StartError::Refused { reason, .. } => PluginError::ConfigRefused { reason },
            StartError::Failed(Fault { reason, .. }) => PluginError::StartFailed { reason },
        }
    }
}

impl Instance {
    /// Runs the start function, `_initialize` and `configure`, on one allowance of fuel.
    pub fn start(plugin: &Plugin, config: &Arc<[u8]>, seed: u64) -> Result<Instance, StartError> {
        let compiled = &plugin.compiled;
        let engine = compiled.linked.module().engine();
        let store =
            Guest::store(engine, &compiled.limits, plugin.log.clone(), config.clone(), seed);
        let mut instance =
            Instance { store, hooks: [None, None, None], fuel_to_start: 0, calls_before: 0 };
        // The module counts as input because copying its data into memory can cost fuel.
        let fuel = compiled.limits.fuel_for(config.len() + compiled.binary_size);
        let status = with_stack(compiled.limits.max_stack, || instance.initialize(plugin, fuel))
            .map_err(|error| StartError::Failed(instance.explain(&error)))?;

        instance.fuel_to_start = instance.spent_of(fuel);
        let guest = instance.store.data_mut();
        let lines = guest.take_lines();
        if status != 0 {
            let reason = if lines.is_empty() {
                format!("`configure` returned {status} and logged no reason")
            } else {
                lines.join("; ")
            };
            return Err(StartError::Refused { reason, fuel: instance.fuel_to_start });
        }
        guest.output = CallOutput::default();
        guest.take_fuel_owed();
        guest.limiter.start_watching();
        Ok(instance)
    }

    fn initialize(&mut self, plugin: &Plugin, fuel: u64) -> Result<i32> {
        let store = &mut self.store;
        store.data_mut().budget = fuel;
        store.set_fuel(fuel)?;
        let exports = plugin.compiled.linked.instantiate(&mut *store)?;
        for hook in Hook::ALL {
            let function = exports.get_func(&mut *store, hook.export());
            self.hooks[hook as usize] =
                function.map(|function| function.typed(&*store)).transpose()?;
        }
        if let Some(initialize) = exports.get_func(&mut *store, "_initialize") {
            initialize.typed::<(), ()>(&*store)?.call(&mut *store, ())?;
        }
        match exports.get_func(&mut *store, "configure") {
            Some(configure) => configure.typed(&*store)?.call(store, ()),
            None => Ok(0),
        }
    }

    /// Returns the answer and the fuel spent. After any error but a [`Void`], the instance must not be called again.
    #[inline(always)]
    pub fn call(&mut self, hook: Hook, entry: &Entry<'_>) -> (Result<Expiry>, u64) {
        let Some(function) = &self.hooks[hook as usize] else { return (Ok(entry.unanswered()), 0) };
        let store = &mut self.store;
        let fuel = store.data().budget_for(entry);
        (store.data_mut().budget, store.data_mut().reads) = (fuel, Reads::default());
        let answer = match store.set_fuel(fuel) {
            Ok(()) => with_stack(
                store.data().limits.max_stack,
                #[inline(always)]
                || {
                    lend(
                        entry,
                        #[inline(always)]
                        || function.call(&mut *store, ()),
                    )
                },
            ),
            Err(error) => Err(error),
        };
        let left = store.get_fuel().unwrap_or(0);

        let guest = store.data_mut();
        let left = left.saturating_sub(guest.take_fuel_owed());
        let expiry = match answer {
            Ok(answer @ abi::SHORTEST..=abi::LONGEST)
                if left > 0 && guest.output.is_empty() && !guest.has_spoken() =>
            {
                Ok(abi::duration(answer))
            }
            Ok(answer) => conclude(guest, hook, answer, left),
            Err(error) => Err(error),
        };
        (expiry, guest.budget - left)
    }

    #[inline]
    pub fn is_worn_out(&self) -> bool {
        self.store.data().limiter.worn_out
    }

    /// What the last call has read.
    pub fn reads(&self) -> Reads {
        self.store.data().reads
    }

    /// The fuel that the last call was given for the size of its input.
    pub fn allowance_for_input(&self) -> u64 {
        let guest = self.store.data();
        guest.budget.saturating_sub(guest.limits.fuel_per_call)
    }

    /// The first touch of a page takes as long as filling it, and burns no fuel. That is paid once for each
    /// instance, so it is charged when one has to be replaced.
    pub fn fuel_for_memory(&self) -> u64 {
        self.store.data().limiter.memory().saturating_sub(USUAL_MEMORY) as u64
    }

    pub fn fuel_to_replace(&self) -> u64 {
        self.fuel_to_start.saturating_add(self.fuel_for_memory())
    }

    /// Puts into words the `error` of the last call.
    #[cold]
    pub fn explain(&mut self, error: &Error) -> Fault {
        let fuel = self.store.data().budget;
        let (cause, mut reason) = if error.downcast_ref() == Some(&Trap::OutOfFuel) {
            (Failure::Fuel, format!("it used up its fuel ({fuel})"))
        } else if let Some(void @ Void { cause, .. }) = error.downcast_ref() {
            (*cause, void.to_string())
        } else {
            let cause =
                if error.is::<IllegalAnswer>() { Failure::IllegalAnswer } else { Failure::Trap };
            (cause, printable(error.root_cause().to_string().as_bytes(), MAX_LINE))
        };
        let functions = error.downcast_ref().map(innermost_functions).unwrap_or_default();
        if !functions.is_empty() {
            reason += &format!(", in `{}`", functions.join("`, called from `"));
        }
        let guest = self.store.data_mut();
        if guest.limiter.starved {
            reason +=
                &format!("; it was refused memory beyond {} bytes", guest.limiter.max_memory());
        }
        // Under WASI, Rust follows a panic's message with advice that is of no use here.
        if let Some(line) = guest.take_lines().iter().rfind(|line| !line.contains("RUST_BACKTRACE"))
        {
            reason += &format!("; it last logged: {line}");
        }
        let fuel = self.fuel_to_replace().saturating_add(self.spent_of(fuel));
        Fault { cause, reason, fuel, reads: self.reads() }
    }

    fn spent_of(&self, fuel: u64) -> u64 {
        fuel.saturating_sub(self.store.get_fuel().unwrap_or(0))
    }
}

/// Ends a call that did more than answer a plain duration.
#[inline(never)]
fn conclude(guest: &mut Guest, hook: Hook, answer: i64, fuel_left: u64) -> Result<Expiry> {
    // Compiled code looks at its fuel only in loops and calls, so it can return overdrawn.
    if fuel_left == 0 {
        return Err(Trap::OutOfFuel.into());
    }
    let mut output = mem::take(&mut guest.output);
    if let Some(void) = output.void.take() {
        return Err(void.into());
    }
    let expiry = abi::decode(hook, answer, output)?;
    if guest.has_spoken() {
        guest.take_lines();
    }
    Ok(expiry)
}

fn innermost_functions(trace: &WasmBacktrace) -> Vec<String> {
    let mut names: Vec<_> = (trace.frames().iter())
        .filter_map(|frame| frame.func_name())
        .map(|name| printable_name(&format!("{:#}", rustc_demangle::demangle(name))))
        .filter(|name| !PANIC_MACHINERY.iter().any(|part| name.contains(part)))
        .collect();
    names.dedup();
    names.truncate(NAMED_FRAMES);
    names
}
