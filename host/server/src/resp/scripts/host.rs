//! What a running script can do: call commands, within what has been locked for it.

use std::mem::swap;
use std::sync::atomic::Ordering::Relaxed;

use wane_script::{Abort, Host, LogLevel};

use super::needs;
use crate::resp::claims::Claims;
use crate::resp::commands::Call;
use crate::resp::protocol::{OwnedRequest, Reply, Request, Version};
use crate::resp::table::{Access, Command, family};
use crate::resp::{Refusal, Result};

/// For one run, so that a loop cannot fill the server's log.
const MAX_LOG_LINES: usize = 100;
const MAX_LOG_LINE_LEN: usize = 1024;

const WRONG_ARITY: &str = "ERR Wrong number of args calling Redis command from script";

/// Why a script has not run to its end.
#[derive(Clone, Copy)]
pub enum Interruption {
    /// Some of [`needs`].
    Needs(u8),
    LacksDatabase(u32),
    OutOfTime,
    OutOfMemory,
    Killed,
}

pub struct ScriptHost<'h, 's, 'a> {
    call: &'h mut Call<'s, 'a>,
    held: &'h Claims<'h>,
    is_read_only: bool,
    max_memory: usize,
    /// The count of `SCRIPT KILL`s when it began.
    kills: u64,
    log_lines: usize,
    /// Why it has aborted the script, if it has.
    pub interruption: Option<Interruption>,
}

impl<'h, 's, 'a> ScriptHost<'h, 's, 'a> {
    pub fn new(
        call: &'h mut Call<'s, 'a>,
        held: &'h Claims<'h>,
        is_read_only: bool,
        max_memory: usize,
    ) -> Self {
        let scripts = &call.session.service.scripts;
        if held.is_for_long {
            scripts.patient.fetch_add(1, Relaxed);
        }
        let kills = scripts.kills.load(Relaxed);
        ScriptHost { call, held, is_read_only, max_memory, kills, log_lines: 0, interruption: None }
    }

    fn admit(&self, request: Request<'_>) -> Result<&'static Command> {
        let Some(command) = Command::named(&request[0], request.get(1)) else {
            if request.len() == 1 && family(&request[0]).next().is_some() {
                return Err(Refusal::new(WRONG_ARITY));
            }
            self.call.count_refused(request);
            return Err(Refusal::new("ERR Unknown Redis command called from script"));
        };
        let refusal = match command.access {
            _ if !command.takes(request) => WRONG_ARITY,
            Access::NoScript => "ERR This Redis command is not allowed from script",
            Access::Write if self.is_read_only => {
                "ERR Write commands are not allowed from read-only scripts."
            }
            Access::Read | Access::Write => return Ok(command),
        };
        self.call.session.service.command_stats.reject(command);
        Err(Refusal::new(refusal))
    }

    fn check_reach(&self, command: &Command, request: Request<'_>) -> Result<(), Interruption> {
        let (catalog, held) = (self.call.databases.catalog, self.held);
        let wanted = Claims::of(catalog, self.call.session.db, command, request);
        if let Some(db) = wanted.databases().find(|&db| catalog.may_make_database(db)) {
            return Err(Interruption::LacksDatabase(db));
        }
        let is_beyond = wanted.stats || wanted.databases().any(|db| !held.includes(db));
        // A flush cannot be undone, so the script must not have to start again for time after one.
        // A message may have to be sent to other nodes.
        let may_wait = command.name.starts_with("flush")
            || (command.name == "publish" && catalog.clustered_database().is_some());
        match held.covers(&wanted) {
            false if is_beyond => Err(Interruption::Needs(needs::ALL_DATABASES)),
            false => Err(Interruption::Needs(needs::DATABASE)),
            true if may_wait && !held.is_for_long => Err(Interruption::Needs(needs::TIME)),
            true => Ok(()),
        }
    }

    fn answer(&mut self, request: Request<'_>, reply: &mut Reply) -> Result<(), Interruption> {
        match self.admit(request) {
            Ok(command) => {
                self.check_reach(command, request)?;
                swap(self.call.reply, reply);
                self.call.run(command, request);
                swap(self.call.reply, reply);
            }
            Err(refusal) => reply.error(&refusal.0),
        }
        let pending = self.call.databases.pending_bytes() + self.call.session.outbox.bytes();
        if reply.has_overflowed() || pending > self.max_memory {
            return Err(Interruption::OutOfMemory);
        }
        Ok(())
    }
}

impl Drop for ScriptHost<'_, '_, '_> {
    fn drop(&mut self) {
        if self.held.is_for_long {
            self.call.session.service.scripts.patient.fetch_sub(1, Relaxed);
        }
    }
}

impl Host for ScriptHost<'_, '_, '_> {
    fn call(&mut self, words: &[&[u8]], is_resp3: bool) -> Result<Vec<u8>, Abort> {
        let mut reply = Reply::new(self.max_memory);
        reply.version = if is_resp3 { Version::Resp3 } else { Version::Resp2 };
        self.interruption = self.answer(OwnedRequest::of(words).request(), &mut reply).err();
        if self.interruption.is_some() { Err(Abort) } else { Ok(reply.into_bytes()) }
    }

    fn log(&mut self, level: LogLevel, message: &[u8]) {
        self.log_lines += 1;
        let message = message[..message.len().min(MAX_LOG_LINE_LEN)].escape_ascii();
        match level {
            _ if self.log_lines > MAX_LOG_LINES => {}
            LogLevel::Debug | LogLevel::Verbose => tracing::debug!("a script says: {message}"),
            LogLevel::Notice => tracing::info!("a script says: {message}"),
            LogLevel::Warning => tracing::warn!("a script says: {message}"),
        }
    }

    fn is_killed(&self) -> bool {
        self.held.is_for_long && self.call.session.service.scripts.kills.load(Relaxed) != self.kills
    }
}
