//! Files that are private, and that survive a loss of power whole or not at all.

use std::fs::{self, DirBuilder, File};
use std::io::{self, Write};
use std::path::Path;

pub fn create_private_dir(path: &Path) -> io::Result<()> {
    let mut builder = DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(path)
}

/// The lock leaves one writer, so the draft has a fixed name and a crash leaves no litter to pile up.
pub fn write_atomically(path: &Path, contents: &[u8]) -> io::Result<()> {
    let draft = path.with_file_name("draft.tmp");
    write_by_way_of(&draft, path, contents).inspect_err(|_| _ = fs::remove_file(&draft))
}

/// Overwrites `draft` in place, so one that is long enough needs no free space.
pub fn write_by_way_of(draft: &Path, path: &Path, contents: &[u8]) -> io::Result<()> {
    let mut file = File::options().write(true).create(true).truncate(false).open(draft)?;
    file.write_all(contents)?;
    file.set_len(contents.len() as u64)?;
    file.sync_all()?;
    fs::rename(draft, path)?;
    path.parent().map_or(Ok(()), sync_directory)
}

/// Makes `path` take at least `len` bytes of the disk.
pub fn hold_space(path: &Path, len: usize) -> io::Result<()> {
    let mut file = File::options().append(true).create(true).open(path)?;
    file.write_all(&vec![0; len.saturating_sub(file.metadata()?.len() as usize)])
}

pub fn is_full(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded)
}

pub fn sync_directory(path: &Path) -> io::Result<()> {
    if cfg!(unix) { File::open(path)?.sync_all() } else { Ok(()) }
}
