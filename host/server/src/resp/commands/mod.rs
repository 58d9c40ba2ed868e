//! The handlers. Each is a few steps on a [`LockedEntry`], so hooks run as they do for any caller.

pub mod clients;
mod collections;
pub mod connection;
pub mod counters;
pub mod expiry;
pub mod hashes;
pub mod info;
pub mod keys;
pub mod listing;
pub mod pubsub;
pub mod read_through;
pub mod scripts;
pub mod server;
pub mod sets;
pub mod strings;
pub mod transactions;

use wane::LockedEntry;

use super::databases::{Databases, Db};
use super::protocol::{self, Reply};
use super::session::Session;
use super::value::Typed;
use super::{Refusal, Result};
use crate::registry::BlockingPool;

/// What a handler works with.
pub struct Call<'s, 'a> {
    pub session: &'s mut Session,
    pub databases: Databases<'a>,
    pub reply: &'s mut Reply,
    /// The pools that this call runs in.
    pub entered: &'s [BlockingPool],
}

impl<'a> Call<'_, 'a> {
    fn db(&mut self) -> Result<Db<'_, 'a>> {
        self.databases.get(self.session.db)
    }

    #[inline]
    fn with_entry<T>(
        &mut self,
        key: &[u8],
        steps: impl FnOnce(&mut LockedEntry<'_>, &mut Reply) -> Result<T>,
    ) -> Result<T> {
        self.databases.get(self.session.db)?.with_entry(key, |entry| steps(entry, self.reply))
    }

    #[inline]
    fn with_cached_entry<T>(
        &mut self,
        key: &[u8],
        steps: impl FnOnce(&mut LockedEntry<'_>, &mut Reply) -> Result<T>,
    ) -> Result<T> {
        self.databases
            .get(self.session.db)?
            .with_cached_entry(key, |entry| steps(entry, self.reply))
    }

    #[inline]
    fn read(&mut self, key: &[u8], answer: impl FnOnce(Typed<'_>, &mut Reply) -> Result) -> Result {
        self.databases.get(self.session.db)?.read(key, |value| answer(value, self.reply))
    }

    /// Replies with the number that `steps` gives.
    fn count<N: TryInto<i64>>(
        &mut self,
        key: &[u8],
        steps: impl FnOnce(&mut LockedEntry<'_>) -> Result<N>,
    ) -> Result {
        self.with_entry(key, |entry, reply| steps(entry).map(|number| reply.integer(number)))
    }

    fn ok(&mut self) -> Result {
        self.reply.ok();
        Ok(())
    }
}

fn integer(text: &[u8]) -> Result<i64> {
    protocol::integer(text).ok_or(Refusal::NOT_AN_INTEGER)
}

/// The option among `known` that `word` is, in any letter case.
fn option<const N: usize>(word: &[u8], known: [&'static str; N]) -> Option<&'static str> {
    known.into_iter().find(|option| option.as_bytes().eq_ignore_ascii_case(word))
}
