//! How far a node has followed a partition's chain of commits.
//!
//! Replies and notices travel on different connections, so either can overtake the other, and
//! notices can be lost. After a failover the chain may even go back and continue differently, which
//! is why commits have random ids as well as numbers. Whenever the chain is broken, the feed
//! *restarts* from wherever it now is, and its owner drops every copy.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

/// How many changed keys are remembered for the replies that are still on their way.
const REMEMBERED: usize = 1024;
/// A notice that is this late is taken for lost.
pub(super) const PATIENCE: Duration = Duration::from_millis(250);

/// Also the version of the entries that the commit changed. Zero is none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct CommitId(pub u64);

impl CommitId {
    pub fn random() -> Self {
        // The standard library seeds this from the system, so nodes that start together differ.
        // A fork copies the seed.
        CommitId(RandomState::new().hash_one(std::process::id()).max(1))
    }

    pub fn parse(hex: &[u8]) -> Option<Self> {
        u64::from_str_radix(str::from_utf8(hex).ok()?, 16).ok().map(CommitId)
    }
}

impl fmt::Display for CommitId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Position {
    pub number: u64,
    pub id: CommitId,
}

/// What was known when a request was sent.
#[derive(Clone, Copy)]
pub(super) struct Ticket {
    restarts: u64,
    furthest: u64,
    pub sent: Time,
}

impl Ticket {
    /// Whether a reply as of `head` shows that the chain has gone back.
    pub fn is_beyond(self, head: Position) -> bool {
        head.number < self.furthest
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Finding {
    /// Nothing new has been learnt.
    Nothing,
    Continues,
    Restarted,
}

/// Keys are known here by their hashes.
#[derive(Default)]
pub(super) struct Feed {
    applied: Option<Position>,
    restarts: u64,
    /// Every change that was made before this time has been applied.
    current_as_of: Option<Time>,
    /// The keys of all the applied commits after `forgotten`.
    changed: VecDeque<(u64, u64)>,
    forgotten: u64,
    /// Commits that replies have shown and notices have not, with the keys taken from them.
    ahead: BTreeMap<u64, (CommitId, Vec<u64>)>,
    keys_ahead: HashMap<u64, u64>,
    awaited: Option<Awaited>,
}

/// A head of the chain that the notices have yet to reach.
struct Awaited {
    number: u64,
    asked: Time,
    /// The last commit applied, and when that was first seen to be so.
    progress: (u64, Time),
}

impl Feed {
    pub fn current_as_of(&self) -> Option<Time> {
        self.current_as_of
    }

    pub fn restarts(&self) -> u64 {
        self.restarts
    }

    pub fn ticket(&self, sent: Time) -> Ticket {
        let ahead = self.ahead.last_key_value().map(|(&number, _)| number);
        Ticket { restarts: self.restarts, furthest: ahead.unwrap_or(self.number()), sent }
    }

    /// Whether there is no point in waiting for more notices to reach `position`.
    pub fn has_reached(&self, ticket: Ticket, position: Position) -> bool {
        self.restarts != ticket.restarts || self.number() >= position.number
    }

    /// Takes in a notice. Unless it is old, call [`Feed::note_change`] for each of its keys.
    pub fn advance(&mut self, position: Position, previous: CommitId) -> Finding {
        if self.applied.is_some() && position.number <= self.number() {
            return Finding::Nothing;
        }
        let expected = self.ahead.get(&position.number).map_or(position.id, |(id, _)| *id);
        let before = Position { number: position.number.saturating_sub(1), id: previous };
        if self.applied != Some(before) || expected != position.id {
            return self.restart(position);
        }
        self.applied = Some(position);
        // The keys of the commit before; those of this one are still to be asked about.
        for key in self.ahead.remove(&before.number).into_iter().flat_map(|(_, keys)| keys) {
            if self.keys_ahead.get(&key) == Some(&before.number) {
                self.keys_ahead.remove(&key);
            }
        }
        if let Some(awaited) = self.awaited.take_if(|awaited| awaited.number <= position.number) {
            self.current_as_of = self.current_as_of.max(Some(awaited.asked));
        }
        Finding::Continues
    }

    /// Returns whether the latest notice is news about this key.
    pub fn note_change(&mut self, key: u64) -> bool {
        if self.changed.len() == REMEMBERED {
            self.forgotten = self.changed.pop_front().map_or(0, |(number, _)| number);
        }
        self.changed.push_back((self.number(), key));
        self.keys_ahead.get(&key).is_none_or(|&ahead| ahead < self.number())
    }

    /// Whether a reply as of `position` is the latest word on `key`. If so, earlier notices
    /// about it will not be news.
    pub fn admit(&mut self, ticket: Ticket, position: Position, key: u64) -> bool {
        let mut later = self.changed.iter().rev().take_while(|(at, _)| *at > position.number);
        let is_latest = self.applied.is_some()
            && ticket.restarts == self.restarts
            && position.number >= self.forgotten.max(ticket.furthest)
            && !later.any(|&(_, changed)| changed == key)
            && self.keys_ahead.get(&key).is_none_or(|&ahead| ahead <= position.number);
        if is_latest && position.number > self.number() {
            self.ahead.entry(position.number).or_insert((position.id, Vec::new())).1.push(key);
            self.keys_ahead.insert(key, position.number);
        }
        is_latest
    }

    /// Compares what has been applied with the head of the chain.
    pub fn check(&mut self, ticket: Ticket, head: Position) -> Finding {
        if ticket.restarts != self.restarts {
            return Finding::Nothing;
        }
        let number = self.number();
        let known = match self.applied {
            Some(applied) if applied.number == head.number => Some(applied.id),
            _ => self.ahead.get(&head.number).map(|(id, _)| *id),
        };
        let has_stalled = self.awaited.as_ref().is_some_and(|Awaited { progress, .. }| {
            progress.0 == number && progress.1.after(PATIENCE).has_passed(ticket.sent)
        });
        let has_forked = ticket.is_beyond(head) || known.is_some_and(|id| id != head.id);
        let finding = if self.applied.is_none() || has_forked || has_stalled {
            self.restart(head)
        } else if head.number <= number {
            Finding::Continues
        } else {
            let (asked, progress) = (ticket.sent, (number, ticket.sent));
            self.ahead.entry(head.number).or_insert((head.id, Vec::new()));
            let awaited =
                self.awaited.get_or_insert(Awaited { number: head.number, asked, progress });
            if awaited.progress.0 != number {
                awaited.progress = progress;
            }
            return Finding::Nothing;
        };
        self.current_as_of = self.current_as_of.max(Some(ticket.sent));
        finding
    }

    fn restart(&mut self, position: Position) -> Finding {
        *self = Feed {
            applied: Some(position),
            restarts: self.restarts + 1,
            current_as_of: self.current_as_of,
            forgotten: position.number,
            ..Feed::default()
        };
        Finding::Restarted
    }

    fn number(&self) -> u64 {
        self.applied.map_or(0, |applied| applied.number)
    }
}

#[cfg(test)]
mod tests;

use crate::base::time::Time;
