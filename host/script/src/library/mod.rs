//! The globals that a script sees, which are those of Redis 7.0.

mod base;
mod bit;
mod cjson;
mod cmsgpack;
mod load;
mod math;
mod redis;
mod string;
mod structs;
mod table;

use std::ffi::CStr;

pub use cjson::reset;

use crate::lua::{Function, Guard, Index, Stack};

/// A member of a library. Whatever of Luau's is not listed is removed.
enum Member {
    /// Luau's function as it is. It must take constant time.
    Builtin,
    /// Luau's function, after a check of the limits.
    Checked,
    /// Luau's function, after a check of the limits and a guard.
    Guarded(Guard),
    /// Another name for an earlier member.
    Alias(&'static str),
    Native(Function),
    Number(f64),
    Text(&'static str),
}

type Library = &'static [(&'static CStr, Member)];

const COROUTINE: Library = &[
    (c"create", Member::Builtin),
    (c"resume", Member::Builtin),
    (c"running", Member::Builtin),
    (c"status", Member::Builtin),
    (c"wrap", Member::Builtin),
    (c"yield", Member::Builtin),
];

/// Sets the globals, and makes every table that they lead to read-only.
pub fn install(stack: &mut Stack) {
    stack.open_libraries();
    let globals = stack.push_globals();
    let chosen = push_library(stack, globals, base::LIBRARY);
    for (name, library) in [
        (c"bit", bit::LIBRARY),
        (c"cmsgpack", cmsgpack::LIBRARY),
        (c"coroutine", COROUTINE),
        (c"math", math::LIBRARY),
        (c"redis", redis::LIBRARY),
        (c"string", string::LIBRARY),
        (c"struct", structs::LIBRARY),
        (c"table", table::LIBRARY),
    ] {
        stack.push_field(globals, name.to_bytes());
        let table = push_library(stack, stack.top(), library);
        stack.set_read_only(table, true);
        stack.set_field(chosen, name);
        stack.pop(1);
    }
    cjson::push_library(stack);
    stack.set_field(chosen, c"cjson");
    stack.push_copy(globals);
    stack.set_field(chosen, c"_G");
    replace_contents(stack, globals, chosen);

    stack.push_string("");
    stack.push_field(globals, "string");
    set_index(stack, stack.top() - 1);
    stack.push_function(c"__index", base::undefined_global);
    set_index(stack, globals);
    stack.set_read_only(globals, true);
}

/// Pushes a new table of the members, and returns its index. `builtins` is Luau's library.
fn push_library(stack: &mut Stack, builtins: Index, library: Library) -> Index {
    let table = stack.push_table(0);
    for (name, member) in library {
        if let Member::Builtin | Member::Checked | Member::Guarded(_) = member {
            stack.push_field(builtins, name.to_bytes());
        }
        match *member {
            Member::Builtin => {}
            Member::Checked => stack.wrap_builtin(name, |_| None),
            Member::Guarded(guard) => stack.wrap_builtin(name, guard),
            Member::Alias(original) => _ = stack.push_field(table, original),
            Member::Native(function) => stack.push_function(name, function),
            Member::Number(number) => stack.push_number(number),
            Member::Text(text) => stack.push_string(text),
        }
        stack.set_field(table, name);
    }
    table
}

fn replace_contents(stack: &mut Stack, table: Index, contents: Index) {
    let mut cursor = 0;
    while stack.push_entry(table, &mut cursor) {
        stack.pop(1);
        stack.push_nil();
        stack.set(table);
    }
    cursor = 0;
    while stack.push_entry(contents, &mut cursor) {
        stack.set(table);
    }
}

/// Pops a value, to be the `__index` in a read-only metatable of `target`.
fn set_index(stack: &mut Stack, target: Index) {
    let metatable = stack.push_table(0);
    stack.push_copy(metatable - 1);
    stack.set_field(metatable, c"__index");
    stack.set_read_only(metatable, true);
    stack.set_metatable(target);
    stack.pop(1);
}
