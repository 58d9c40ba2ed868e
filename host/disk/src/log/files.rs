//! Changing the log's files, in an order that a crash or a failure can interrupt anywhere.

use std::io;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::reserve::Reserve;
use crate::error::is_full;
use crate::folder::{Access, File, Folder};
use crate::head::{self, Clock, Extent, Head};
use crate::lock;
use crate::segment::{self, PREAMBLE_LEN, Preamble};

pub(super) struct Files {
    folder: Arc<dyn Folder>,
    head_file: Arc<dyn File>,
    /// What the head file says, or is to say again after a failure.
    pub head: Head,
    /// False while the head file may say something else.
    is_head_sure: bool,
    /// The time of the latest write, for the next head.
    pub clock: Clock,
    last: Option<Arc<LastSegment>>,
    pub end: Extent,
    synced: Extent,
    /// A write that failed, or that a crash tore, may have left bytes beyond `end`.
    has_loose_tail: bool,
    /// A header that was overwritten by a change that then failed.
    to_restore: Option<Overwritten>,
    pub unsynced_since: Option<Instant>,
    pub reserve: Reserve,
}

struct Overwritten {
    file: Arc<dyn File>,
    offset: u64,
    old: Vec<u8>,
}

/// It is shared so that it can be synced while writes go on.
pub(super) struct LastSegment {
    file: Arc<dyn File>,
    /// Whether a sync has failed. The system reports that once, and may then drop the pages, so
    /// syncs take turns and none counts until the unsynced part has been written again.
    has_failed: Mutex<bool>,
}

impl LastSegment {
    fn new(file: Arc<dyn File>) -> Arc<Self> {
        Arc::new(LastSegment { file, has_failed: Mutex::new(false) })
    }

    pub fn sync(&self) -> io::Result<()> {
        let mut has_failed = lock(&self.has_failed);
        if *has_failed {
            return Err(io::Error::other("an earlier sync failed"));
        }
        self.file.sync().inspect_err(|_| *has_failed = true)
    }
}

impl Files {
    pub fn create(folder: &dyn Folder, head: &Head) -> io::Result<()> {
        let file = folder.open(head::NAME, Access::Create)?;
        file.write(0, &head.encode())?;
        file.sync()?;
        folder.sync()
    }

    /// `end` is where the last segment's records were found to end. This writes nothing.
    pub fn open(
        folder: Arc<dyn Folder>,
        head: Head,
        end: Extent,
        clock: Clock,
    ) -> io::Result<Self> {
        let name = (head.first < head.end).then(|| segment::name(head.end - 1));
        let last = name.map(|name| folder.open(&name, Access::Write)).transpose()?;
        let torn = last.as_ref().map_or(Ok(0), |file| file.len())?.saturating_sub(end.len);
        if torn > 0 {
            let path = folder.path().join(segment::name(head.end - 1));
            let path = path.display();
            tracing::warn!(
                "{path} ends in {torn} bytes that a crash left unfinished; dropping them"
            );
        }
        Ok(Files {
            head_file: folder.open(head::NAME, Access::Write)?,
            head,
            // The last run may have ended before it synced the head, which also lacks this run's clock.
            is_head_sure: false,
            clock,
            // The last run may have ended with a sync that failed.
            last: last.map(|file| {
                Arc::new(LastSegment { file, has_failed: Mutex::new(end != head.synced) })
            }),
            end,
            synced: head.synced,
            // Even if it is not torn: the last run may have cut a tail off, and not synced that.
            has_loose_tail: true,
            to_restore: None,
            unsynced_since: (end != head.synced).then(Instant::now),
            reserve: Reserve::open(&*folder),
            folder,
        })
    }

    pub fn has_segments(&self) -> bool {
        self.last.is_some()
    }

    /// Whether all is synced, nothing needs repair, and the head has `clock`'s last uses.
    pub fn is_saved(&self, clock: Clock) -> bool {
        let is_sound = self.is_head_sure
            && self.to_restore.is_none()
            && !(self.has_loose_tail && self.has_segments());
        is_sound && self.head.synced == self.end && self.head.clock.last_uses == clock.last_uses
    }

    /// Undoes what failures have left. This comes before every change.
    pub fn repair(&mut self) -> io::Result<()> {
        if !self.is_head_sure {
            self.replace_head(self.head)?;
        }
        if let Some(Overwritten { file, offset, old }) = &self.to_restore {
            file.write(*offset, old)?;
            self.to_restore = None;
        }
        let Some(last) = self.last.clone() else { return Ok(()) };
        // If it is locked a sync is under way, and the next change sees how that went.
        let has_failed = last.has_failed.try_lock().is_ok_and(|has_failed| *has_failed);
        if self.has_loose_tail {
            last.file.truncate(self.end.len)?;
        }
        if has_failed {
            let Extent { len: from, .. } = self.synced;
            last.file.write(from, &last.file.read(from, (self.end.len - from) as usize)?)?;
            *lock(&last.has_failed) = false;
        }
        if self.has_loose_tail || has_failed {
            self.sync()?;
            self.has_loose_tail = false;
        }
        Ok(())
    }

    /// Tries `change` again with the reserve's space if the disk is full.
    pub fn with_reserve<T>(
        &mut self,
        mut change: impl FnMut(&mut Self) -> io::Result<T>,
    ) -> io::Result<T> {
        match change(self) {
            Err(error) if is_full(&error) && self.reserve.shrink_to(0) => change(self),
            result => result,
        }
    }

