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
    let mut file = File::create(&draft)?;
    file.write_all(contents)?;
    file.sync_all()?;
    fs::rename(&draft, path)?;
    path.parent().map_or(Ok(()), sync_directory)
}

pub fn sync_directory(path: &Path) -> io::Result<()> {
    if cfg!(unix) { File::open(path)?.sync_all() } else { Ok(()) }
}
