//! A persistent cache's files, damaged. It refuses to open, or each read gives an error or a value that was written.
//!
//! The input is a list of changes: a file, a place in it, and bits to flip there or else that it ends there.

#![no_main]

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use wane::{Cache, Collection, CollectionKind, Storage};

const KEYS: [&str; 3] = ["plain", "tagged", "hash"];

static FILES: LazyLock<Vec<(PathBuf, Vec<u8>)>> = LazyLock::new(|| {
    let dir = tempfile::tempdir().unwrap();
    let (cache, mut hash) = (open(dir.path()).unwrap(), Collection::new(CollectionKind::Hash));
    cache.put("plain", "value").unwrap();
    cache.with_tags(["tag"]).unwrap().put("tagged", "value").unwrap();
    hash.insert(b"field", b"value");
    cache.with_entry("hash", |entry| entry.edit_collection(hash)).unwrap();
    drop(cache);
    let mut files = Vec::from_iter(
        files_under(dir.path())
            .into_iter()
            .map(|path| (path.strip_prefix(dir.path()).unwrap().into(), fs::read(&path).unwrap())),
    );
    // The reserve is large, and never read.
    files.retain(|(_, bytes): &(_, Vec<u8>)| bytes.len() < 1 << 16);
    files.sort();
    files
});

fn files_under(dir: &Path) -> Vec<PathBuf> {
    let paths = dir.read_dir().unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] }).collect()
}

fn open(dir: &Path) -> wane::Result<Cache> {
    Cache::builder().storage(Storage::Persistent(dir.into())).build()
}

libfuzzer_sys::fuzz_target!(|changes: Vec<(u8, u16, u8)>| {
    let (dir, mut files) = (tempfile::tempdir().unwrap(), FILES.clone());
    for &(file, place, bits) in changes.iter().take(4) {
        let bytes = &mut files[usize::from(file) % FILES.len()].1;
        let place = usize::from(place) % bytes.len().max(1);
        match bytes.get_mut(place) {
            Some(byte) if bits > 0 => *byte ^= bits,
            _ => bytes.truncate(place),
        }
    }
    for (name, bytes) in &files {
        let path = dir.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }
    let Ok(cache) = open(dir.path()) else { return assert!(files != *FILES) };
    for (key, written) in KEYS.into_iter().zip(["value", "value", r#"{"field":"value"}"#]) {
        if let Ok(found) = cache.get(key) {
            assert_eq!(found.as_deref(), Some(written.as_bytes()));
        }
    }
});
