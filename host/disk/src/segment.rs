//! One file of the log. It begins with the seed, its own number and the length of the segment before.

use std::io;
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use crate::folder::{Access, File, Folder};
use crate::record::{seal, unseal};

pub(crate) const PREAMBLE_LEN: usize = 40;
const MAGIC: &[u8; 8] = b"wanelog2";

/// Beyond this many segments, the older ones are opened for each read.
const MAX_OPEN: usize = 128;

pub(crate) struct Preamble {
    pub seed: u64,
    pub number: u64,
    pub previous_len: u64,
}

impl Preamble {
    pub fn encode(&self) -> Vec<u8> {
        seal(MAGIC, [self.seed, self.number, self.previous_len])
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let [seed, number, previous_len] = unseal(MAGIC, bytes)?;
        Some(Preamble { seed, number, previous_len })
    }
}

pub(crate) fn name(number: u64) -> String {
    format!("{number:010}.log")
}

pub(crate) fn number(file_name: &str) -> Option<u64> {
    file_name.strip_suffix(".log")?.parse().ok().filter(|&number| name(number) == file_name)
}

/// What the segments of one log share.
pub(crate) struct Segments {
    pub folder: Arc<dyn Folder>,
    /// Each file that is kept open holds a clone.
    open: Arc<()>,
}

impl Segments {
    pub fn new(folder: Arc<dyn Folder>) -> Arc<Self> {
        Arc::new(Segments { folder, open: Arc::default() })
    }
}

pub(crate) struct Segment {
    pub number: u64,
    segments: Arc<Segments>,
    kept_open: OnceLock<(Arc<dyn File>, Arc<()>)>,
    is_obsolete: AtomicBool,
}

impl Segment {
    pub fn new(segments: &Arc<Segments>, number: u64) -> Arc<Self> {
        let (segments, is_obsolete) = (Arc::clone(segments), AtomicBool::new(false));
        Arc::new(Segment { number, segments, kept_open: OnceLock::new(), is_obsolete })
    }

    pub fn path(&self) -> PathBuf {
        self.segments.folder.path().join(name(self.number))
    }

    pub fn open(&self, access: Access) -> io::Result<Arc<dyn File>> {
        self.segments.folder.open(&name(self.number), access)
    }

    pub fn read(&self, offset: u64, len: usize) -> io::Result<Vec<u8>> {
        if let Some((file, _)) = self.kept_open.get() {
            return file.read(offset, len);
        }
        let file = self.open(Access::Read)?;
        if Arc::strong_count(&self.segments.open) <= MAX_OPEN {
            _ = self.kept_open.set((Arc::clone(&file), Arc::clone(&self.segments.open)));
        }
        file.read(offset, len)
    }

    /// Has the file removed once the last reader is done with it.
    pub fn retire(&self) {
        self.is_obsolete.store(true, Relaxed);
    }
}

impl Drop for Segment {
    fn drop(&mut self) {
        if *self.is_obsolete.get_mut()
            && let Err(error) = self.segments.folder.remove(&name(self.number))
            && error.kind() != io::ErrorKind::NotFound
        {
            tracing::warn!("{} stays until the next start: {error}", self.path().display());
        }
    }
}
