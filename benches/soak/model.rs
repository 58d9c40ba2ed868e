//! What a client can know of an entry's life.
//!
//! The server acts at some moment between a request's sending and its answer. Each bound takes the
//! end of that span that is kindest to the server, so a slow machine only makes the checks looser.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::run::{Count, Run};

/// The server counts in whole milliseconds, at both ends of a life.
const ROUNDING: Duration = Duration::from_millis(2);

#[derive(Clone, Copy)]
pub struct Span {
    pub sent: Instant,
    pub answered: Instant,
}

impl Span {
    pub fn of<T>(request: impl FnOnce() -> Result<T>) -> Result<(Span, T)> {
        let sent = Instant::now();
        let answer = request()?;
        Ok((Span { sent, answered: Instant::now() }, answer))
    }

    pub fn widened(self, by: Duration) -> Span {
        Span { sent: self.sent - by, answered: self.answered + by }
    }
}

/// The earliest and the latest that a deadline can be.
#[derive(Clone, Copy)]
pub struct Deadline {
    pub earliest: Instant,
    pub latest: Instant,
}

impl Deadline {
    /// For a life that began within `span`.
    pub fn after(span: Span, shortest: Duration, longest: Duration) -> Self {
        let span = span.widened(ROUNDING);
        Deadline { earliest: span.sent + shortest, latest: span.answered + longest }
    }

    pub fn plus(self, time: Duration) -> Self {
        Deadline { earliest: self.earliest + time, latest: self.latest + time }
    }

    pub fn is_surely_ahead(self, span: Span) -> bool {
        span.answered < self.earliest
    }

    pub fn has_surely_passed(self, span: Span) -> bool {
        span.sent >= self.latest
    }

    /// Judges a request that found the entry, or did not.
    pub fn check(self, run: &Run, span: Span, found: bool, may_be_evicted: bool) -> Result<()> {
        if self.has_surely_passed(span) {
            ensure!(!found, "served at least {:?} past its deadline", span.sent - self.latest);
            run.count(Count::SureMisses);
        } else if self.is_surely_ahead(span) && !may_be_evicted {
            ensure!(found, "gone at least {:?} before its deadline", self.earliest - span.answered);
            run.count(Count::SureHits);
        }
        Ok(())
    }
}
