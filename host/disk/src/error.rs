//! What can go wrong.

use std::fmt::Display;
use std::io::{self, ErrorKind};
use std::path::Path;

use crate::Id;

/// The result of an operation on the files.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation failed. The messages name the file.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// A file is missing, cut or altered.
    #[error("{0}")]
    Damaged(String),
    /// One entry cannot be read. It can still be replaced or removed.
    #[error("{1}; this entry cannot be read, but it can be replaced or removed")]
    DamagedEntry(Id, String),
    /// The entries would exceed the caller's bound.
    #[error("the entries on disk would exceed {0} bytes")]
    OverBound(u64),
    /// I/O has failed, or the directory is not for this cache to use.
    #[error("{0}")]
    Other(String),
}

impl Error {
    pub(crate) fn damaged(file: &Path, how: impl Display) -> Self {
        Error::Damaged(format!("the file {} is damaged: {how}", file.display()))
    }

    /// Tells what is wrong with the file from what is wrong with the process, such as too many open files.
    pub(crate) fn unreadable(file: &Path, error: io::Error) -> Self {
        const EIO: i32 = 5;
        match error.kind() {
            ErrorKind::NotFound => {
                Error::Damaged(format!("the file {} is missing", file.display()))
            }
            ErrorKind::UnexpectedEof => Error::damaged(file, "it is cut short"),
            _ if cfg!(unix) && error.raw_os_error() == Some(EIO) => Error::damaged(file, error),
            _ => Error::Other(format!("the file {} cannot be read: {error}", file.display())),
        }
    }

    pub(crate) fn unusable(directory: &Path, cause: impl Display) -> Self {
        Error::Other(format!("the directory {} cannot be used: {cause}", directory.display()))
    }
}

pub(crate) fn is_full(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded)
}
