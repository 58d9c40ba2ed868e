//! `EVAL` and `SCRIPT`.

use std::sync::Arc;

use wane_script::Scripts;

use super::listing::check_flush_mode;
use super::{Call, integer};
use crate::resp::claims::Claims;
use crate::resp::protocol::Request;
use crate::resp::scripts::Evaluation;
use crate::resp::{Refusal, Result};

const NO_SCRIPT: Refusal = Refusal::new("NOSCRIPT No matching script. Please use EVAL.");
const SHA_LEN: usize = 40;
/// Compiling cannot be interrupted, and a longer script may take milliseconds.
const LONG_SOURCE: usize = 16 << 10;

/// All four forms.
pub fn eval(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let name = request[0].to_ascii_lowercase();
    let (is_by_sha, is_read_only) = (name.starts_with(b"evalsha"), name.ends_with(b"_ro"));
    let scripts = Arc::clone(scripts(call, request)?);
    if is_by_sha && request[1].len() != SHA_LEN {
        return Err(NO_SCRIPT);
    }
    let words = Vec::from_iter(request.from(3));
    let key_count = usize::try_from(integer(&request[2])?)
        .or(Err(Refusal::new("ERR Number of keys can't be negative")))?;
    let (keys, arguments) = words
        .split_at_checked(key_count)
        .ok_or(Refusal::new("ERR Number of keys can't be greater than number of args"))?;
    let script = match is_by_sha {
        false if asks_for_thread(call, &request[1]) => return Ok(()),
        true => scripts.get(&request[1]).ok_or(NO_SCRIPT)?,
        false => scripts.load(&request[1], false).map_err(|text| Refusal(text.into()))?,
    };
    if is_read_only && script.has_shebang() && !script.is_read_only() {
        return Err(Refusal::new(
            "ERR Can not execute a script with write flag using *_ro command.",
        ));
    }
    let is_read_only = is_read_only || script.is_read_only();
    let evaluation = Evaluation { script: &script, keys, arguments, is_read_only };
    call.session.need = evaluation.run(call, &scripts)?;
    Ok(())
}

pub fn load(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    if asks_for_thread(call, &request[2]) {
        return Ok(());
    }
    let script = scripts(call, request)?.load(&request[2], true);
    call.reply.string(script.map_err(|text| Refusal(text.into()))?.sha());
    Ok(())
}

pub fn exists(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let scripts = call.session.service.scripts.cache.as_ref();
    call.reply.array(request.len() - 2);
    request
        .from(2)
        .for_each(|sha| call.reply.integer(scripts.and_then(|it| it.get(sha)).is_some()));
    Ok(())
}

pub fn flush(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    check_flush_mode(request, 2)
        .or(Err(Refusal::new("ERR SCRIPT FLUSH only support SYNC|ASYNC option")))?;
    call.session.service.scripts.cache.iter().for_each(|scripts| scripts.flush());
    call.ok()
}

pub fn kill(call: &mut Call<'_, '_>, _: Request<'_>) -> Result {
    match call.session.service.scripts.kill() {
        true => call.ok(),
        false => Err(Refusal::new("NOTBUSY No scripts in execution right now.")),
    }
}

/// Whether the request must come again on another thread, to compile `source` there.
fn asks_for_thread(call: &mut Call<'_, '_>, source: &[u8]) -> bool {
    if source.len() > LONG_SOURCE && call.entered.is_empty() && !call.databases.is_locked() {
        let mut claims = Claims::default();
        claims.add_whole(call.session.db);
        call.session.need = call.need_for(&claims, true);
    }
    call.session.need.is_some()
}

fn scripts<'c>(call: &'c Call<'_, '_>, request: Request<'_>) -> Result<&'c Arc<Scripts>> {
    let service = &call.session.service;
    service.scripts.cache.as_ref().ok_or_else(|| {
        // Clients swallow this too.
        let name = String::from_utf8_lossy(&request[0]).to_ascii_lowercase();
        service.registry.refused_commands.count(name);
        Refusal::new("ERR scripts are turned off by the setting `server.scripts`")
    })
}
