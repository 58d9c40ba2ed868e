//! The global functions.

use super::Member::{Builtin, Checked, Guarded, Native, Text};
use super::{Library, load};
use crate::lua::{Index, Kind, Stack};
use crate::number::{self, LUA_DIGITS};
use crate::syntax::{CHECKPOINT, CONCAT};

pub const LIBRARY: Library = &[
    (c"_VERSION", Text("Lua 5.1")),
    (c"assert", Guarded(assert)),
    (c"collectgarbage", Native(collect_garbage)),
    (c"error", Guarded(error)),
    (c"gcinfo", Builtin),
    (c"getmetatable", Builtin),
    (c"ipairs", Native(ipairs)),
    (c"load", Native(load::load)),
    (c"loadstring", Native(load::load_string)),
    (c"next", Checked),
    (c"pairs", Native(pairs)),
    (c"pcall", Native(pcall)),
    (c"rawequal", Builtin),
    (c"rawget", Checked),
    (c"rawset", Checked),
    (c"select", Checked),
    (c"setmetatable", Builtin),
    (c"tonumber", Checked),
    (c"tostring", Guarded(to_string)),
    (c"type", Builtin),
    (c"unpack", Checked),
    (c"xpcall", Native(xpcall)),
    (CHECKPOINT, Native(|stack| stack.top())),
    (CONCAT, Native(concat)),
];

pub fn undefined_global(stack: &mut Stack) -> Index {
    let name = stack.expect_text(2);
    let name = &name[..name.len().min(1000)];
    stack.fail([b"Script attempted to access nonexistent global variable '", name, b"'"].concat())
}

fn assert(stack: &mut Stack) -> Option<Index> {
    if !stack.is_true(1) {
        stack.stringify(2);
    }
    None
}

fn error(stack: &mut Stack) -> Option<Index> {
    if stack.optional_integer(2).unwrap_or(1) > 0 {
        stack.stringify(1);
    }
    None
}

/// Luau's own `pairs` and `ipairs` would hand out iterators that do not check the limits.
fn pairs(stack: &mut Stack) -> Index {
    stack.expect_kind(1, Kind::Table);
    stack.push_field(stack.push_globals(), "next");
    stack.push_copy(1);
    stack.push_nil();
    3
}

fn ipairs(stack: &mut Stack) -> Index {
    stack.expect_kind(1, Kind::Table);
    stack.push_function(c"ipairs", |stack| {
        stack.expect_kind(1, Kind::Table);
        let position = stack.expect_integer(2).wrapping_add(1);
        stack.push_number(position.into());
        if stack.push_item(1, position) == Kind::Nil { 0 } else { 2 }
    });
    stack.push_copy(1);
    stack.push_number(0.0);
    3
}

fn to_string(stack: &mut Stack) -> Option<Index> {
    if stack.kind(1) == Kind::Null {
        stack.push_string("userdata: (nil)");
        return Some(1);
    }
    stack.stringify(1);
    None
}

/// The options that tune the collector do nothing, since the next script would inherit them.
fn collect_garbage(stack: &mut Stack) -> Index {
    let option = if stack.kind(1).is_missing() { b"collect" } else { stack.expect_text(1) };
    match option {
        b"collect" => {
            stack.collect_garbage();
            stack.push_number(0.0);
        }
        b"count" => stack.push_number(stack.memory().used() as f64 / 1024.0),
        b"step" => stack.push_boolean(true),
        b"stop" | b"restart" => stack.push_number(0.0),
        b"setpause" | b"setstepmul" => stack.push_number(200.0),
        _ => stack.fail_argument(1, "invalid option"),
    }
    1
}

/// As in Redis, an error table is returned as its text.
fn pcall(stack: &mut Stack) -> Index {
    stack.expect_value(1);
    let count = stack.argument_count();
    stack.push_boolean(true);
    (1..=count).for_each(|index| stack.push_copy(index));
    if stack.try_call(count - 1, None) {
        return stack.top() - count;
    }
    let mut error = stack.top();
    if stack.kind(error) == Kind::Table
        && matches!(stack.push_field(error, "err"), Kind::String | Kind::Number)
    {
        error += 1;
    }
    failure(stack, error)
}

fn xpcall(stack: &mut Stack) -> Index {
    stack.expect_value(2);
    stack.push_boolean(true);
    stack.push_copy(1);
    if stack.try_call(0, Some(2)) {
        return stack.top() - stack.argument_count();
    }
    failure(stack, stack.top())
}

fn failure(stack: &Stack, error: Index) -> Index {
    stack.push_boolean(false);
    stack.push_copy(error);
    2
}

/// The operator `..`, over all the arguments.
fn concat(stack: &mut Stack) -> Index {
    let is_text = |stack: &Stack, index| matches!(stack.kind(index), Kind::String | Kind::Number);
    let count = stack.argument_count();
    if (1..=count).all(|index| is_text(stack, index)) {
        let mut joined = stack.buffer();
        for index in 1..=count {
            match stack.string(index) {
                Some(text) => joined.add(stack, text),
                None => joined.add(stack, number::format(stack.expect_number(index), LUA_DIGITS)),
            }
        }
        stack.push_string(&*joined);
        return 1;
    }
    stack.push_copy(count);
    let right = stack.top();
    for left in (1..count).rev() {
        stack.check_limits();
        let is_plain = is_text(stack, left) && is_text(stack, right);
        if !is_plain && ![left, right].iter().any(|&at| stack.push_metamethod(at, c"__concat")) {
            let culprit = stack.kind(if is_text(stack, left) { right } else { left });
            stack.fail(format!("attempt to concatenate a {} value", culprit.name()));
        }
        stack.push_copy(left);
        stack.push_copy(right);
        if is_plain {
            stack.stringify(-2);
            stack.stringify(-1);
            stack.concatenate();
        } else {
            stack.call(2, 1);
        }
        stack.replace(right);
    }
    1
}
