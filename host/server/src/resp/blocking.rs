//! What a request needs before it can run: a database that is yet to be made, or a thread that may wait for a disk,
//! a write-through, the cluster or a script.

use super::claims::Claims;
use super::commands::{Call, transactions};
use super::protocol::Request;
use super::session::Need;
use super::table::{Command, Scope};
use super::value::Typed;

impl Call<'_, '_> {
    /// False for most requests, which [`Call::need`] then need not look at.
    #[inline]
    pub fn may_have_need(&self, command: &Command) -> bool {
        self.databases.any_may_block
            || command.scope == Scope::Copy
            || self.session.queue.as_ref().is_some_and(|queue| queue.may_have_need)
            || self.databases.catalog.database(self.session.db).is_none()
    }

    pub fn need(&self, command: &Command, request: Request<'_>) -> Option<Need> {
        let (session, catalog) = (&*self.session, self.databases.catalog);
        let queue = session.queue.as_ref().filter(|_| command.name == "exec");
        let mut claims = match queue {
            Some(queue) => transactions::claims(self, queue, &session.watched),
            None => Claims::of(catalog, session.db, command, request),
        };
        if command.name == "watch" {
            claims.add_whole(session.db);
        }
        let queued = || queue.iter().flat_map(|queue| &queue.requests).map(|(command, _)| *command);
        // It is sent on to the other nodes.
        if queued().chain([command]).any(|command| command.name == "publish") {
            catalog.clustered_database().into_iter().for_each(|db| claims.add_keys(db, []));
        }
        let compiles =
            |command: &Command| command.scope == Scope::Script || command.name == "script|load";
        if queued().any(compiles) {
            claims.add_keys(session.db, []);
        }
        self.need_for(&claims, queued().any(compiles))
    }

    /// `is_slow` asks for a thread even if nothing is waited for.
    pub fn need_for(&self, claims: &Claims<'_>, is_slow: bool) -> Option<Need> {
        let catalog = self.databases.catalog;
        if let Some(missing) = claims.databases().find(|&db| catalog.may_make_database(db)) {
            return Some(Need::Database(missing));
        }
        let waiting = catalog.databases().filter(|(db, named)| match claims.includes(*db) {
            true => is_slow || named.steps_may_block(),
            false => claims.stats && named.pool.is_held(),
        });
        let pools = Vec::from_iter(waiting.map(|(_, named)| named.pool.clone()));
        pools.iter().any(|pool| !self.entered.contains(pool)).then_some(Need::Pools(pools))
    }

    /// Answers a `GET` that memory can serve, which needs no pool.
    pub fn answer_from_memory(&mut self, command: &Command, request: Request<'_>) -> bool {
        let named =
            self.databases.catalog.database(self.session.db).filter(|_| command.name == "get");
        let named = named.filter(|named| !named.pool.is_held());
        let Some(hit) = named.and_then(|named| named.cache.try_lookup(&request[1])) else {
            return false;
        };
        // Only now is it known to be a call, so the lookup is not in its time.
        let running = self.session.service.command_stats.begin(command);
        let value = Typed::of_value(hit.value.as_ref()).string();
        match &value {
            Ok(value) => self.reply.string_or_null(*value),
            Err(refusal) => self.reply.error(&refusal.0),
        }
        self.session.service.command_stats.end(running, value.is_err());
        true
    }
}
