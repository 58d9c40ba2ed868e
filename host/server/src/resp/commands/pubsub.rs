//! Channels: for clients' own messages, and for keyspace notifications.

use super::Call;
use crate::resp::channels::{Kind, matches};
use crate::resp::protocol::Request;
use crate::resp::{Refusal, Result};

/// For one connection. Each message is matched against every pattern.
const MAX_SUBSCRIPTIONS: usize = 10_000;

pub fn subscribe(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    add(call, request, "subscribe", Kind::Channel)
}

pub fn psubscribe(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    add(call, request, "psubscribe", Kind::Pattern)
}

pub fn unsubscribe(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    remove(call, request, "unsubscribe", Kind::Channel)
}

pub fn punsubscribe(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    remove(call, request, "punsubscribe", Kind::Pattern)
}

pub fn publish(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    check_length(call, &request[1])?;
    let receivers = call.publish(&request[1], &request[2])?;
    call.reply.integer(receivers);
    Ok(())
}

pub fn channels(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    if request.len() > 3 {
        return Err(Refusal::subcommand_arity(request));
    }
    let mut names = call.session.service.channels.names(Kind::Channel);
    names.retain(|name| request.get(2).is_none_or(|pattern| matches(pattern, name)));
    call.reply.strings(&names);
    Ok(())
}

pub fn numsub(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    call.reply.array(2 * (request.len() - 2));
    for channel in request.from(2) {
        call.reply.string(channel);
        call.reply.integer(call.session.service.channels.subscribers(channel));
    }
    Ok(())
}

pub fn numpat(call: &mut Call<'_, '_>, _: Request<'_>) -> Result {
    call.reply.integer(call.session.service.channels.count(Kind::Pattern));
    Ok(())
}

fn check_length(call: &Call<'_, '_>, name: &[u8]) -> Result {
    let longest = call.session.service.registry.limits().max_key_size.as_usize()
        + "__keyspace@4294967295__:".len();
    if name.len() > longest {
        return Err(Refusal::new("ERR the name is longer than any key's channel"));
    }
    Ok(())
}

fn add(call: &mut Call<'_, '_>, request: Request<'_>, command: &str, kind: Kind) -> Result {
    if call.session.subscriptions.count() + request.len() - 1 > MAX_SUBSCRIPTIONS {
        return Err(format!(
            "ERR a connection can have {MAX_SUBSCRIPTIONS} subscriptions; use a pattern"
        )
        .into());
    }
    request.from(1).try_for_each(|name| check_length(call, name))?;
    for name in request.from(1) {
        let session = &mut *call.session;
        session.subscriptions.add((&session.service, session.id), (kind, name), call.reply)?;
        confirm(call, command, Some(name));
    }
    Ok(())
}

fn remove(call: &mut Call<'_, '_>, request: Request<'_>, command: &str, kind: Kind) -> Result {
    let leaving: Vec<Vec<u8>> = match request.len() {
        1 => call.session.subscriptions.names(kind),
        _ => request.from(1).map(Vec::from).collect(),
    };
    if leaving.is_empty() {
        confirm(call, command, None);
    }
    for name in &leaving {
        call.session.subscriptions.remove(kind, name);
        confirm(call, command, Some(name));
    }
    Ok(())
}

fn confirm(call: &mut Call<'_, '_>, command: &str, name: Option<&[u8]>) {
    call.reply.push(3);
    call.reply.string(command);
    call.reply.string_or_null(name);
    call.reply.integer(call.session.subscriptions.count());
}
