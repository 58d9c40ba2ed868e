//! A configured plugin as an [`ExpiryPolicy`], and the instances that answer for it.
//!
//! Instances belong to threads, not to shards, so that a guest's memory stays in one core's cache.
//! A policy has a pool with a fixed number of slots, each for one instance. A thread goes back to
//! the slot it used last, and moves on when it finds another thread there, so busy threads soon have
//! a slot each and its lock is not contended.

use std::cell::Cell;
use std::fmt;
use std::num::NonZero;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard};
use std::thread;
use std::time::Duration;

use super::abi::{Hook, RECALL, SET_ATTRIBUTES, Void};
use super::back_off::{BackOff, BadCall, SLOW_FUEL};
use super::instance::{Fault, Instance, StartError};
use super::log::{Log, Sink};
use super::meter::Meter;
use super::reads::Reads;
use super::{Plugin, PluginInfo};
use crate::base::action::Failure;
use crate::base::log_line::LogLine;
use crate::base::plugin_error::PluginError;
use crate::base::time::Deadline;
use crate::rules::answer::Expiry;
use crate::rules::entry::Entry;
use crate::rules::metadata::History;
use crate::rules::policy::{ExpiryPolicy, Policy};

/// Slots in each policy's pool: a power of two.
static POOL_SIZE: LazyLock<usize> = LazyLock::new(|| {
    let cores = thread::available_parallelism().map_or(1, NonZero::get);
    (2 * cores).next_power_of_two().min(256)
});
static THREADS_SEEN: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static SLOT_NUMBER: Cell<usize> = Cell::new(THREADS_SEEN.fetch_add(1, Relaxed));
}

/// A plugin with its config, from [`Plugin::policy`]. Clones share their instances.
#[derive(Clone)]
pub struct PluginPolicy {
    // What every call reads is here, not behind `plugin`.
    pool: Arc<[PoolSlot]>,
    exported: [bool; 3],
    /// Indexed by [`Hook`], as `exported` is.
    back_offs: Arc<[BackOff; 3]>,
    may_back_off: bool,
    /// It can give an entry attributes, and has no update hook to give them again.
    asks_create_on_update: bool,
    config: Arc<[u8]>,
    plugin: Plugin,
    /// Seeds each instance's start-up, so that they differ and yet a run can be repeated.
    started: Arc<AtomicU64>,
}

/// Aligned to two cache lines, because processors fetch them in pairs.
#[derive(Default)]
#[repr(align(128))]
struct PoolSlot {
    instance: Mutex<Option<Instance>>,
    meter: Meter,
}

type InstanceGuard<'a> = MutexGuard<'a, Option<Instance>>;

impl PluginPolicy {
    pub(super) fn new(plugin: Plugin, config: &[u8]) -> Result<Self, PluginError> {
        let config = Arc::from(config);
        // Only a trial: this thread may never call a hook, and an idle policy holds no instance.
        Instance::start(&plugin, &config, 0)?;
        let PluginInfo { hooks, imports, .. } = plugin.info();
        let exported = Hook::ALL.map(|hook| hooks.contains(&hook.export()));
        let sets_attributes = imports.iter().any(|name| SET_ATTRIBUTES.contains(&name.as_str()));
        Ok(PluginPolicy {
            pool: (0..*POOL_SIZE).map(|_| PoolSlot::default()).collect(),
            exported,
            asks_create_on_update: sets_attributes && !exported[Hook::Update as usize],
            back_offs: Arc::default(),
            may_back_off: true,
            config,
            plugin,
            started: Arc::default(),
        })
    }

    /// The fuel spent by all hook calls so far, failed ones included. Start-up is not counted. An instance
    /// that had to be replaced counts one unit for each byte of its memory beyond 2 MiB.
    pub fn fuel_used(&self) -> u64 {
        self.total(Meter::fuel)
    }

    /// How many times its hooks have run.
    pub fn calls(&self) -> u64 {
        self.total(Meter::calls)
    }

    /// The time that those calls have taken, estimated from a sample of them.
    pub fn time_used(&self) -> Duration {
        Duration::from_nanos(self.total(Meter::nanoseconds))
    }

    pub(crate) fn has_access_hook(&self) -> bool {
        self.exported[Hook::Access as usize]
    }

    pub(crate) fn recalls(&self) -> bool {
        self.plugin.info().imports.iter().any(|name| RECALL.contains(&name.as_str()))
    }

    fn total(&self, reading: fn(&Meter) -> u64) -> u64 {
        self.pool.iter().fold(0, |total, slot| total.wrapping_add(reading(&slot.meter)))
    }

