//! A model of the recorded server, which takes its policy out of the traffic.
//!
//! An application refills a key after a miss, so a recording has writes exactly where the recorded
//! policy missed. Replayed as they are, a shorter policy would never get its keys back, and a longer
//! one would be refreshed for free. So a read that hit here carries the value, for a policy that
//! misses to load, and a write that follows a miss here is only for a policy that lacks the key.
//!
//! Conditions such as `NX`, and the sums of counters, are worked out here too. An `EXPIRE` that
//! follows a refill is not taken as a part of it, and so reaches every plugin.

use std::time::Duration;

use anyhow::Result;

use super::command::{Change, Options, Skip, Step};
use super::store::{Held, MAX_VALUES, Place, Store};
use crate::replay::trace::summary::count_notes;
use crate::replay::trace::{Changes, Sink};
use crate::replay::{Current, Read, Request, Write};
use crate::settings::Limits;

pub struct Recorded {
    store: Store,
    limits: Limits,
    now: Option<Duration>,
    misses: u64,
    refills: u64,
    writes_as_changes: bool,
    /// Writes that the policies were not told of.
    withheld: u64,
}

impl Recorded {
    pub fn new(writes_as_changes: bool) -> Result<Self> {
        Ok(Recorded {
            store: Store::new()?,
            limits: Limits::default(),
            now: None,
            misses: 0,
            refills: 0,
            writes_as_changes,
            withheld: 0,
        })
    }

    pub fn has_begun(&self) -> bool {
        self.now.is_some()
    }

    /// Returns the time, which never steps back.
    pub fn advance_to(&mut self, time: Duration) -> Duration {
        let before = self.now.unwrap_or_default();
        self.store.clock.advance(time.saturating_sub(before));
        *self.now.insert(time.max(before))
    }

