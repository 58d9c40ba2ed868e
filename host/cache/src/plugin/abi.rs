//! Version 1 of the plugin ABI: the hooks, their answers and the `wane_v1` imports.

use std::time::{Duration, SystemTime};

use wasmtime::{Result, format_err};

use super::guest;
use super::guest::{Caller, FUEL_PER_LINE, Linker};
use super::lend::with_entry;
use super::log::{MAX_LINE, printable};
use super::reads::Input;
use crate::base::action::{Action, Failure};
use crate::base::time::{Time, millis};
use crate::rules::answer::{AnswerKind, Expiry};
use crate::rules::entry::Entry;
use crate::rules::view::{Made, NoView};

pub(super) const MODULE: &str = "wane_v1";
pub(super) const TAKE_POINTERS: [&str; 8] =
    ["key", "value", "old_value", "config", "log", "tag", "reason", "fail"];
/// The imports that give an entry attributes.
pub(super) const SET_ATTRIBUTES: [&str; 3] =
    ["wane_v1.tag", "wane_v1.refresh_after", "wane_v1.stale_for"];
/// The imports that need expired values to be remembered.
pub(super) const RECALL: [&str; 4] = [
    "wane_v1.changed",
    "wane_v1.previous_lifetime",
    "wane_v1.previous_age",
    "wane_v1.previous_hits",
];
/// A tag is compared with the others, copied and indexed.
const FUEL_PER_TAG: u64 = 500;
/// For each byte that decoding makes, at any of its stages.
const FUEL_PER_DECODED_BYTE: u64 = 5;

pub(super) const SHORTEST: i64 = 1;
pub(super) const LONGEST: i64 = NEVER - 1;
const NEVER: i64 = i64::MAX;
const UNCHANGED: i64 = i64::MIN;
const DEFAULT: i64 = i64::MIN + 1;
const FIRST_RESERVED: i64 = i64::MIN + 2;
const LAST_RESERVED: i64 = i64::MIN + 255;
/// The length of an input that is not there.
const ABSENT: i32 = -1;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Hook {
    Create,
    Access,
    Update,
}

impl Hook {
    pub const ALL: [Hook; 3] = [Hook::Create, Hook::Access, Hook::Update];

    pub fn export(self) -> &'static str {
        match self {
            Hook::Create => "expiry_for_create",
            Hook::Access => "expiry_for_access",
            Hook::Update => "expiry_for_update",
        }
    }
}

/// What a hook adds to its answer through imports.
#[derive(Default)]
pub(super) struct CallOutput {
    action: Option<Action>,
    no_stale: bool,
    pub void: Option<Void>,
}

/// Why a call that has returned has no answer. Its instance is sound.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub(super) struct Void {
    pub cause: Failure,
    message: String,
}

impl CallOutput {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.action.is_none() && !self.no_stale && self.void.is_none()
    }
}

/// An answer that the ABI does not allow.
#[derive(Debug, thiserror::Error)]
pub(super) enum IllegalAnswer {
    #[error(
        "it answered `unchanged`, but a new entry has no deadline to keep; answer `default` instead"
    )]
    UnchangedOnCreate,
    #[error("it answered i64::MIN + {0}, which is reserved")]
    Reserved(i64),
    #[error("it called set_action({0}); the actions are 0 to 3")]
    UnknownAction(i32),
    #[error("it gave a tag that is refused: {0}")]
    Tag(String),
}

#[inline]
pub(super) fn duration(answer: i64) -> Expiry {
    Expiry::new(AnswerKind::After(answer.cast_unsigned()))
}

#[inline]
pub(super) fn decode(hook: Hook, answer: i64, output: CallOutput) -> Result<Expiry, IllegalAnswer> {
    let expiry = match answer {
        NEVER => Expiry::NEVER,
        SHORTEST..=LONGEST => duration(answer),
        UNCHANGED if hook == Hook::Create => return Err(IllegalAnswer::UnchangedOnCreate),
        UNCHANGED => Expiry::UNCHANGED,
        DEFAULT => Expiry::DEFAULT,
        FIRST_RESERVED..=LAST_RESERVED => return Err(IllegalAnswer::Reserved(answer - i64::MIN)),
        _ => Expiry::NOW,
    };
    let expiry = output.action.map_or(expiry, |action| expiry.with_action(action));
    Ok(if output.no_stale { expiry.no_stale() } else { expiry })
}

