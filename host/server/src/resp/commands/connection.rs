//! Commands about the connection itself.

use super::clients::checked_name;
use super::{Call, integer, option};
use crate::auth::Role;
use crate::registry::{Catalog, IMPLICIT_DATABASES};
use crate::resp::protocol::{self, Request, Version};
use crate::resp::session::Session;
use crate::resp::{REDIS_VERSION, Refusal, Result};

pub fn ping(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    match request.get(1) {
        _ if request.len() > 2 => return Err(Refusal::arity("ping")),
        message if call.is_only_listening() => {
            call.reply.strings(&[b"pong", message.unwrap_or_default()])
        }
        Some(message) => call.reply.string(message),
        None => call.reply.status("PONG"),
    }
    Ok(())
}

pub fn echo(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    call.reply.string(&request[1]);
    Ok(())
}

pub fn hello(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let version = match request.get(1).map(protocol::integer) {
        None => call.reply.version,
        Some(Some(2)) => Version::Resp2,
        Some(Some(3)) => Version::Resp3,
        Some(Some(_)) => return Err(Refusal::new("NOPROTO unsupported protocol version")),
        Some(None) => {
            return Err(Refusal::new("ERR Protocol version is not an integer or out of range"));
        }
    };
    let (mut words, mut credentials, mut name) = (request.from(2), None, None);
    while let Some(word) = words.next() {
        let misspelt = || Refusal::quoting("ERR Syntax error in HELLO option '", word, "'");
        match option(word, ["auth", "setname"]).ok_or_else(misspelt)? {
            "auth" => credentials = Some(words.next().zip(words.next()).ok_or_else(misspelt)?),
            _ => name = Some(checked_name(words.next().ok_or_else(misspelt)?)?),
        }
    }
    if let Some((user, password)) = credentials {
        authenticate(call.session, user, password)?;
    }
    if !call.session.is_authenticated {
        return Err(Refusal::new(
            "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO AUTH <user> <pass> \
             option can be used to authenticate the client and select the RESP protocol version at the same time",
        ));
    }
    if let Some(name) = name {
        call.session.set_name(name);
    }
    let reply = &mut *call.reply;
    reply.version = version;
    reply.map(7);
    ["server", "redis", "version", REDIS_VERSION, "proto"]
        .iter()
        .for_each(|word| reply.string(word));
    reply.integer(version as i64);
    reply.string("id");
    reply.integer(call.session.id);
    ["mode", "standalone", "role", "master", "modules"].iter().for_each(|word| reply.string(word));
    reply.array(0);
    Ok(())
}

pub fn auth(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let tokens = &call.session.service.tokens;
    match request.len() {
        2 if !tokens.is_set(Role::Data) && !tokens.is_set(Role::Admin) => {
            return Err(Refusal::new(
                "ERR AUTH <password> called without any password configured for the default user. \
                 Are you sure your configuration is correct?",
            ));
        }
        2 => authenticate(call.session, b"default", &request[1])?,
        3 => authenticate(call.session, &request[1], &request[2])?,
        _ => return Err(Refusal::SYNTAX),
    }
    call.ok()
}

fn authenticate(session: &mut Session, user: &[u8], password: &[u8]) -> Result {
    if session.service.tokens.check(Role::Data, Some(password)).is_err() || user != b"default" {
        return Err(Refusal::new("WRONGPASS invalid username-password pair or user is disabled."));
    }
    session.is_authenticated = true;
    Ok(())
}

pub fn select(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    call.session.db = db_number(call.databases.catalog, &request[1])?;
    call.ok()
}

/// The number, if a cache has it or would be made for it. Whether that can be done is not asked, since
/// a client that ignores the error would go on in another database.
pub fn db_number(catalog: &Catalog, text: &[u8]) -> Result<u32> {
    let number = i32::try_from(integer(text)?).map_err(|_| {
        Refusal::new("ERR value is out of range, value must between -2147483648 and 2147483647")
    })?;
    u32::try_from(number)
        .ok()
        .filter(|&number| number < IMPLICIT_DATABASES || catalog.database(number).is_some())
        .ok_or(Refusal::NO_SUCH_DB)
}

pub fn quit(call: &mut Call<'_, '_>, _: Request<'_>) -> Result {
    call.session.quit();
    call.ok()
}

pub fn reset(call: &mut Call<'_, '_>, _: Request<'_>) -> Result {
    call.session.reset();
    call.reply.version = Version::Resp2;
    call.reply.status("RESET");
    Ok(())
}
