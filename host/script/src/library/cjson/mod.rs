//! The library `cjson`, and its settings.
//!
//! Unlike in Redis, the settings last for one run.

mod decode;
mod encode;

use std::ffi::CStr;
use std::ops::RangeInclusive;

use crate::lua::{Function, Index, Kind, Stack};

/// The registry holds the settings of the global `cjson` under this key, if a script changed any.
const SETTINGS: &CStr = c"cjson";

const FUNCTIONS: [(&CStr, Function); 10] = [
    (c"encode", encode::encode),
    (c"decode", decode::decode),
    (c"new", new),
    (c"encode_sparse_array", |stack| {
        configure(stack, &[CONVERT_SPARSE, SPARSE_RATIO, SPARSE_SAFE])
    }),
    (c"encode_max_depth", |stack| configure(stack, &[ENCODE_DEPTH])),
    (c"decode_max_depth", |stack| configure(stack, &[DECODE_DEPTH])),
    (c"encode_number_precision", |stack| configure(stack, &[PRECISION])),
    (c"encode_keep_buffer", |stack| configure(stack, &[KEEP_BUFFER])),
    (c"encode_invalid_numbers", |stack| configure(stack, &[ENCODE_INVALID])),
    (c"decode_invalid_numbers", |stack| configure(stack, &[DECODE_INVALID])),
];

struct Setting {
    /// Its position in a table of settings.
    slot: i32,
    default: i32,
    values: Values,
}

enum Values {
    Integer(RangeInclusive<i32>),
    /// One of these words, of which the first two also go by false and true.
    Word(&'static [&'static str]),
}

const SWITCH: Values = Values::Word(&["off", "on"]);

const CONVERT_SPARSE: Setting = Setting { slot: 1, default: 0, values: SWITCH };
const SPARSE_RATIO: Setting =
    Setting { slot: 2, default: 2, values: Values::Integer(0..=i32::MAX) };
const SPARSE_SAFE: Setting = Setting { slot: 3, default: 10, ..SPARSE_RATIO };
const ENCODE_DEPTH: Setting =
    Setting { slot: 4, default: 1000, values: Values::Integer(1..=i32::MAX) };
const DECODE_DEPTH: Setting = Setting { slot: 5, ..ENCODE_DEPTH };
const PRECISION: Setting = Setting { slot: 6, default: 14, values: Values::Integer(1..=14) };
const KEEP_BUFFER: Setting = Setting { slot: 7, default: 1, values: SWITCH };
const ENCODE_INVALID: Setting =
    Setting { slot: 8, default: 0, values: Values::Word(&["off", "on", "null"]) };
const DECODE_INVALID: Setting = Setting { slot: 9, default: 1, values: SWITCH };

impl Setting {
    fn get(&self, stack: &mut Stack, settings: Index) -> i32 {
        stack.push_item(settings, self.slot);
        let value = stack.number(-1).map_or(self.default, |value| value as i32);
        stack.pop(1);
        value
    }

    fn parse(&self, stack: &mut Stack, index: Index) -> i32 {
        match &self.values {
            Values::Integer(range) => {
                let (value, low, high) = (stack.expect_integer(index), range.start(), range.end());
                if !range.contains(&value) {
                    stack.fail_argument(1, &format!("expected integer between {low} and {high}"));
                }
                value
            }
            Values::Word(_) if stack.kind(index) == Kind::Boolean => stack.is_true(index).into(),
            Values::Word(words) => {
                let given = stack.expect_text(index);
                words.iter().position(|word| word.as_bytes() == given).unwrap_or_else(|| {
                    let given = String::from_utf8_lossy(&given[..given.len().min(100)]);
                    stack.fail_argument(index, &format!("invalid option '{given}'"))
                }) as i32
            }
        }
    }
}

/// Pushes the global `cjson`.
pub fn push_library(stack: &mut Stack) {
    stack.push_nil();
    let library = push_instance(stack);
    stack.set_read_only(library, true);
}

/// Forgets the settings that the last script made.
pub fn reset(stack: &mut Stack, registry: Index) {
    stack.push_nil();
    stack.set_field(registry, SETTINGS);
}

fn new(stack: &mut Stack) -> Index {
    stack.push_table(0);
    push_instance(stack);
    1
}

/// Replaces a table of settings, or nil for those in the registry, with a library that uses them.
fn push_instance(stack: &mut Stack) -> Index {
    let (settings, library) = (stack.top(), stack.push_table(0));
    for (name, function) in FUNCTIONS {
        stack.push_copy(settings);
        stack.push_closure(name, function);
        stack.set_field(library, name);
    }
    for (name, text) in [(c"_NAME", "cjson"), (c"_VERSION", "2.1.0")] {
        stack.push_string(text);
        stack.set_field(library, name);
    }
    stack.push_null();
    stack.set_field(library, c"null");
    stack.replace(settings);
    settings
}

/// Pushes the settings of the running function's library, and returns their index.
fn push_settings(stack: &mut Stack) -> Index {
    if stack.kind(stack.push_captured()) == Kind::Nil {
        let registry = stack.push_registry();
        if stack.push_field(registry, SETTINGS.to_bytes()) == Kind::Nil {
            stack.push_copy(stack.push_table(0));
            stack.set_field(registry, SETTINGS);
        }
    }
    stack.top()
}

/// Changes each setting that has an argument, and returns them all.
fn configure(stack: &mut Stack, wanted: &[Setting]) -> Index {
    let count = wanted.len() as Index;
    if stack.argument_count() > count {
        stack.fail_argument(count + 1, "found too many arguments");
    }
    let settings = push_settings(stack);
    for (index, setting) in (1..).zip(wanted) {
        if index <= stack.argument_count() && stack.kind(index) != Kind::Nil {
            let value = setting.parse(stack, index);
            stack.push_number(value.into());
            stack.set_item(settings, setting.slot);
        }
        match (setting.get(stack, settings), &setting.values) {
            (value, Values::Integer(_)) => stack.push_number(value.into()),
            (value @ ..2, Values::Word(_)) => stack.push_boolean(value == 1),
            (value, Values::Word(words)) => stack.push_string(words[value as usize]),
        }
    }
    count
}

fn expect_one_argument(stack: &Stack) {
    if stack.argument_count() != 1 {
        stack.fail_argument(1, "expected 1 argument");
    }
}