    /// A copy for one thread that shares no instance, count or log with this one. Its
    /// user wants to see every failure, so it never backs off.
    pub(crate) fn isolated(&self, sink: Sink) -> Self {
        let log = Arc::new(Log::new(self.plugin.log.name()).diverted_to(Some(sink)));
        let plugin = Plugin { compiled: Arc::clone(&self.plugin.compiled), log };
        PluginPolicy {
            pool: Arc::new([PoolSlot::default()]),
            back_offs: Arc::default(),
            may_back_off: false,
            plugin,
            started: Arc::default(),
            ..self.clone()
        }
    }

    /// What stays the same through a swap of the plugin, and between nodes.
    #[allow(dead_code, reason = "only a cluster compares policies")]
    pub(crate) fn name_and_config(&self) -> Vec<u8> {
        [self.plugin.log.name().as_bytes(), b"\0", &self.config].concat()
    }

    #[inline]
    fn ask(&self, hook: Hook, entry: &Entry<'_>) -> Expiry {
        if self.exported[hook as usize] { self.call(hook, entry) } else { entry.unanswered() }
    }

    /// Has the create hook give a new value its attributes, or a purge would miss every entry that was overwritten.
    #[inline(never)]
    fn ask_for_attributes(&self, entry: &Entry<'_>) -> Expiry {
        let (history, deadline) = (History::starting(entry.now), Deadline::NEVER);
        let new = Entry { old_value: None, history, deadline, is_edit: false, ..*entry };
        self.call(Hook::Create, &new).failure().map_or(entry.unanswered(), Expiry::failed)
    }

    #[inline(always)]
    fn call(&self, hook: Hook, entry: &Entry<'_>) -> Expiry {
        if self.back_offs[hook as usize].has_run() {
            self.call_warily(hook, entry)
        } else {
            self.run(hook, entry).0
        }
    }

    #[cold]
    #[inline(never)]
    fn call_warily(&self, hook: Hook, entry: &Entry<'_>) -> Expiry {
        let back_off = &self.back_offs[hook as usize];
        if !back_off.admits(entry) {
            return Expiry::failed(Failure::BackedOff);
        }
        let (expiry, is_slow) = self.run(hook, entry);
        if expiry.failure().is_none() && !is_slow && back_off.note_quick_answer() {
            self.plugin
                .log
                .notice(&format!("{} has answered, and is no longer backed off", hook.export()));
        }
        expiry
    }

    /// Also returns whether the call was slow.
    #[inline(always)]
    fn run(&self, hook: Hook, entry: &Entry<'_>) -> (Expiry, bool) {
        let slot = self.slot(SLOT_NUMBER.get());
        let (slot, mut guard) = match slot.instance.try_lock() {
            Ok(guard) => (slot, guard),
            Err(poisoned_or_taken) => {
                drop(poisoned_or_taken);
                self.change_slots()
            }
        };
        let instance = match &mut *guard {
            Some(instance) => instance,
            vacant => match self.start(vacant, &slot.meter) {
                Ok(instance) => instance,
                Err(fault) => return (self.fail(hook, entry, fault), false),
            },
        };

        let began = slot.meter.start_call();
        let (answer, spent) = instance.call(hook, entry);
        slot.meter.end_call(began, spent);

        let expiry = match answer {
            Ok(expiry) => expiry,
            // It costs no new instance, so there is nothing to back off from.
            Err(error) if error.is::<Void>() => self.report(hook, &instance.explain(&error)),
            Err(error) => {
                let expiry = self.fail(hook, entry, instance.explain(&error));
                discard_instance(&mut guard, &slot.meter);
                return (expiry, false);
            }
        };
        let may_be_slow = spent > SLOW_FUEL || instance.is_worn_out();
        (expiry, may_be_slow && self.settle(hook, entry, &mut guard, &slot.meter, spent))
    }

    /// After a call that has cost much or has worn its instance out. Returns whether it was slow.
    #[cold]
    fn settle(
        &self,
        hook: Hook,
        entry: &Entry<'_>,
        guard: &mut Option<Instance>,
        meter: &Meter,
        mut fuel: u64,
    ) -> bool {
        let Some(instance) = guard else { return false };
        let (allowance, reads) = (instance.allowance_for_input(), instance.reads());
        if instance.is_worn_out() {
            // Its calls share the cost, so a guest that leaks a little is not slow.
            let calls = meter.calls().wrapping_sub(instance.calls_before).max(1);
            fuel = fuel.saturating_add(instance.fuel_to_replace() / calls);
            discard_instance(guard, meter);
        }
        let is_slow = fuel.saturating_sub(allowance) > SLOW_FUEL;
        if is_slow {
            self.note(hook, BadCall::Slow(fuel), entry, reads);
        }
        is_slow
    }

