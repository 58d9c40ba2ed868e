//! Removing and amending entries while the disk has no room for another record.

use std::io;

use super::Writing;
use super::files::Files;
use super::write::Durability;
use crate::folder::Access;
use crate::index::Slot;
use crate::record::{HEADER_LEN, Header, Kind, State};

impl Writing<'_> {
    /// Overwrites the header of the entry's record.
    pub(super) fn make_in_place(&mut self, new: &Header, durability: Durability) -> io::Result<()> {
        let log = self.log;
        let Some(slot) = log.contents().index.get(new.id) else {
            return if new.kind == Kind::Removal {
                Ok(())
            } else {
                Err(io::ErrorKind::NotFound.into())
            };
        };
        self.writer.files.with_reserve(Files::repair)?;
        let record = log.contents().pin(slot);
        let (offset, location) = (u64::from(slot.location.offset), slot.location);
        let old_bytes = record.segment.read(offset, HEADER_LEN)?;
        let old =
            Header::decode(&old_bytes, log.seed, location).ok_or(io::ErrorKind::InvalidData)?;
        let header = match new.kind {
            Kind::Removal => Header { kind: Kind::Removal, ..old },
            _ if slot.is_damaged => return Err(io::ErrorKind::InvalidData.into()),
            _ => Header { kind: Kind::Entry, metadata: new.metadata, ..old },
        };
        let file = record.segment.open(Access::Write)?;
        let (new_bytes, must_sync) =
            (header.encode(log.seed, location), durability != Durability::Optional);
        let files = &mut self.writer.files;
        files.with_reserve(|files| {
            files.overwrite(&file, offset, (&old_bytes, &new_bytes), must_sync)
        })?;
        log.contents().apply(location, &header);
        Ok(())
    }

    /// The last resort for a change that nobody relies on, so that a disk which takes nothing at all
    /// does not stop expiry.
    pub(super) fn make_in_index(&mut self, new: &Header) {
        let mut contents = self.log.contents();
        match contents.index.get(new.id) {
            Some(mut slot) if new.kind == Kind::Entry && new.metadata.state == State::Live => {
                slot.rank = Slot::new(new, slot.location).rank;
                contents.insert(slot);
            }
            _ => contents.remove(new.id),
        }
    }
}
