//! Running clients' scripts atomically, without holding up other keys.
//!
//! A script is first tried where its request was read, for a few milliseconds, with the keys that it has
//! declared locked. If it needs more time or other keys, its steps are undone, and it starts again with those.
//! The script remembers that, so the next run has them from the start. So a quick script costs no
//! change of thread, and a slow one stalls no other connection.
//!
//! With write-through, or inside `MULTI`, a script always locks its whole database, and cannot
//! count on using another.

mod host;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::time::{Duration, Instant, UNIX_EPOCH};

use wane_script::{Limits, Script, Scripts, Stopped};

use self::host::{Interruption, ScriptHost};
use super::claims::Claims;
use super::commands::Call;
use super::protocol::Version;
use super::session::Need;
use super::{Refusal, Result};
use crate::settings;

/// One step of a script cannot be interrupted, and takes longer the more memory it may use.
const FIRST_TRY: Limits = Limits { time: Duration::from_millis(5), memory: 1 << 20 };

/// What the connections share of scripts.
pub struct Scripting {
    /// `None` if they are turned off.
    pub cache: Option<Arc<Scripts>>,
    /// How many have all their time, and so may be waited for.
    patient: AtomicUsize,
    kills: AtomicU64,
}

/// What a script has been seen to need, as bits of its hints.
mod needs {
    /// More than the first try has of it, or of memory.
    pub const TIME: u8 = 1;
    pub const DATABASE: u8 = 2;
    pub const ALL_DATABASES: u8 = 4;
}

/// One `EVAL`.
pub struct Evaluation<'r> {
    pub script: &'r Script,
    pub keys: &'r [&'r [u8]],
    pub arguments: &'r [&'r [u8]],
    pub is_read_only: bool,
}

impl Scripting {
    pub fn new(is_on: bool, limits: &settings::Limits) -> Self {
        Scripting {
            cache: is_on.then(|| Arc::new(Scripts::new(limits.max_script_cache.as_usize()))),
            patient: AtomicUsize::new(0),
            kills: AtomicU64::new(0),
        }
    }

    /// Stops the scripts that are running, and returns whether there were any.
    pub fn kill(&self) -> bool {
        self.kills.fetch_add(1, Relaxed);
        self.patient.load(Relaxed) > 0
    }
}

