//! The types of Redis's values that Wane has.

use wane::{Collection, CollectionKind, LockedEntry, Value};

use super::{Refusal, Result};

/// A key's value, or the lack of one.
#[derive(Clone, Copy)]
pub enum Typed<'a> {
    Absent,
    String(&'a [u8]),
    Collection(&'a Collection),
}

impl<'a> Typed<'a> {
    #[inline(always)]
    pub fn of_entry(entry: &'a LockedEntry<'_>) -> Self {
        match entry.collection() {
            Some(collection) => Typed::Collection(collection),
            None => entry.peek().map_or(Typed::Absent, Typed::String),
        }
    }

    #[inline]
    pub fn of_value(value: Option<&'a Value>) -> Self {
        let Some(value) = value else { return Typed::Absent };
        value.collection().map_or_else(|| Typed::String(value), Typed::Collection)
    }

    pub fn exists(self) -> bool {
        !matches!(self, Typed::Absent)
    }

    /// As `TYPE` says it.
    pub fn name(self) -> &'static str {
        match self {
            Typed::Absent => "none",
            Typed::String(_) => "string",
            Typed::Collection(collection) => collection.kind().as_str(),
        }
    }

    #[inline(always)]
    pub fn string(self) -> Result<Option<&'a [u8]>> {
        match self {
            Typed::Absent => Ok(None),
            Typed::String(bytes) => Ok(Some(bytes)),
            Typed::Collection(_) => Err(Refusal::WRONG_TYPE),
        }
    }

    /// `MGET` takes any other type for absent.
    pub fn string_if_any(self) -> Option<&'a [u8]> {
        self.string().unwrap_or_default()
    }

    /// An absent key counts as an empty one.
    pub fn collection(self, kind: CollectionKind) -> Result<Collection> {
        match self {
            Typed::Absent => Ok(Collection::new(kind)),
            Typed::Collection(collection) if collection.kind() == kind => Ok(collection.clone()),
            _ => Err(Refusal::WRONG_TYPE),
        }
    }
}

/// The entry's value, which must be a string.
#[inline(always)]
pub fn string<'a>(entry: &'a LockedEntry<'_>) -> Result<Option<&'a [u8]>> {
    Typed::of_entry(entry).string()
}
