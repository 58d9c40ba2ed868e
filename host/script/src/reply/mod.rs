//! Redis's conversions between replies and Lua values.

mod decode;
mod encode;

pub use decode::decode;
pub use encode::encode;

use crate::lua::Stack;

/// A line break would end a status or an error early.
pub fn replace_line_breaks(text: &mut [u8]) {
    text.iter_mut().filter(|byte| b"\r\n".contains(byte)).for_each(|byte| *byte = b' ');
}

/// Redis reads a status or an error as a C string.
pub fn until_nul(text: &[u8]) -> &[u8] {
    &text[..memchr::memchr(0, text).unwrap_or(text.len())]
}

/// Pushes `{err = text}`. Text of one word gets the code `ERR`.
pub fn push_error(stack: &mut Stack, text: &[u8]) {
    let table = stack.push_table(0);
    stack.push_string(if text.contains(&b' ') { "" } else { "ERR " });
    stack.push_string(trim_line_breaks(text));
    stack.concatenate();
    stack.set_field(table, c"err");
}

fn trim_line_breaks(mut text: &[u8]) -> &[u8] {
    while let [b'\r' | b'\n', rest @ ..] | [rest @ .., b'\r' | b'\n'] = text {
        text = rest;
    }
    text
}
