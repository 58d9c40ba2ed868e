//! From a command's reply to what `redis.call` returns.

use std::ffi::CStr;

use super::push_error;
use crate::lua::Stack;
use crate::number;

/// Pushes the value of a reply.
pub fn decode(stack: &mut Stack, mut reply: &[u8]) {
    if value(stack, &mut reply, 0).is_none() {
        push_error(stack, b"ERR The command's reply is malformed");
        stack.throw();
    }
}

fn value(stack: &mut Stack, input: &mut &[u8], depth: usize) -> Option<()> {
    let (&marker, line) = take(input, memchr::memchr(b'\r', input)?)?.split_first()?;
    let length = || str::from_utf8(line).ok()?.parse::<usize>().ok();
    match marker {
        b'$' | b'*' if line == b"-1" => stack.push_boolean(false),
        b'$' => stack.push_string(take(input, length()?)?),
        b':' => stack.push_number(number::parse_prefix(line)?.0),
        b'_' => stack.push_nil(),
        b'#' => stack.push_boolean(line == b"t"),
        b'-' => {
            push_error(stack, line);
            stack.push_boolean(true);
            stack.set_field(-2, c"ignore_error_stats_update");
        }
        b'+' | b'(' => {
            stack.push_string(line);
            wrap(stack, if marker == b'+' { c"ok" } else { c"big_number" });
        }
        b',' => {
            stack.push_number(number::parse_prefix(line)?.0);
            wrap(stack, c"double");
        }
        b'=' => {
            let (format, text) = take(input, length()?)?.split_at_checked(4)?;
            stack.push_string(text);
            wrap(stack, c"string");
            stack.push_string(&format[..3]);
            stack.set_field(-2, c"format");
            wrap(stack, c"verbatim_string");
        }
        b'*' if stack.can_nest(depth) => {
            let len = length().filter(|&len| len <= input.len())?;
            let list = stack.push_table(len);
            for position in 1..=i32::try_from(len).ok()? {
                stack.check_limits();
                value(stack, input, depth + 1)?;
                stack.set_item(list, position);
            }
        }
        b'%' | b'~' if stack.can_nest(depth) => {
            let table = stack.push_table(0);
            for _ in 0..length()? {
                stack.check_limits();
                value(stack, input, depth + 1)?;
                match marker {
                    b'%' => value(stack, input, depth + 1)?,
                    _ => stack.push_boolean(true),
                }
                stack.set(table);
            }
            wrap(stack, if marker == b'%' { c"map" } else { c"set" });
        }
        _ => return None,
    }
    Some(())
}

/// Takes `len` bytes and the line break after them.
fn take<'a>(input: &mut &'a [u8], len: usize) -> Option<&'a [u8]> {
    let (taken, rest) = input.split_at_checked(len)?;
    *input = rest.strip_prefix(b"\r\n")?;
    Some(taken)
}

/// Replaces the value on the top with `{name = value}`.
fn wrap(stack: &mut Stack, name: &CStr) {
    let table = stack.push_table(0);
    stack.push_copy(table - 1);
    stack.set_field(table, name);
    stack.replace(table - 1);
}
