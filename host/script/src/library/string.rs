//! Guards on Luau's `string`: for how numbers print, and for the loops that it does not interrupt.
//!
//! There is no `string.dump`.

use super::Library;
use super::Member::{Alias, Guarded};
use crate::lua::{Index, Kind, Stack};

pub const LIBRARY: Library = &[
    (c"byte", Guarded(subject)),
    (c"char", Guarded(numbers)),
    (c"find", Guarded(find)),
    (c"format", Guarded(format)),
    (c"gmatch", Guarded(pattern)),
    (c"gfind", Alias("gmatch")),
    (c"gsub", Guarded(gsub)),
    (c"len", Guarded(subject)),
    (c"lower", Guarded(subject)),
    (c"match", Guarded(pattern)),
    (c"rep", Guarded(subject)),
    (c"reverse", Guarded(subject)),
    (c"sub", Guarded(subject)),
    (c"upper", Guarded(subject)),
];

/// A generous guess at the time that a scan takes.
const NANOSECONDS_PER_BYTE: usize = 4;

fn subject(stack: &mut Stack) -> Option<Index> {
    stack.expect_text(1);
    None
}

/// Each argument could be the same long string of digits, so this charges for reading them all.
pub fn numbers(stack: &mut Stack) -> Option<Index> {
    let texts = (1..=stack.argument_count()).filter_map(|index| stack.string(index));
    stack.require_time(
        texts.fold(0, |sum: usize, text| sum.saturating_add(text.len() * NANOSECONDS_PER_BYTE)),
    );
    None
}

fn format(stack: &mut Stack) -> Option<Index> {
    let mut bytes = stack.expect_text(1).iter();
    let mut index = 1;
    while bytes.any(|&byte| byte == b'%') {
        match bytes.find(|byte| !b"-+ #.0123456789".contains(byte)) {
            Some(b'%') => continue,
            Some(_) if index == stack.argument_count() => {
                stack.fail_argument(index + 1, "no value")
            }
            Some(b's' | b'q') => _ = stack.expect_text(index + 1),
            Some(b'*') => stack.fail("invalid option '%*' to 'format'"),
            Some(_) => _ = stack.expect_number(index + 1),
            None => break,
        }
        stack.check_limits();
        index += 1;
    }
    numbers(stack)
}

/// A repeated set, such as `[abc]*`, is compared with the subject without an interrupt.
fn pattern(stack: &mut Stack) -> Option<Index> {
    let (subject, pattern) = (stack.expect_text(1), stack.expect_text(2));
    stack.require_time(subject.len().saturating_mul(longest_set(pattern) * NANOSECONDS_PER_BYTE));
    None
}

/// At least the length of the longest `[set]` in a pattern.
fn longest_set(pattern: &[u8]) -> usize {
    // The two characters after `%b` stand for themselves, which is not worth following here.
    if memchr::memmem::find(pattern, b"%b").is_some() && pattern.contains(&b'[') {
        return pattern.len();
    }
    let (mut longest, mut start, mut at) = (0, None, 0);
    while let Some(byte) = pattern.get(at) {
        match (byte, start) {
            (b'%', _) => at += 1,
            (b'[', None) => start = Some(at),
            (b']', Some(from)) if !matches!(&pattern[from..at], b"[" | b"[^") => {
                (longest, start) = (longest.max(at - from), None);
            }
            _ => {}
        }
        at += 1;
    }
    longest
}

/// Luau's search for plain text takes quadratic time, so this does it instead.
fn find(stack: &mut Stack) -> Option<Index> {
    let (subject, needle) = (stack.expect_text(1), stack.expect_text(2));
    let start = match stack.optional_integer(3).unwrap_or(1) {
        from_end @ ..0 => subject.len().saturating_sub(from_end.unsigned_abs() as usize),
        position => (position as usize).saturating_sub(1).min(subject.len()),
    };
    if !stack.is_true(4) && needle.iter().any(|byte| b"^$*+?.([%-".contains(byte)) {
        return pattern(stack);
    }
    let Some(offset) = memchr::memmem::find(&subject[start..], needle) else {
        stack.push_nil();
        return Some(1);
    };
    stack.push_number((start + offset + 1) as f64);
    stack.push_number((start + offset + needle.len()) as f64);
    Some(2)
}

fn gsub(stack: &mut Stack) -> Option<Index> {
    stack.stringify(3);
    if matches!(stack.kind(3), Kind::Function | Kind::Table) {
        stack.push_copy(3);
        stack.push_closure(c"gsub", replacement);
        stack.replace(3);
    }
    pattern(stack)
}

/// Asks the script's function or table for a replacement, and prints it if it is a number.
fn replacement(stack: &mut Stack) -> Index {
    let source = stack.push_captured();
    if stack.kind(source) == Kind::Table {
        stack.push_copy(1);
        stack.get(source);
    } else {
        (1..source).for_each(|capture| stack.push_copy(capture));
        stack.call(source - 1, 1);
    }
    stack.stringify(-1);
    1
}
