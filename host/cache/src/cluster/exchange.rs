//! Fetching records and committing changes, and what each reply teaches this node.

use std::time::{Duration, Instant};

use bytes::Bytes;

use super::edit::Edit;
use super::feed::{CommitId, Position, Ticket};
use super::notice::{Change, Notice};
use super::partition::Failure;
use super::record::{Offset, Record};
use super::redis::{Commit, Content, Link, Order, Place, Reply, Values, Verb};
use super::{Member, Scope};
use crate::store::State;
use crate::time::{Deadline, Time};
use crate::{Error, EventKind, Result};

/// A longer value is fetched by each node, since Redis drops a subscriber that it must buffer for.
const LONGEST_SENT_VALUE: usize = 64 << 10;

/// A reply, with when it was true.
pub(super) struct Answer<T> {
    pub partition: usize,
    pub ticket: Ticket,
    pub head: Position,
    pub offset: Offset,
    /// Redis's time, on this node's timeline.
    pub now: Time,
    pub body: T,
}

pub(super) struct Fetched {
    pub key: Bytes,
    pub version: CommitId,
    pub record: Option<Record>,
    pub value: Option<Bytes>,
}

impl Member {
    pub(super) fn ask<T>(
        &self,
        partition: usize,
        request: impl FnOnce(&Place, &Link) -> Reply<T>,
    ) -> Result<Answer<T>> {
        let (timeline, state) = (&self.engine.timeline, &self.partitions[partition]);
        let ticket = state.local.lock().feed.ticket(timeline.now());
        let reply =
            self.cluster.check_joined().and_then(|()| request(&state.place, &self.cluster.link));
        let received = timeline.now();
        let mut visit = self.visit(partition);
        if let Ok((status, _)) = &reply
            && ticket.is_beyond(status.head)
        {
            let finding = visit.local.feed.check(ticket, status.head);
            visit.act_on(&finding);
        }
        let local = &mut *visit.local;
        let (status, body) = reply.inspect_err(|error| {
            // Further failures must not put off the check that would end them.
            let pending =
                local.failure.as_ref().map(|it| it.retry_at).filter(|at| !at.has_passed(received));
            let retry_at = pending.unwrap_or(received.after(self.check_interval()));
            local.failure = (!matches!(error, Error::ClusterFull))
                .then(|| Failure { error: error.clone(), retry_at });
        })?;
        let offset = Offset::measure(local.offset, ticket.sent, status.now, received);
        let next_due = status.next_due.map_or(Deadline::NEVER, |due| Deadline(offset.ours(due)));
        (local.offset, local.failure) = (Some(offset), None);
        local.next_due = local.next_due.min(next_due);
        if status.head.number >= local.status.head.number || status.now > local.status.now {
            local.status = status;
        }
        let now = Time(offset.ours(status.now));
        Ok(Answer { partition, ticket, head: status.head, offset, now, body })
    }

    pub(super) fn scan(
        &self,
        partition: usize,
        order: Order,
        count: usize,
    ) -> Result<(Vec<Bytes>, Option<u32>)> {
        Ok(self.ask(partition, |place, link| place.scan(link, order, count))?.body)
    }

    pub(super) fn fetch(
        &self,
        partition: usize,
        keys: &[Bytes],
        values: Values,
    ) -> Result<Answer<Vec<Fetched>>> {
        Ok(self.read(partition, keys, values, None)?.expect("only a lock can be refused"))
    }

    /// Locks the keys in Redis and fetches them. A node that has died holds up its keys until
    /// their lease ends.
    pub(super) fn lock(
        &self,
        partition: usize,
        keys: &[Bytes],
        token: CommitId,
    ) -> Result<Answer<Vec<Fetched>>> {
        let (began, lease) = (Instant::now(), self.cluster.link.timeout);
        while began.elapsed() < 2 * lease {
            if let Some(answer) = self.read(partition, keys, Values::All, Some(token))? {
                return Ok(answer);
            }
            let longest =
                began.elapsed().clamp(Duration::from_micros(200), Duration::from_millis(5));
            std::thread::sleep(longest.mul_f32(fastrand::f32()));
        }
        Err(Error::Unavailable(
            "other nodes kept the key locked for too long; try again".to_owned(),
        ))
    }

    fn read(
        &self,
        partition: usize,
        keys: &[Bytes],
        values: Values,
        token: Option<CommitId>,
    ) -> Result<Option<Answer<Vec<Fetched>>>> {
        let Answer { ticket, head, offset, now, body, .. } =
            self.ask(partition, |place, link| place.read(link, keys, values, token))?;
        Ok(body.map(|rows| {
            let fetched = keys.iter().zip(rows).map(|(key, row)| Fetched {
                key: key.clone(),
                version: row.version,
                record: row.record.and_then(|record| Record::decode(record, offset)),
                value: row.value,
            });
            Answer { partition, ticket, head, offset, now, body: fetched.collect() }
        }))
    }