/// Defines the imports. While a guest starts there is no entry: inputs are absent, and the rest
/// read as they do on create.
pub(super) fn define(linker: &mut Linker) -> Result<()> {
    define_input(linker, "key", || Some(Input::Key))?;
    define_input(linker, "value", || Some(Input::Value))?;
    define_input(linker, "old_value", || Some(Input::OldValue))?;
    define_input(linker, "config", || None)?;
    define_number(linker, "created_at", || unix_ms(|entry| entry.history.created))?;
    define_number(linker, "updated_at", || unix_ms(|entry| entry.history.updated))?;
    define_number(linker, "accessed_at", || unix_ms(|entry| entry.history.accessed))?;
    define_number(linker, "remaining", || with_entry(|entry| entry.map_or(NEVER, remaining)))?;
    define_number(linker, "hits", || {
        with_entry(|entry| entry.map_or(0, Entry::hits)).cast_signed()
    })?;
    define_number(linker, "is_edit", || {
        with_entry(|entry| entry.is_some_and(Entry::is_edit)).into()
    })?;
    define_number(linker, "requested_ttl", || {
        with_entry(|entry| entry?.requested_ttl()).map_or(DEFAULT, encode)
    })?;
    define_number(linker, "changed", || {
        with_entry(|entry| entry?.changed()).map_or(-1, i64::from)
    })?;
    define_number(linker, "previous_lifetime", || {
        with_entry(|entry| entry?.previous_lifetime()).map_or(-1, encode)
    })?;
    define_number(linker, "previous_age", || {
        with_entry(|entry| entry?.previous_age()).map_or(-1, encode)
    })?;
    define_number(linker, "previous_hits", || {
        with_entry(|entry| entry?.previous_hits()).map_or(-1, u64::cast_signed)
    })?;
    linker
        .func_wrap(MODULE, "now", now)?
        .func_wrap(MODULE, "can_only_shorten", || {
            i64::from(with_entry(|entry| entry.is_some_and(Entry::can_only_shorten)))
        })?
        .func_wrap(MODULE, "random", |mut caller: Caller<'_>| caller.data_mut().random())?
        .func_wrap(MODULE, "set_action", set_action)?
        .func_wrap(MODULE, "no_stale", |mut caller: Caller<'_>| {
            caller.data_mut().output.no_stale = true
        })?
        .func_wrap(MODULE, "refresh_after", |ms: i64| {
            with_entry(|entry| {
                _ = entry.inspect(|it| it.refresh_after(span(ms).unwrap_or_default()))
            })
        })?
        .func_wrap(MODULE, "stale_for", |while_revalidate: i64, if_error: i64| {
            with_entry(|entry| {
                _ = entry.inspect(|it| it.stale_for(span(while_revalidate), span(if_error)))
            })
        })?
        .func_wrap(MODULE, "tag", tag)?
        .func_wrap(MODULE, "reason", reason)?
        .func_wrap(MODULE, "unreadable", unreadable)?
        .func_wrap(MODULE, "fail", fail)?
        .func_wrap(MODULE, "log", log)?;
    Ok(())
}

/// Defines an import that gives one of the entry's numbers.
fn define_number(
    linker: &mut Linker,
    name: &str,
    number: impl Fn() -> i64 + Send + Sync + 'static,
) -> Result<()> {
    let import = move |mut caller: Caller<'_>| {
        caller.data_mut().reads.note_number();
        number()
    };
    linker.func_wrap(MODULE, name, import).map(drop)
}

/// Defines an import that copies part of an input, or else of the config. `which` is a closure, so that
/// each import is compiled for its own.
fn define_input(
    linker: &mut Linker,
    name: &'static str,
    which: impl Fn() -> Option<Input> + Send + Sync + 'static,
) -> Result<()> {
    linker.func_wrap(
        MODULE,
        name,
        move |mut caller: Caller<'_>, offset: i32, dst: u32, cap: i32| {
            let (Ok(start), Ok(room)) = (usize::try_from(offset), usize::try_from(cap)) else {
                return Err(negative(name, offset, cap));
            };
            with_entry(|entry| {
                let (mut memory, guest) = guest::memory(&mut caller)?;
                let input = match which() {
                    Some(input) => {
                        guest.reads.note(input, start + room);
                        entry.and_then(|entry| input.of(entry))
                    }
                    None => Some(&*guest.config),
                };
                let Some(input) = input else { return Ok(ABSENT) };
                let rest = input.get(start..).unwrap_or_default();
                let (copied, len) = (rest.len().min(room), input.len());
                memory.write(dst, &rest[..copied])?;
                if let Some(entry) = entry
                    && let Some(made) = entry.views.made()
                {
                    settle_views(&mut caller, entry, made)?;
                }
                guest::charge(&mut caller, copied as u64)?;
                Ok(i32::try_from(len).unwrap_or(i32::MAX))
            })
        },
    )?;
    Ok(())
}