    #[inline]
    fn slot(&self, number: usize) -> &PoolSlot {
        &self.pool[number & (self.pool.len() - 1)]
    }

    /// Moves this thread to a free slot, or waits for its own if there is none.
    #[cold]
    fn change_slots(&self) -> (&PoolSlot, InstanceGuard<'_>) {
        let own = SLOT_NUMBER.get();
        for number in (1..self.pool.len()).map(|step| own.wrapping_add(step)) {
            if let Ok(guard) = self.slot(number).instance.try_lock() {
                SLOT_NUMBER.set(number);
                return (self.slot(number), guard);
            }
        }
        let slot = self.slot(own);
        let guard = slot.instance.lock().unwrap_or_else(|poisoned| {
            // A panic, in a log subscriber say, stopped the guest half-way.
            let mut guard = poisoned.into_inner();
            discard_instance(&mut guard, &slot.meter);
            slot.instance.clear_poison();
            guard
        });
        (slot, guard)
    }

    #[cold]
    fn start<'a>(
        &self,
        vacant: &'a mut Option<Instance>,
        meter: &Meter,
    ) -> Result<&'a mut Instance, Fault> {
        match Instance::start(&self.plugin, &self.config, self.started.fetch_add(1, Relaxed)) {
            Ok(mut instance) => {
                instance.calls_before = meter.calls();
                Ok(vacant.insert(instance))
            }
            Err(error) => {
                let (cause, fuel) = match &error {
                    StartError::Refused { fuel, .. } => (Failure::Trap, *fuel),
                    StartError::Failed(fault) => (fault.cause, fault.fuel),
                };
                let reason = PluginError::from(error).to_string();
                Err(Fault { cause, fuel, reason, reads: Reads::default() })
            }
        }
    }

    #[cold]
    fn fail(&self, hook: Hook, entry: &Entry<'_>, fault: Fault) -> Expiry {
        let expiry = self.report(hook, &fault);
        self.note(hook, BadCall::Failed(fault.fuel), entry, fault.reads);
        expiry
    }

    fn note(&self, hook: Hook, call: BadCall, entry: &Entry<'_>, reads: Reads) {
        if self.may_back_off && self.back_offs[hook as usize].note(call, entry, reads) {
            let what = match call {
                BadCall::Failed(_) => "keeps failing, and is backed off until it answers",
                BadCall::Slow(_) => "is slow on every call, and is backed off until it is quick",
            };
            self.plugin.log.notice(&format!("{} {what}", hook.export()));
        }
    }

    #[cold]
    fn report(&self, hook: Hook, fault: &Fault) -> Expiry {
        self.plugin.log.failure(&format!("{} failed: {}", hook.export(), fault.reason));
        Expiry::failed(fault.cause)
    }
}

#[cold]
fn discard_instance(guard: &mut Option<Instance>, meter: &Meter) {
    meter.add_fuel(guard.take().map_or(0, |instance| instance.fuel_for_memory()));
}

impl ExpiryPolicy for PluginPolicy {
    fn expiry_for_create(&self, entry: &Entry<'_>) -> Expiry {
        self.call(Hook::Create, entry)
    }

    fn expiry_for_access(&self, entry: &Entry<'_>) -> Expiry {
        self.ask(Hook::Access, entry)
    }

    fn expiry_for_update(&self, entry: &Entry<'_>) -> Expiry {
        if self.asks_create_on_update {
            return self.ask_for_attributes(entry);
        }
        self.ask(Hook::Update, entry)
    }
}

impl fmt::Debug for PluginPolicy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PluginPolicy").field("plugin", &self.plugin).finish_non_exhaustive()
    }
}

impl Policy {
    /// The plugin that answers its hooks, if one does.
    pub fn plugin(&self) -> Option<&PluginPolicy> {
        self.original.as_ref()?.downcast_ref()
    }

    /// The same policy, but a plugin gets instances of its own, whose lines go to `log`.
    pub(crate) fn isolated(&self, log: impl Fn(LogLine) + Send + Sync + 'static) -> Policy {
        let plugin = self.plugin().map(|plugin| Policy::from(plugin.isolated(Arc::new(log))));
        Policy { rule: self.rule, ..plugin.unwrap_or_else(|| self.clone()) }
    }
}