    /// Sends the edits, and brings this node's copies and subscribers up to date with those that
    /// were made. Returns which those are.
    pub(super) fn commit(
        &self,
        partition: usize,
        offset: Offset,
        token: Option<CommitId>,
        edits: &[Edit],
    ) -> Result<Vec<bool>> {
        let commit = Commit {
            channel: &self.channel,
            id: CommitId::random(),
            token,
            notice: Notice::start(self.id, partition, false),
            always_notify: false,
            ignores_maxmemory: self.ignores_maxmemory,
            contents: edits.iter().map(|edit| self.content(edit, offset)).collect(),
        };
        let events = Vec::from_iter(edits.iter().flat_map(|edit| edit.events.clone()));
        let has_events = !events.is_empty();
        if has_events {
            self.visit(partition).local.unannounced.insert(commit.id, events);
        }
        let answer = self.ask(partition, |place, link| place.commit(link, &commit));
        self.follow_commit(partition, answer.as_ref().ok(), edits);
        if has_events {
            answer.iter().for_each(|answer| _ = self.await_notices(answer));
            let mut visit = self.visit(partition);
            if let (Some(_), Ok(answer)) = (visit.local.unannounced.remove(&commit.id), &answer) {
                let made = edits.iter().zip(&answer.body).filter(|(_, is_made)| **is_made);
                made.flat_map(|(edit, _)| &edit.events).for_each(|event| visit.announce(event));
            }
        }
        self.make_room();
        Ok(answer?.body)
    }

    /// Tells every node, this one too, that the cache has been cleared.
    pub(super) fn announce_cleared(&self) -> Result<()> {
        let commit = Commit {
            channel: &self.channel,
            id: CommitId::random(),
            token: None,
            notice: Notice::start(self.id, 0, true),
            always_notify: true,
            ignores_maxmemory: true,
            contents: Vec::new(),
        };
        self.await_notices(&self.ask(0, |place, link| place.commit(link, &commit))?);
        Ok(())
    }

    fn follow_commit(&self, partition: usize, answer: Option<&Answer<Vec<bool>>>, edits: &[Edit]) {
        if self.scope == Scope::Partitioned {
            return;
        }
        let mut visit = self.visit(partition);
        for (index, Edit { verb, change, own, .. }) in edits.iter().enumerate() {
            let Change { key, record, value, .. } = change;
            match answer.filter(|answer| answer.body.get(index) == Some(&true)) {
                Some(answer) if *verb != Verb::Release && visit.admit(answer, key) => {
                    visit.follow(key, record.as_ref(), value.as_deref(), *own);
                }
                // The write may have been made, so the old value must not be served meanwhile.
                _ if matches!(verb, Verb::Put | Verb::Delete) && answer.is_none() => {
                    visit.drop_copy(key);
                    if self.scope == Scope::Replicated {
                        visit.local.gaps.keys.insert(key.clone());
                    }
                }
                _ => {}
            }
        }
    }

    fn content<'a>(&self, edit: &'a Edit, offset: Offset) -> Content<'a> {
        let Edit { verb, expected, change, .. } = edit;
        let value = change.value.as_deref().filter(|_| *verb == Verb::Put).unwrap_or_default();
        let sends_value = self.scope == Scope::Replicated
            && *verb == Verb::Put
            && value.len() <= LONGEST_SENT_VALUE;
        let record = change.record.as_ref().filter(|_| !matches!(verb, Verb::Keep | Verb::Release));
        let due = record.map(|record| record.due(self.cluster.settings.touch_interval));
        Content {
            verb: *verb,
            expected: *expected,
            key: &change.key,
            record: record.map(|record| record.encode(offset)).unwrap_or_default(),
            value,
            due: due.filter(|&due| due != Deadline::NEVER).map(|due| offset.theirs(due.0)),
            notice: match verb {
                Verb::Keep | Verb::Release | Verb::Tidy => Vec::new(),
                _ => change.encode(offset, sends_value),
            },
        }
    }
}

impl Change {
    /// Whether a load that began earlier must not be stored after it.
    pub(super) fn is_write(&self) -> bool {
        let is_write = |kind| !matches!(kind, EventKind::Expired | EventKind::Retimed);
        self.happened.iter().any(|happening| is_write(happening.kind))
            || (self.record.is_none() && self.happened.is_empty())
    }
}

impl Fetched {
    /// The record and the value, if the entry has one, whether or not it is overdue.
    pub fn live(&self) -> Option<(&Record, &Bytes)> {
        self.record.as_ref().filter(|record| record.state == State::Live).zip(self.value.as_ref())
    }
}