#[inline(never)]
fn settle_views(caller: &mut Caller<'_>, entry: &Entry<'_>, made: &Made) -> Result<()> {
    guest::raise_budget(caller, entry)?;
    if let Some(NoView::NotDecoded(error)) = made.missing.get() {
        caller.data_mut().output.void =
            Some(Void { cause: Failure::Fuel, message: error.to_string() });
        return Ok(());
    }
    guest::charge(caller, made.unpaid.take() as u64 * FUEL_PER_DECODED_BYTE)
}

#[cold]
fn negative(import: &str, offset: i32, cap: i32) -> wasmtime::Error {
    format_err!("`{import}` was given offset {offset} and cap {cap}; neither may be negative")
}

/// The time of the operation in Unix milliseconds; at start-up, the system's.
pub(super) fn now() -> i64 {
    unix_ms(|entry| entry.now)
}

fn unix_ms(pick: impl Fn(&Entry<'_>) -> Time) -> i64 {
    with_entry(|entry| match entry {
        Some(entry) => entry.unix_ms(pick(entry)),
        None => SystemTime::UNIX_EPOCH.elapsed().map_or(0, encode),
    })
}

/// Negative on a refresh, by how long the entry has been stale.
fn remaining(entry: &Entry<'_>) -> i64 {
    entry
        .remaining()
        .map_or(NEVER, |left| encode(left) - encode(entry.now.since(Time(entry.deadline.0))))
}

fn encode(duration: Duration) -> i64 {
    i64::try_from(millis(duration)).unwrap_or(NEVER)
}

/// `None` if it is negative.
fn span(ms: i64) -> Option<Duration> {
    if ms == NEVER { Some(Duration::MAX) } else { ms.try_into().ok().map(Duration::from_millis) }
}

fn tag(mut caller: Caller<'_>, address: u32, len: u32) -> Result<()> {
    guest::charge(&mut caller, FUEL_PER_TAG + u64::from(len))?;
    let (memory, _) = guest::memory(&mut caller)?;
    let tag = str::from_utf8(memory.read(address, len as usize)?);
    let tag = tag.map_err(|_| IllegalAnswer::Tag("it is not UTF-8".to_owned()))?;
    let added = with_entry(|entry| entry.map_or(Ok(()), |entry| entry.requests.tag(tag)));
    Ok(added.map_err(|error| IllegalAnswer::Tag(error.to_string()))?)
}

fn reason(mut caller: Caller<'_>, address: u32, len: u32) -> Result<()> {
    // The bounds are checked even if nobody asks, so that explain shows what really happens.
    let (memory, _) = guest::memory(&mut caller)?;
    let text = memory.read(address, len as usize)?;
    let mut is_wanted = false;
    with_entry(|entry| {
        entry.inspect(|entry| {
            entry.requests.give_reason(|| {
                is_wanted = true;
                printable(text, MAX_LINE)
            })
        });
    });
    // A loop of these must not be free where they take time.
    if is_wanted { guest::charge(&mut caller, u64::from(len).min(MAX_LINE as u64)) } else { Ok(()) }
}

fn unreadable(mut caller: Caller<'_>) -> Result<()> {
    if with_entry(|entry| entry.inspect(|entry| entry.unreadable()).is_some()) {
        caller.data().note_unreadable();
    }
    guest::charge(&mut caller, FUEL_PER_LINE)
}

fn fail(mut caller: Caller<'_>, address: u32, len: u32) -> Result<()> {
    guest::charge(&mut caller, FUEL_PER_LINE + u64::from(len).min(MAX_LINE as u64))?;
    let (memory, guest) = guest::memory(&mut caller)?;
    let message = printable(memory.read(address, len as usize)?, MAX_LINE);
    guest.output.void.get_or_insert(Void { cause: Failure::Trap, message });
    Ok(())
}

fn set_action(mut caller: Caller<'_>, number: i32) -> Result<()> {
    let action = usize::try_from(number).ok().and_then(|index| Action::ALL.get(index));
    caller.data_mut().output.action = Some(*action.ok_or(IllegalAnswer::UnknownAction(number))?);
    Ok(())
}

fn log(mut caller: Caller<'_>, address: u32, len: u32) -> Result<()> {
    // One byte more than fits, so that the line is marked as cut.
    let kept = (len as usize).min(MAX_LINE + 1);
    guest::charge(&mut caller, FUEL_PER_LINE + kept as u64)?;
    let (memory, guest) = guest::memory(&mut caller)?;
    guest.say(&memory.read(address, len as usize)?[..kept]);
    Ok(())
}