impl Evaluation<'_> {
    /// Replies with the script's result; or does nothing, and says what it needs.
    pub fn run(&self, call: &mut Call<'_, '_>, scripts: &Scripts) -> Result<Option<Need>> {
        let (is_nested, hints) = (call.databases.is_locked(), self.script.hints());
        let mut known = if is_nested { needs::TIME | needs::DATABASE } else { hints.load(Relaxed) };
        loop {
            let claims = self.claims(call, known);
            if let Some(need) = call.need_for(&claims, claims.is_for_long).filter(|_| !is_nested) {
                return Ok(Some(need));
            }
            let held = call.databases.catalog.databases().filter(|(db, named)| {
                claims.is_for_long && claims.includes(*db) && !named.has_slow_steps()
            });
            let _holds = Vec::from_iter(held.map(|(_, named)| named.pool.hold()));
            let mut interruption = None;
            call.atomically(&claims, |call| {
                interruption = self.attempt(call, scripts, &claims)?;
                Ok(())
            })?;
            let more = match interruption {
                None => return Ok(None),
                Some(Interruption::Needs(more)) if !is_nested && known | more != known => more,
                Some(Interruption::LacksDatabase(db)) if !is_nested => {
                    return Ok(Some(Need::Database(db)));
                }
                Some(_) => return Err(out_of_reach(is_nested)),
            };
            known |= more;
            hints.fetch_or(more, Relaxed);
        }
    }

    fn claims(&self, call: &Call<'_, '_>, known: u8) -> Claims<'_> {
        let (catalog, db, mut claims) =
            (call.databases.catalog, call.session.db, Claims::default());
        let named = catalog.database(db);
        claims.add_keys(db, self.keys.iter().copied());
        if !catalog.is_clustered(db) {
            // What an external store has taken cannot be undone.
            let writes_through = named.is_some_and(|named| named.settings.writes_through());
            if known & needs::DATABASE != 0 || writes_through {
                claims.add_whole(db);
            }
            if known & needs::ALL_DATABASES != 0 {
                let local = catalog.databases().filter(|(_, named)| !named.settings.is_clustered());
                local.for_each(|(db, _)| claims.add_whole(db));
                claims.stats = true;
            }
        }
        let may_block = |db| catalog.database(db).is_some_and(|named| named.has_slow_steps());
        claims.is_for_long = known & needs::TIME != 0 || claims.databases().any(may_block);
        claims.sort();
        claims
    }

    /// Runs the script once, with `claims` locked. If it is interrupted, it has changed nothing.
    fn attempt(
        &self,
        call: &mut Call<'_, '_>,
        scripts: &Scripts,
        claims: &Claims<'_>,
    ) -> Result<Option<Interruption>> {
        let (db, messages, began) = (call.session.db, call.session.outbox.len(), Instant::now());
        let (limits, is_patient) = (call.session.service.registry.limits(), claims.is_for_long);
        let ((time, time_limit), memory) = (max_time(call), limits.max_script_memory.as_usize());
        let limits = match is_patient {
            true => Limits { time, memory },
            false => {
                Limits { time: time.min(FIRST_TRY.time), memory: memory.min(FIRST_TRY.memory) }
            }
        };
        let is_resp3 = call.reply.version == Version::Resp3;

        call.databases.savepoint();
        call.session.script_time = UNIX_EPOCH.elapsed().ok();
        let mut host = ScriptHost::new(call, claims, self.is_read_only, memory);
        let outcome =
            scripts.run(self.script, self.keys, self.arguments, is_resp3, limits, &mut host);
        let interruption = host.interruption;
        drop(host);
        (call.session.db, call.session.script_time) = (db, None);

        let interruption = match (outcome, interruption) {
            (Ok(reply), _) => {
                // It may only have been unlucky, or have had more to do.
                if is_patient && began.elapsed() < FIRST_TRY.time / 2 {
                    self.script.hints().fetch_and(!needs::TIME, Relaxed);
                }
                call.reply.raw(&reply);
                return Ok(None);
            }
            (Err(_), Some(interruption)) => interruption,
            (Err(Stopped::Time | Stopped::Memory), _) if !is_patient => {
                Interruption::Needs(needs::TIME)
            }
            (Err(Stopped::Time), _) => Interruption::OutOfTime,
            (Err(Stopped::Memory), _) => Interruption::OutOfMemory,
            (Err(Stopped::ByHost), _) => Interruption::Killed,
        };
        let is_undone = call.databases.rollback();
        if is_undone {
            call.session.outbox.truncate(messages);
        }
        let cause = match interruption {
            Interruption::Needs(_) | Interruption::LacksDatabase(_) if is_undone => {
                return Ok(Some(interruption));
            }
            Interruption::Needs(_) | Interruption::LacksDatabase(_) => {
                "the script was stopped as it turned to another database".to_owned()
            }
            Interruption::OutOfTime => format!(
                "the script was stopped after {} ({time_limit})",
                humantime::format_duration(time)
            ),
            Interruption::OutOfMemory => format!(
                "the script was stopped as it needed more than {memory} bytes of memory (`limits.max_script_memory`)"
            ),
            Interruption::Killed => "Script killed by user with SCRIPT KILL".to_owned(),
        };
        let effect = if is_undone { "it has changed nothing" } else { "its changes so far stay" };
        Err(format!("ERR {cause}; {effect}").into())
    }
}

/// With what sets it. In a cluster the script must end while it still has its keys.
fn max_time(call: &Call<'_, '_>) -> (Duration, &'static str) {
    let catalog = call.databases.catalog;
    let cluster = catalog.cluster.as_ref().filter(|_| catalog.is_clustered(call.session.db));
    let own = (call.session.service.registry.limits().max_script_time, "`limits.max_script_time`");
    cluster.map_or(own, |cluster| own.min((cluster.timeout() / 2, "half of `cluster.timeout`")))
}

fn out_of_reach(is_nested: bool) -> Refusal {
    Refusal::new(if is_nested {
        "ERR a script in a transaction can use only the selected database and, in a cluster, only the keys that it declares; it has changed nothing"
    } else {
        "ERR in a cluster, a script can use only the keys that it declares; it has changed nothing"
    })
}