    /// Runs one command's steps, and gives `sink` a request for each.
    pub fn run(&mut self, db: u32, steps: &[Step<'_>], sink: Sink<'_>) -> Result<Result<(), Skip>> {
        if !steps.iter().all(|step| self.fits(step)) {
            return Ok(Err(Skip::TooLarge));
        }
        self.store.sweep()?;
        let mut is_barred = false;
        for step in steps {
            if let Some(Change::SetIfAllAbsent(_)) = step.change {
                is_barred |= self.store.get(&self.store.place(db, step.key))?.is_some();
            }
        }
        for step in steps {
            let place = self.store.place(db, step.key);
            let (held, edited) = (self.store.get(&place)?, &mut Vec::new());
            let mut request = Request {
                db,
                read: step.reads.then_some(Read::Get),
                write: (step.reads && held.is_some()).then_some(Write::Load),
                value: held.as_ref().map(Held::value).unwrap_or_default(),
                ttl: held.as_ref().and_then(Held::ttl),
                current: held.as_ref().map(|held| Current { value: held.value(), alias: None }),
                ..Request::new(self.now.unwrap_or_default(), step.key)
            };
            let read_alone = request;
            if let Some(Change::Edit(edit)) = step.change {
                let old = held.as_ref().map(Held::value);
                match edit.apply(old, self.limits.max_value_size.as_usize()) {
                    Ok(value) => *edited = value,
                    Err(skip) => return Ok(Err(skip)),
                }
                request.value = edited;
            }
            let source = match step.change {
                Some(Change::Copy { from, if_absent }) if !(if_absent && held.is_some()) => {
                    self.store.get(&self.store.place(db, from))?
                }
                _ => None,
            };
            if let Some(source) = &source {
                self.store.take_misses(&place)?;
                self.store.put(&place, source.value(), source.ttl(), source.remaining)?;
                let ttl = Some(source.remaining).filter(|&left| left != Duration::MAX);
                request =
                    Request { write: Some(Write::Put), value: source.value(), ttl, ..request };
            }
            if let Some(change) = step.change.filter(|_| !is_barred) {
                self.change(change, &place, held.as_ref(), &mut request)?;
            }
            if step.reads && held.is_none() && request.write.is_none() {
                self.store.note_miss(&place)?;
                self.misses += 1;
            }
            if self.writes_as_changes && request.write.is_some_and(Write::changes_value) {
                self.withheld += 1;
                request = read_alone;
                if !step.reads {
                    continue;
                }
            }
            sink(request)?;
        }
        Ok(Ok(()))
    }

    fn fits(&self, step: &Step<'_>) -> bool {
        let max_key = self.limits.max_key_size.as_usize();
        step.key.len() <= max_key
            && match step.change {
                Some(Change::Set { value, .. } | Change::SetIfAllAbsent(value)) => {
                    value.len() <= self.limits.max_value_size.as_usize()
                }
                Some(Change::Rename { to: other, .. } | Change::Copy { from: other, .. }) => {
                    other.len() <= max_key
                }
                _ => true,
            }
    }

    /// Makes the change here, and has `request` make it for the policies.
    fn change<'a>(
        &mut self,
        change: Change<'a>,
        place: &Place,
        held: Option<&Held>,
        request: &mut Request<'a>,
    ) -> Result<()> {
        let remaining = held.map_or(Duration::MAX, |held| held.remaining);
        let write = match change {
            Change::Set { options, .. } if options.nx && held.is_some() => return Ok(()),
            Change::Set { options, .. } if options.xx && held.is_none() => return Ok(()),
            Change::Expire { ttl, options } if is_barred(options, remaining, ttl) => return Ok(()),
            Change::Remove
            | Change::Expire { ttl: Duration::ZERO, .. }
            | Change::Set { options: Options { ttl: Some(Duration::ZERO), .. }, .. } => {
                self.store.take_misses(place)?;
                self.store.remove(place)?;
                Write::Remove
            }
            Change::Set { value, options } if options.keep_ttl && held.is_some() => {
                request.value = value;
                self.store.put(place, value, request.ttl, remaining)?;
                Write::PutKeepingTtl
            }
            Change::Set { value, options } => self.set(place, value, options.ttl, request)?,
            Change::SetIfAllAbsent(value) => self.set(place, value, None, request)?,
            Change::Edit(_) => {
                self.store.take_misses(place)?;
                self.store.put(place, request.value, request.ttl, remaining)?;
                Write::Edit
            }
            Change::Expire { .. } | Change::Rename { .. } if held.is_none() => return Ok(()),
            Change::Expire { ttl, .. } => {
                request.ttl = Some(ttl);
                self.store.put(place, request.value, request.ttl, ttl)?;
                if request.read.is_some() {
                    request.read = Some(Read::GetAndSetTtl(ttl));
                    return Ok(());
                }
                Write::SetTtl(ttl)
            }
            Change::Rename { to, if_absent } => {
                let target = self.store.place(request.db, to);
                if if_absent && self.store.get(&target)?.is_some() {
                    return Ok(());
                }
                self.store.take_misses(&target)?;
                self.store.remove(place)?;
                self.store.put(&target, request.value, request.ttl, remaining)?;
                Write::RenameTo(to)
            }
            Change::Copy { .. } => return Ok(()),
            Change::FlushDb => {
                self.store.flush(request.db);
                Write::ClearDatabase
            }
            Change::FlushAll => {
                self.store.flush_all()?;
                Write::ClearAll
            }
        };
        request.write = Some(write);
        Ok(())
    }

    fn set<'a>(
        &mut self,
        place: &Place,
        value: &'a [u8],
        ttl: Option<Duration>,
        request: &mut Request<'a>,
    ) -> Result<Write<'a>> {
        (request.value, request.ttl) = (value, ttl);
        self.store.put(place, value, ttl, ttl.unwrap_or(Duration::MAX))?;
        let reads = self.store.take_misses(place)?;
        self.refills += u64::from(reads > 0);
        Ok(if reads > 0 { Write::Refill { reads } } else { Write::Put })
    }

    pub fn changes(&self) -> Changes {
        if self.refills + self.withheld > 0 { Changes::Some } else { Changes::Unknown }
    }

    /// What a reader needs in order to judge the figures.
    pub fn notes(&self) -> Vec<String> {
        count_notes([
            (self.refills, "writes taken as refills after a miss"),
            (
                self.misses - self.refills,
                "reads with no value to load (the key is absent, or older than the trace)",
            ),
            (
                self.store.forgotten(),
                &format!("recorded values forgotten to stay within {MAX_VALUES}"),
            ),
        ])
    }
}

/// Whether the conditions of an `EXPIRE` keep it from replacing the `old` TTL.
fn is_barred(options: Options, old: Duration, new: Duration) -> bool {
    let has_deadline = old != Duration::MAX;
    (options.nx && has_deadline)
        || (options.xx && !has_deadline)
        || (options.gt && new <= old)
        || (options.lt && new >= old)
}
