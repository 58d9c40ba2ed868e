//! What every node is told of a commit. In format 1, numbers are big-endian:
//!
//! the commit's number, its id and the id before it (16 hex digits each), sender (8), partition (1),
//! cleared (1); then for each change four fields, each after its length (4): the key, what happened,
//! the record and the value. A field that is left out has the greatest length.
//!
//! A happening is: kind (1), whether the key was invalidated (1), terms (1), deadline (8).

use bytes::{Buf, BufMut, Bytes};

use super::feed::{CommitId, Position};
use super::record::{Offset, Record};
use crate::EventKind;
use crate::engine::Happening;
use crate::policy::{Life, Terms};
use crate::time::Deadline;

const KINDS: [EventKind; 6] = [
    EventKind::Created,
    EventKind::Updated,
    EventKind::Removed,
    EventKind::Expired,
    EventKind::Retimed,
    EventKind::Cleared,
];
const LEFT_OUT: u32 = u32::MAX;

pub(super) struct Notice {
    pub position: Position,
    pub previous: CommitId,
    pub sender: CommitId,
    pub partition: usize,
    /// The sender has finished clearing the cache.
    pub cleared: bool,
    changes: Bytes,
}

/// What has become of one key.
#[derive(Clone)]
pub(super) struct Change {
    pub key: Bytes,
    pub happened: Vec<Happening>,
    pub record: Option<Record>,
    /// Left out where it has not changed, and wherever nodes are to fetch it.
    pub value: Option<Bytes>,
}

impl Notice {
    /// The part between what the script puts first and the changes.
    pub fn start(sender: CommitId, partition: usize, cleared: bool) -> Vec<u8> {
        [&sender.0.to_be_bytes()[..], &[partition as u8, cleared.into()]].concat()
    }

    pub fn decode(mut bytes: Bytes) -> Option<Self> {
        let mut hex = || CommitId::parse(&take(&mut bytes, 16)?);
        let (position, previous) = (Position { number: hex()?.0, id: hex()? }, hex()?);
        let sender = CommitId(bytes.try_get_u64().ok()?);
        let (partition, cleared) = (bytes.try_get_u8().ok()?.into(), bytes.try_get_u8().ok()? != 0);
        Some(Notice { position, previous, sender, partition, cleared, changes: bytes })
    }

    pub fn changes(&self, offset: Offset) -> Option<Vec<Change>> {
        let (mut bytes, mut changes) = (self.changes.clone(), Vec::new());
        while bytes.has_remaining() {
            let mut field = || match bytes.try_get_u32().ok()? {
                LEFT_OUT => Some(None),
                len => take(&mut bytes, len as usize).map(Some),
            };
            let (key, happened, record, value) = (field()??, field()??, field()?, field()?);
            let happened = happened.as_chunks().0.iter().map(|bytes| happening(bytes, offset));
            changes.push(Change {
                key,
                happened: happened.collect::<Option<_>>()?,
                record: record.and_then(|record| Record::decode(record, offset)),
                value,
            });
        }
        Some(changes)
    }
}

impl Change {
    pub fn encode(&self, offset: Offset, with_value: bool) -> Vec<u8> {
        let mut happened = Vec::new();
        for Happening { kind, life, was_invalidated } in &self.happened {
            if let Some(kind) = KINDS.iter().position(|known| known == kind) {
                happened.put_slice(&[
                    kind as u8,
                    (*was_invalidated).into(),
                    life.terms.into_bits(),
                ]);
                happened.put_u64(offset.theirs(life.deadline.0));
            }
        }
        let record = self.record.as_ref().map(|record| record.encode(offset));
        let value = self.value.as_deref().filter(|_| with_value);
        let mut bytes = Vec::new();
        for field in [Some(&self.key[..]), Some(&happened), record.as_deref(), value] {
            bytes.put_u32(field.map_or(LEFT_OUT, |field| field.len() as u32));
            bytes.put_slice(field.unwrap_or_default());
        }
        bytes
    }
}

fn happening(bytes: &[u8; 11], offset: Offset) -> Option<Happening> {
    let [kind, was_invalidated, terms, deadline @ ..] = *bytes;
    let deadline = Deadline(offset.ours(u64::from_be_bytes(deadline)));
    Some(Happening {
        kind: *KINDS.get(usize::from(kind))?,
        life: Life { deadline, terms: Terms::from_stored(terms) },
        was_invalidated: was_invalidated != 0,
    })
}

fn take(bytes: &mut Bytes, len: usize) -> Option<Bytes> {
    (bytes.len() >= len).then(|| bytes.split_to(len))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::policy::History;
    use crate::time::Time;

    #[test]
    fn damaged_notice_is_refused_or_holds_changes_that_read_back() {
        let life = Life { deadline: Deadline(9000), terms: Terms::new() };
        let history = History { created: Time(1), updated: Time(2), accessed: Time(3), hits: 4 };
        let change = Change {
            key: "key".into(),
            happened: vec![Happening { kind: EventKind::Expired, life, was_invalidated: true }],
            record: Some(Record::invalidated(history, life, Time(5))),
            value: Some("value".into()),
        };
        let head = [&[b'1'; 48][..], &Notice::start(CommitId(7), 3, false)].concat();
        let notice_of =
            |change: &Change| [&head[..], &change.encode(Offset::default(), true)].concat();
        let changes_in = |bytes: Vec<u8>, offset| Notice::decode(bytes.into())?.changes(offset);

        let (mut random, mut accepted) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..50_000 {
            let mut bytes = notice_of(&change);
            for _ in 0..random.usize(1..4) {
                let start = random.usize(..=bytes.len());
                let end = bytes.len().min(start + random.usize(1..9));
                let byte = [0, u8::MAX, random.u8(..)][random.usize(..3)];
                let len = if random.u8(..8) == 0 { 0 } else { end - start };
                bytes.splice(start..end, vec![byte; len]);
            }
            let offset = Offset::measure(None, Time(0), random.u64(..), Time(0));
            for read in changes_in(bytes, offset).unwrap_or_default() {
                let bytes = notice_of(&read);
                let again = changes_in(bytes.clone(), Offset::default()).unwrap();
                assert_eq!((&again[0].record, notice_of(&again[0])), (&read.record, bytes));
                if let Some(mut record) = read.record {
                    record.extend_idle_timers(record.history.accessed);
                    record.due(std::time::Duration::from_secs(1));
                    accepted += 1;
                }
            }
        }
        assert!(accepted > 5000, "only {accepted} records were left whole");
    }
}