    pub fn hold_reserve(&mut self, segment_len: u64) -> io::Result<()> {
        self.reserve.grow_to(&*self.folder, Reserve::needed_for(segment_len))
    }

    /// Adds records to the last segment, all of them or none.
    pub fn append(&mut self, bytes: &[u8], replacements: u32, must_sync: bool) -> io::Result<()> {
        let last = self.last.clone().ok_or(io::ErrorKind::NotFound)?;
        let written = last.file.write(self.end.len, bytes).and_then(|()| {
            if !must_sync {
                return Ok(());
            }
            self.note_synced_in_head();
            last.sync()
        });
        if written.is_err() {
            self.has_loose_tail = true;
            // At once, since a restart would take a whole record for a write that was made.
            _ = self.repair();
            return written;
        }
        self.end = Extent { len: self.end.len + bytes.len() as u64, replacements };
        if must_sync {
            (self.synced, self.unsynced_since) = (self.end, None);
        } else {
            self.unsynced_since.get_or_insert_with(Instant::now);
        }
        Ok(())
    }

    /// Replaces `old` by `new`, which lie within one sector of `file`.
    pub fn overwrite(
        &mut self,
        file: &Arc<dyn File>,
        offset: u64,
        (old, new): (&[u8], &[u8]),
        must_sync: bool,
    ) -> io::Result<()> {
        self.repair()?;
        if must_sync {
            // The bytes may be in the part of the last segment that a crash can tear.
            self.sync()?;
        }
        let written =
            file.write(offset, new).and_then(|()| if must_sync { file.sync() } else { Ok(()) });
        if written.is_err() {
            self.to_restore =
                Some(Overwritten { file: Arc::clone(file), offset, old: old.to_vec() });
            _ = self.repair();
        }
        written
    }

    /// Finds out whether `len` bytes could be appended.
    pub fn probe(&mut self, len: usize) -> io::Result<()> {
        let last = self.last.clone().ok_or(io::ErrorKind::NotFound)?;
        let written = last.file.write(self.end.len, &vec![0; len]);
        last.file.truncate(self.end.len).inspect_err(|_| self.has_loose_tail = true)?;
        written.and_then(|()| self.sync())
    }

    pub fn sync(&mut self) -> io::Result<()> {
        self.last.as_ref().map_or(Ok(()), |last| last.sync())?;
        (self.synced, self.unsynced_since) = (self.end, None);
        Ok(())
    }

    /// For a sync without the lock on these files. Call [`Files::end_sync`] if it succeeds.
    pub fn begin_sync(&self) -> Option<(Arc<LastSegment>, Extent, Instant)> {
        Some((self.last.clone()?, self.end, Instant::now()))
    }

    pub fn end_sync(&mut self, (segment, end, began): (Arc<LastSegment>, Extent, Instant)) {
        if self.last.as_ref().is_some_and(|last| Arc::ptr_eq(last, &segment))
            && end.len >= self.synced.len
        {
            (self.synced, self.unsynced_since) = (end, (end != self.end).then_some(began));
        }
    }

    /// The head may claim less than is synced, so this needs no sync of its own, and may fail.
    pub fn note_synced_in_head(&mut self) {
        let head = Head { synced: self.synced, clock: self.clock, ..self.head };
        if self.is_head_sure && head != self.head && self.head_file.write(0, &head.encode()).is_ok()
        {
            self.head = head;
        }
    }

    pub fn sync_with_head(&mut self) -> io::Result<()> {
        self.sync()?;
        self.replace_head(Head { synced: self.synced, ..self.head })
    }

    /// Returns the new segment's number.
    pub fn add_segment(&mut self) -> io::Result<u64> {
        self.sync()?;
        let Head { seed, end: number, .. } = self.head;
        let file = self.folder.open(&segment::name(number), Access::Create)?;
        file.write(0, &Preamble { seed, number, previous_len: self.end.len }.encode())?;
        file.sync()?;
        self.folder.sync()?;
        let end = Extent { len: PREAMBLE_LEN as u64, ..self.end };
        self.replace_head(Head { end: number + 1, synced: end, ..self.head })?;
        (self.last, self.end, self.synced) = (Some(LastSegment::new(file)), end, end);
        Ok(number)
    }

    /// Takes the oldest segments out of the log, once what has replaced their records is synced.
    pub fn drop_oldest(&mut self, count: usize) -> io::Result<()> {
        self.sync()?;
        let first = self.head.first + count as u64;
        self.replace_head(Head { first, synced: self.synced, ..self.head })
    }

    /// Takes all segments out of the log. Nothing needs to be repaired for this.
    pub fn drop_all(&mut self) -> io::Result<()> {
        let end = Extent { len: 0, ..self.end };
        self.replace_head(Head { first: self.head.end, synced: end, ..self.head })?;
        (self.last, self.end, self.synced) = (None, end, end);
        (self.has_loose_tail, self.to_restore, self.unsynced_since) = (false, None, None);
        self.reserve.shrink_to(0);
        Ok(())
    }

    fn replace_head(&mut self, head: Head) -> io::Result<()> {
        let head = Head { clock: self.clock, ..head };
        let replaced = self.head_file.write(0, &head.encode()).and_then(|()| self.head_file.sync());
        self.is_head_sure = replaced.is_ok();
        match replaced {
            Ok(()) => self.head = head,
            // So that a restart, too, finds that nothing has changed.
            Err(_) => _ = self.head_file.write(0, &self.head.encode()),
        }
        replaced
    }
}
