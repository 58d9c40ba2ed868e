//! A hierarchical timing wheel with 1 ms ticks.
//!
//! Read a time as eleven digits in base 64. A timer is filed at the level of the highest digit in
//! which its deadline differs from the cursor, in the bucket for that digit. So every bucket lies
//! ahead of the cursor, and the first bucket of the lowest occupied level is the next to open.
//! When a bucket opens, its timers are either due or filed again, at least one level lower.
//!
//! A timer may be filed *earlier* than its deadline. Extending a deadline, which every read does
//! under an idle timeout, is therefore one write to the entry: the wheel finds the new deadline
//! when the old bucket opens.
//!
//! Each level has a bitmap of its occupied buckets, so the wheel skips empty time.

#[cfg(test)]
mod tests;

use super::list::{Id, Lists, Nodes};
use crate::base::time::{Deadline, Time};

const DIGIT_BITS: u32 = 6;
const BUCKETS: usize = 1 << DIGIT_BITS;
const LEVELS: usize = u64::BITS.div_ceil(DIGIT_BITS) as usize;

/// The list of timers whose bucket has opened.
const OPENED: usize = 0;
/// The list of timers that are due, but cannot fire yet.
const SUSPENDED: usize = 1;
const FIRST_BUCKET: usize = 2;

/// Entries with a timer link and a deadline. One is in the wheel unless its deadline is never.
pub(crate) trait Timers: Nodes {
    fn deadline(&self, id: Id) -> Deadline;
}

/// One bounded unit of the wheel's work.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Step {
    /// This timer is due. It is reported again until it is cancelled, extended or suspended.
    Due(Id),
    /// A timer moved closer to firing.
    Refiled,
    /// Nothing is due.
    Idle,
}

pub(crate) struct Wheel {
    /// Every bucket that starts at or before this instant has been opened.
    cursor: Time,
    /// No bucket opens before this. Cancelling can leave it too early, never too late.
    next_work: Deadline,
    /// A bit for each bucket that holds a timer, so that empty time is skipped at once.
    occupied: [u64; LEVELS],
    lists: Lists,
    len: u64,
}

impl Wheel {
    pub fn new() -> Self {
        Wheel {
            cursor: Time(0),
            next_work: Deadline::NEVER,
            occupied: [0; LEVELS],
            lists: Lists::default(),
            len: 0,
        }
    }

    pub fn len(&self) -> u64 {
        self.len
    }

    pub fn next_work(&self) -> Deadline {
        self.next_work
    }

    /// Files a timer that is not in the wheel.
    pub fn schedule(&mut self, timers: &mut impl Timers, id: Id, now: Time) {
        if !self.next_work.has_passed(now) {
            self.cursor = self.cursor.max(now);
        }
        self.len += 1;
        self.file(timers, id);
    }

    pub fn cancel(&mut self, timers: &mut impl Timers, id: Id) {
        self.len -= 1;
        if let Some(bucket) =
            self.lists.unlink(timers, id).and_then(|list| list.checked_sub(FIRST_BUCKET))
        {
            self.occupied[bucket / BUCKETS] &= !(1 << (bucket % BUCKETS));
        }
    }

    /// Sets aside a timer that has just been reported as due.
    pub fn suspend(&mut self, timers: &mut impl Timers, id: Id) {
        self.lists.move_to_back(timers, SUSPENDED, id);
    }

    /// Files the suspended timers again.
    pub fn resume(&mut self, timers: &mut impl Timers) {
        while let Some(id) = self.lists.front(SUSPENDED) {
            self.lists.unlink(timers, id);
            self.file(timers, id);
        }
    }

    /// Follows a timer whose entry has been copied to `id`.
    pub fn relink(&mut self, timers: &mut impl Timers, id: Id) {
        self.lists.relink(timers, id);
    }

    #[inline]
    pub fn step(&mut self, timers: &mut impl Timers, now: Time) -> Step {
        if !self.next_work.has_passed(now) || now < self.cursor {
            return Step::Idle;
        }
        let Some(id) = self.lists.front(OPENED).or_else(|| self.open_next(timers, now)) else {
            return Step::Idle;
        };
        if timers.deadline(id).has_passed(now) {
            return Step::Due(id);
        }
        self.lists.unlink(timers, id);
        self.file(timers, id);
        Step::Refiled
    }

    fn file(&mut self, timers: &mut impl Timers, id: Id) {
        let deadline = timers.deadline(id);
        let (list, opens) = if deadline.has_passed(self.cursor) {
            (OPENED, deadline)
        } else {
            let level = ((deadline.0 ^ self.cursor.0).ilog2() / DIGIT_BITS) as usize;
            let digit = (deadline.0 >> shift(level)) as usize % BUCKETS;
            self.occupied[level] |= 1 << digit;
            (bucket(level, digit), self.start(level, digit))
        };
        self.lists.push_back(timers, list, id);
        self.next_work = self.next_work.min(opens);
    }

    /// Opens the next bucket if its time has come, and returns its first timer.
    fn open_next(&mut self, timers: &mut impl Timers, now: Time) -> Option<Id> {
        self.next_work = Deadline::NEVER;
        let level = self.occupied.iter().position(|&buckets| buckets != 0)?;
        let digit = self.occupied[level].trailing_zeros() as usize;
        self.next_work = self.start(level, digit);
        if !self.next_work.has_passed(now) {
            return None;
        }
        self.cursor = Time(self.next_work.0);
        self.occupied[level] &= !(1 << digit);
        self.lists.transfer(timers, bucket(level, digit), OPENED);
        self.lists.front(OPENED)
    }

    /// When a bucket opens: the cursor's higher digits, then its own, then zeros.
    fn start(&self, level: usize, digit: usize) -> Deadline {
        let higher = (self.cursor.0 >> shift(level)) & !(BUCKETS as u64 - 1);
        Deadline((higher | digit as u64) << shift(level))
    }

    /// Every timer in the wheel.
    #[cfg(test)]
    pub fn timers(&self, timers: &mut impl Timers) -> Vec<Id> {
        self.lists.ids(timers)
    }
}

fn shift(level: usize) -> u32 {
    level as u32 * DIGIT_BITS
}

fn bucket(level: usize, digit: usize) -> usize {
    FIRST_BUCKET + level * BUCKETS + digit
}
