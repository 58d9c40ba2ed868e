//! What tools ask about the server.
//!
//! `COMMAND` gives only names, arities and key positions, and `COMMAND DOCS` is empty.

use std::time::UNIX_EPOCH;

use wane_glob::Glob;

use super::info::{eviction, max_memory};
use super::listing::check_flush_mode;
use super::{Call, integer, option};
use crate::registry::IMPLICIT_DATABASES;
use crate::resp::notifications::Classes;
use crate::resp::protocol::{Reply, Request};
use crate::resp::table::{COMMANDS, Command, Scope, family};
use crate::resp::{Refusal, Result};

const NOTIFY: &str = "notify-keyspace-events";

pub fn time(call: &mut Call<'_, '_>, _: Request<'_>) -> Result {
    let now = call.session.script_time.or(UNIX_EPOCH.elapsed().ok()).unwrap_or_default();
    call.reply.strings(&[now.as_secs().to_string(), now.subsec_micros().to_string()]);
    Ok(())
}

/// There are no replicas to wait for.
pub fn wait(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    integer(&request[1])?;
    match integer(&request[2]) {
        Err(_) => return Err(Refusal::new("ERR timeout is not an integer or out of range")),
        Ok(..0) => return Err(Refusal::new("ERR timeout is negative")),
        Ok(_) => call.reply.integer(0),
    }
    Ok(())
}

pub fn config_get(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let service = &call.session.service;
    let limits = service.registry.limits();
    let databases = call.databases.catalog.databases().map(|(db, _)| db + 1);
    let settings = [
        ("appendonly", "no".to_owned()),
        ("databases", databases.fold(IMPLICIT_DATABASES, u32::max).to_string()),
        ("maxclients", limits.max_connections.to_string()),
        ("maxmemory", max_memory(call).to_string()),
        ("maxmemory-policy", eviction(call)),
        (NOTIFY, service.notified.letters()),
        ("proto-max-bulk-len", limits.max_value_size.0.to_string()),
        ("save", String::new()),
        ("timeout", "0".to_owned()),
    ];
    // A name comes back as it was written, since clients look the answer up by it.
    let asked_for = |name: &'static str| {
        request.from(2).find_map(|word| match option(word, [name]) {
            Some(_) => Some(word),
            None => Glob::new(word.to_ascii_lowercase())
                .matches(name.as_bytes())
                .then_some(name.as_bytes()),
        })
    };
    let found: Vec<_> =
        settings.iter().filter_map(|(name, value)| Some((asked_for(name)?, value))).collect();
    call.reply.map(found.len());
    for (name, value) in found {
        call.reply.string(name);
        call.reply.string(value);
    }
    Ok(())
}

pub fn config_set(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    if !request.len().is_multiple_of(2) {
        return Err(Refusal::SYNTAX);
    }
    if let Some(name) = request.from(2).step_by(2).find(|name| option(name, [NOTIFY]).is_none()) {
        return Err(Refusal::quoting(
            "ERR Unknown option or number of arguments for CONFIG SET - '",
            name,
            "'",
        ));
    }
    let failed = |name, reason| {
        Refusal::quoting("ERR CONFIG SET failed (possibly related to argument '", name, reason)
    };
    if let Some(again) = request.get(4) {
        return Err(failed(again, "') - duplicate parameter"));
    }
    let classes = Classes::parse(&request[3]).ok_or_else(|| {
        failed(NOTIFY.as_bytes(), "') - Invalid event class character. Use 'Ag$lshzxeKEtmdn'.")
    })?;
    call.session.service.notified.set(classes);
    call.ok()
}

fn top_level() -> impl Iterator<Item = &'static Command> {
    COMMANDS.iter().filter(|command| !command.name.contains('|'))
}

pub fn command_count(call: &mut Call<'_, '_>, _: Request<'_>) -> Result {
    call.reply.integer(top_level().count());
    Ok(())
}

pub fn command_info(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let named = |name| COMMANDS.iter().find(|command| option(name, [command.name]).is_some());
    let commands: Vec<_> = if request.len() > 2 {
        request.from(2).map(named).collect()
    } else {
        top_level().map(Some).collect()
    };
    call.reply.array(commands.len());
    for command in commands {
        match command {
            Some(command) => describe(call.reply, command),
            None => call.reply.string_or_null(None),
        }
    }
    Ok(())
}

/// The name, the arity and where the keys are. Flags, categories and the rest are left empty.
fn describe(reply: &mut Reply, command: &Command) {
    let first_last_step = match command.scope {
        Scope::Key => [1, 1, 1],
        Scope::Keys => [1, (command.arity - 1).max(-1), 1],
        Scope::Pairs => [1, -1, 2],
        Scope::TwoKeys | Scope::Copy => [1, 2, 1],
        Scope::SubcommandKey => [2, 2, 1],
        _ => [0; 3],
    };
    reply.array(10);
    reply.string(command.name);
    reply.integer(command.arity);
    reply.array(0);
    first_last_step.into_iter().for_each(|number| reply.integer(number));
    (0..4).for_each(|_| reply.array(0));
}

/// redis-cli asks for its hints, and does without.
pub fn command_docs(call: &mut Call<'_, '_>, _: Request<'_>) -> Result {
    call.reply.map(0);
    Ok(())
}

/// The subcommands of any command that has them.
pub fn help(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let parent = String::from_utf8_lossy(&request[0]).to_ascii_uppercase();
    let names = Vec::from_iter(family(&request[0]).map(|(name, _)| name.to_ascii_uppercase()));
    call.reply.array(names.len() + 1);
    call.reply.status(&format!("{parent} <subcommand> [<argument> ...]. Wane has these:"));
    names.iter().for_each(|name| call.reply.status(name));
    Ok(())
}

/// There are no functions to remove.
pub fn function_flush(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    if request.len() > 3 {
        return Err(Refusal::subcommand_arity(request));
    }
    check_flush_mode(request, 2)
        .map_err(|_| Refusal::new("ERR FUNCTION FLUSH only supports SYNC|ASYNC option"))?;
    call.ok()
}
