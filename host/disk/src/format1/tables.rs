//! fjall's tables: sorted files of rows, and the version file that lists them with their checksums.

use std::fs;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use bytes::{Buf, Bytes};
use lsm_tree::merge::Merger;
use lsm_tree::table::Scanner;
use lsm_tree::{CompressionType, InternalValue};
use xxhash_rust::xxh3::{Xxh3, xxh3_128};

use super::{Row, TALLY};
use crate::folder::names_in;
use crate::{Error, Result};

#[derive(Default)]
pub(super) struct Tables {
    directory: PathBuf,
    tables: Vec<Table>,
    /// Rows up to this sequence number may have been replaced by rows that are lost.
    unverified_until: Option<u64>,
    pub last_seqno: Option<u64>,
    pub tally: Option<Bytes>,
}

struct Table {
    path: PathBuf,
    /// Tables of one run share no key, and a later run is older.
    run: usize,
    checksum: Option<u128>,
    is_damaged: bool,
}

impl Tables {
    pub fn open(directory: &Path, damage: &mut Vec<Error>) -> Result<Self> {
        let mut this = Tables { directory: directory.to_owned(), ..Tables::default() };
        // The oldest run that has lost rows, and with that all later ones, cannot be trusted.
        let mut first_unverified_run = usize::MAX;
        let mut tables = match current_tables(directory) {
            Err(error @ Error::Damaged(_)) => {
                damage.push(error);
                first_unverified_run = 0;
                all_tables(directory)?
            }
            tables => tables?,
        };
        let mut tally_seqno = None;
        for table in &mut tables {
            match table.verify() {
                Err(error @ Error::Damaged(_)) => {
                    damage.push(error);
                    table.is_damaged = true;
                    first_unverified_run = first_unverified_run.min(table.run + 1);
                }
                verified => verified?,
            }
            for row in table.rows() {
                let row = row.map_err(|error| unreadable(&table.path, error))?;
                let seqno = Some(row.key.seqno);
                this.last_seqno = this.last_seqno.max(seqno);
                if table.run >= first_unverified_run {
                    this.unverified_until = this.unverified_until.max(seqno);
                }
                if *row.key.user_key == *TALLY && seqno > tally_seqno {
                    (this.tally, tally_seqno) = (Some(Bytes::copy_from_slice(&row.value)), seqno);
                }
            }
        }
        Ok(Tables { tables, ..this })
    }

    /// Each key's latest row, unless that is a removal.
    pub fn rows(&self) -> impl Iterator<Item = Result<Row>> {
        let mut previous = None;
        Merger::new(self.tables.iter().map(Table::rows).collect()).filter_map(move |row| {
            let InternalValue { key, value } = match row {
                Ok(row) => row,
                Err(error) => return Some(Err(unreadable(&self.directory, error))),
            };
            let is_latest = previous.replace(key.user_key.clone()).as_ref() != Some(&key.user_key);
            (is_latest && !key.is_tombstone()).then(|| {
                let is_verified = Some(key.seqno) > self.unverified_until;
                Ok(Row {
                    key: Bytes::from_owner(key.user_key),
                    value: Bytes::from_owner(value),
                    is_verified,
                })
            })
        })
    }
}

impl Table {
    fn verify(&self) -> Result<()> {
        let checksum = || {
            let (mut file, mut hasher) = (fs::File::open(&self.path)?, Xxh3::new());
            let mut buffer = vec![0; 1 << 16];
            loop {
                match file.read(&mut buffer)? {
                    0 => return Ok(hasher.digest128()),
                    len => hasher.update(&buffer[..len]),
                }
            }
        };
        let found = checksum().map_err(|error: io::Error| Error::unreadable(&self.path, error))?;
        if self.checksum.is_some_and(|expected| expected != found) {
            return Err(Error::damaged(&self.path, "its checksum is wrong"));
        }
        Ok(())
    }

    /// In a table that is not known to be sound, blocks that cannot be read are passed over.
    fn rows(&self) -> impl Iterator<Item = lsm_tree::Result<InternalValue>> {
        use lsm_tree::Error::{InvalidTag, Io};
        let is_sound = self.checksum.is_some() && !self.is_damaged;
        let (scanner, failure) =
            match Scanner::new(&self.path, usize::MAX, CompressionType::None, 0) {
                Ok(scanner) => (Some(scanner), None),
                Err(error) => (None, Some(Err(error))),
            };
        // The rows come first in the file, and end at a block of another type.
        let rows =
            failure.into_iter().chain(scanner.into_iter().flatten()).take_while(move |row| {
                !matches!(row, Err(InvalidTag(("BlockType", _))))
                    && (is_sound || !matches!(row, Err(Io(_))))
            });
        rows.filter(move |row| is_sound || row.is_ok())
    }
}

fn current_tables(directory: &Path) -> Result<Vec<Table>> {
    let read = |path: &Path| fs::read(path).map_err(|error| Error::unreadable(path, error));
    let current = directory.join("current");
    let pointer = read(&current)?;
    let mut pointer =
        pointer.get(..24).ok_or_else(|| Error::damaged(&current, "it is cut short"))?;
    let path = directory.join(format!("v{}", pointer.get_u64_le()));
    // Either of the two may be the one that has changed.
    let mismatch = || Error::damaged(&path, format!("it is not what {} names", current.display()));
    let bytes =
        read(&path).map_err(|it| if let Error::Damaged(_) = it { mismatch() } else { it })?;
    let is_intact = xxh3_128(&bytes) == pointer.get_u128_le();
    is_intact.then(|| parse_version(directory, &bytes)).flatten().ok_or_else(mismatch)
}

/// Its section `tables` has levels of runs of tables, each list after its length.
fn parse_version(directory: &Path, bytes: &[u8]) -> Option<Vec<Table>> {
    let archive = sfa::Reader::from_reader(&mut io::Cursor::new(bytes)).ok()?;
    let mut rest = bytes.get(archive.toc().section(b"tables")?.pos() as usize..)?;
    let (mut tables, mut run) = (Vec::new(), 0);
    for _level in 0..rest.try_get_u8().ok()? {
        for _ in 0..rest.try_get_u8().ok()? {
            for _ in 0..rest.try_get_u32_le().ok()? {
                let mut fields = rest.split_off(..33)?;
                let (id, _, checksum) =
                    (fields.get_u64_le(), fields.get_u8(), fields.get_u128_le());
                let path = directory.join(format!("tables/{id}"));
                tables.push(Table { path, run, checksum: Some(checksum), is_damaged: false });
            }
            run += 1;
        }
    }
    Some(tables)
}

fn all_tables(directory: &Path) -> Result<Vec<Table>> {
    let directory = directory.join("tables");
    let names = names_in(&directory).map_err(|error| Error::unusable(&directory, error))?;
    let table =
        |name| Table { path: directory.join(name), run: 0, checksum: None, is_damaged: false };
    Ok(names.into_iter().map(table).collect())
}

fn unreadable(path: &Path, error: lsm_tree::Error) -> Error {
    match error {
        lsm_tree::Error::Io(error) => Error::unreadable(path, error),
        other => Error::damaged(path, other),
    }
}
