//! A file of zeros that is given up when the disk is full, since compaction must copy before it frees.

use std::io;
use std::sync::Arc;

use crate::folder::{Access, File, Folder};

const NAME: &str = "reserve";
const STEP: u64 = 16 << 10;
/// File systems free space in units of about this.
const BLOCK: u64 = 4 << 10;
/// Only a segment with a very large value needs more, and waits for other space to be moved.
const MAX_LEN: u64 = 32 << 20;

#[derive(Default)]
pub(super) struct Reserve {
    file: Option<Arc<dyn File>>,
    pub len: u64,
}

impl Reserve {
    pub fn open(folder: &dyn Folder) -> Self {
        let file = folder.open(NAME, Access::Write).ok();
        Reserve { len: file.as_ref().and_then(|file| file.len().ok()).unwrap_or(0), file }
    }

    /// Enough to move a segment of this length, with other padding and into a new file.
    pub fn needed_for(segment_len: u64) -> u64 {
        (segment_len + segment_len / 8 + STEP).next_multiple_of(STEP).min(MAX_LEN)
    }

    /// It keeps what it got before a failure, so that trying again is cheap.
    pub fn grow_to(&mut self, folder: &dyn Folder, len: u64) -> io::Result<()> {
        while self.len < len {
            let file = match &self.file {
                Some(file) => file,
                None => self.file.insert(folder.open(NAME, Access::Create)?),
            };
            let step = (len - self.len).min(4 * STEP);
            if let Err(error) = file.write(self.len, &vec![0; step as usize]) {
                self.len = file.len().unwrap_or(self.len);
                return Err(error);
            }
            self.len += step;
        }
        Ok(())
    }

    /// Frees `len` bytes, unless too little would be left to move a segment of `segment_len`.
    pub fn lend(&mut self, len: u64, segment_len: u64) -> bool {
        let left = self.len.saturating_sub(len.next_multiple_of(BLOCK));
        left >= segment_len + segment_len / 16 + BLOCK && self.shrink_to(left)
    }

    /// Returns whether that freed any space.
    pub fn shrink_to(&mut self, len: u64) -> bool {
        let has_shrunk =
            self.len > len && self.file.as_ref().is_some_and(|file| file.truncate(len).is_ok());
        if has_shrunk {
            self.len = len;
        }
        has_shrunk
    }
}
