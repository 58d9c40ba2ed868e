//! What requests are going to use, and so what is locked for them.

use std::collections::BTreeMap;

use super::commands::keys::CopyOptions;
use super::protocol::Request;
use super::table::{Command, Scope};
use crate::registry::Catalog;

#[derive(Default)]
pub struct Claims<'k> {
    /// For each database, its keys; or `None` for all of it.
    keys: BTreeMap<u32, Option<Vec<&'k [u8]>>>,
    pub stats: bool,
    /// The keys may be held for long, so no others are to be held with them.
    pub is_for_long: bool,
}

impl<'k> Claims<'k> {
    pub fn of(catalog: &Catalog, db: u32, command: &Command, request: Request<'k>) -> Self {
        let mut claims = Claims::default();
        claims.add(catalog, db, command, request);
        claims
    }

    /// Adds all that a request may use, with `db` selected.
    pub fn add(&mut self, catalog: &Catalog, db: u32, command: &Command, request: Request<'k>) {
        match command.scope {
            Scope::Copy => {
                let target = CopyOptions::parse(catalog, request).ok().and_then(|it| it.db);
                self.add_keys(db, request.get(1));
                self.add_keys(target.unwrap_or(db), request.get(2));
            }
            // A transaction cannot start again if a script turns to a key that it has not declared.
            Scope::Script if !catalog.is_clustered(db) => self.add_whole(db),
            Scope::Database => self.add_whole(db),
            Scope::AllDatabases => catalog.databases().for_each(|(db, _)| self.add_whole(db)),
            Scope::Statistics => self.stats = true,
            Scope::Connection | Scope::Transaction => {}
            _ => self.add_keys(db, command.keys(request)),
        }
    }

    pub fn add_keys(&mut self, db: u32, keys: impl IntoIterator<Item = &'k [u8]>) {
        if let Some(claimed) = self.keys.entry(db).or_insert(Some(Vec::new())) {
            claimed.extend(keys);
        }
    }

    pub fn add_whole(&mut self, db: u32) {
        self.keys.insert(db, None);
    }

    pub fn databases(&self) -> impl Iterator<Item = u32> {
        self.keys.keys().copied()
    }

    pub fn includes(&self, db: u32) -> bool {
        self.keys.contains_key(&db)
    }

    /// `Some(None)` for the whole database.
    pub fn keys(&self, db: u32) -> Option<Option<&[&'k [u8]]>> {
        self.keys.get(&db).map(Option::as_deref)
    }

    pub fn sort(&mut self) {
        self.keys.values_mut().flatten().for_each(|keys| keys.sort_unstable());
    }

    /// This must have been sorted.
    pub fn covers(&self, other: &Claims<'_>) -> bool {
        (self.stats || !other.stats)
            && other.keys.iter().all(|(db, wanted)| match (self.keys(*db), wanted) {
                (Some(None), _) => true,
                (Some(Some(held)), Some(wanted)) => {
                    wanted.iter().all(|key| held.binary_search(key).is_ok())
                }
                _ => false,
            })
    }
}
