//! The library `redis`.

use super::Library;
use super::Member::{Native, Number, Text};
use crate::lua::{Index, Kind, Stack};
use crate::number::{self, REDIS_DIGITS};
use crate::{LogLevel, Stopped, reply};

pub const LIBRARY: Library = &[
    (c"call", Native(call)),
    (c"pcall", Native(pcall)),
    (c"error_reply", Native(error_reply)),
    (c"status_reply", Native(status_reply)),
    (c"sha1hex", Native(sha1_hex)),
    (c"setresp", Native(set_resp)),
    (c"log", Native(log)),
    (c"LOG_DEBUG", Number(0.0)),
    (c"LOG_VERBOSE", Number(1.0)),
    (c"LOG_NOTICE", Number(2.0)),
    (c"LOG_WARNING", Number(3.0)),
    (c"REDIS_VERSION", Text("7.0.15")),
    (c"REDIS_VERSION_NUM", Number(0x07_00_0f as f64)),
    // The rest have nothing to act on, and answer as Redis does by default.
    (c"acl_check_cmd", Native(check_acl)),
    (c"breakpoint", Native(|stack| answer(stack, false))),
    (c"debug", Native(|_| 0)),
    (c"replicate_commands", Native(|stack| answer(stack, true))),
    (c"set_repl", Native(set_replication)),
    (c"REPL_NONE", Number(0.0)),
    (c"REPL_AOF", Number(1.0)),
    (c"REPL_SLAVE", Number(2.0)),
    (c"REPL_REPLICA", Number(2.0)),
    (c"REPL_ALL", Number(3.0)),
];

const WRONG_ARGUMENTS: &[u8] = b"ERR wrong number or type of arguments";

fn call(stack: &mut Stack) -> Index {
    if run_command(stack) { 1 } else { stack.throw() }
}

fn pcall(stack: &mut Stack) -> Index {
    run_command(stack);
    1
}

/// Pushes the reply, and returns whether it is other than an error.
fn run_command(stack: &mut Stack) -> bool {
    if let Err(message) = check_words(stack) {
        reply::push_error(stack, format!("ERR {message}").as_bytes());
        return false;
    }
    // The host may copy every word, and one long string can be passed many times.
    let mut memory = stack.reserve(stack.argument_count() as usize * size_of::<&[u8]>());
    let mut words = Vec::with_capacity(stack.argument_count() as usize);
    for index in 1..=stack.argument_count() {
        if stack.kind(index) == Kind::Number {
            stack.check_limits();
            stack.push_string(number::format(stack.expect_number(index), REDIS_DIGITS));
            stack.replace(index);
        }
        let word = stack.expect_text(index);
        memory.grow(stack, word.len());
        words.push(word);
    }
    let reply = stack.run().call(&words).unwrap_or_else(|_| stack.stop(Stopped::ByHost));
    drop((words, memory));
    let _memory = stack.reserve(reply.len());
    reply::decode(stack, &reply);
    !reply.starts_with(b"-")
}

fn check_words(stack: &Stack) -> Result<(), &'static str> {
    let is_word = |index| matches!(stack.kind(index), Kind::String | Kind::Number);
    match stack.argument_count() {
        0 => Err("Please specify at least one argument for this redis lib call"),
        count if (1..=count).all(is_word) => Ok(()),
        _ => Err("Lua redis lib command arguments must be strings or integers"),
    }
}

fn error_reply(stack: &mut Stack) -> Index {
    let text = only_string(stack).map_or(WRONG_ARGUMENTS, reply::until_nul);
    reply::push_error(stack, text.strip_prefix(b"-").unwrap_or(text));
    1
}

fn status_reply(stack: &mut Stack) -> Index {
    if only_string(stack).is_some() {
        let table = stack.push_table(0);
        stack.push_copy(1);
        stack.set_field(table, c"ok");
    } else {
        reply::push_error(stack, WRONG_ARGUMENTS);
    }
    1
}

fn only_string<'a>(stack: &Stack<'a>) -> Option<&'a [u8]> {
    stack.string_argument(1).filter(|_| stack.argument_count() == 1)
}

fn sha1_hex(stack: &mut Stack) -> Index {
    if stack.argument_count() != 1 {
        fail(stack, "wrong number of arguments");
    }
    let mut hash = sha1_smol::Sha1::new();
    for chunk in stack.text(1).unwrap_or_default().chunks(16 * 1024) {
        stack.check_limits();
        hash.update(chunk);
    }
    stack.push_string(hash.digest().to_string());
    1
}

fn set_resp(stack: &mut Stack) -> Index {
    if stack.argument_count() != 1 {
        fail(stack, "redis.setresp() requires one argument.");
    }
    match stack.number(1).unwrap_or_default() as i32 {
        version @ (2 | 3) => stack.run().is_resp3.set(version == 3),
        _ => fail(stack, "RESP version must be 2 or 3."),
    }
    0
}

fn log(stack: &mut Stack) -> Index {
    if stack.argument_count() < 2 {
        fail(stack, "redis.log() requires two arguments or more.");
    }
    let level = match stack.number(1).map(|level| level as i32) {
        Some(0) => LogLevel::Debug,
        Some(1) => LogLevel::Verbose,
        Some(2) => LogLevel::Notice,
        Some(3) => LogLevel::Warning,
        Some(_) => fail(stack, "Invalid debug level."),
        None => fail(stack, "First argument must be a number (log level)."),
    };
    let mut message = stack.buffer();
    for index in 2..=stack.argument_count() {
        stack.check_limits();
        if let Some(text) = stack.text(index) {
            message.add(stack, if index > 2 { " " } else { "" });
            message.add(stack, text);
        }
    }
    stack.run().log(level, &message);
    0
}

fn check_acl(stack: &mut Stack) -> Index {
    check_words(stack).unwrap_or_else(|message| fail(stack, message));
    answer(stack, true)
}

fn set_replication(stack: &mut Stack) -> Index {
    if stack.argument_count() != 1 {
        fail(stack, "redis.set_repl() requires two arguments.");
    }
    if !(0..=3).contains(&(stack.number(1).unwrap_or_default() as i32)) {
        fail(
            stack,
            "Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.",
        );
    }
    0
}

fn answer(stack: &Stack, value: bool) -> Index {
    stack.push_boolean(value);
    1
}

fn fail(stack: &mut Stack, message: &str) -> ! {
    reply::push_error(stack, format!("ERR {message}").as_bytes());
    stack.throw()
}
