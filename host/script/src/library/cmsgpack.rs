//! The library `cmsgpack`: MessagePack without its binary and extension types.

use super::Library;
use super::Member::{Native, Text};
use crate::lua::{Buffer, Index, Kind, Stack};
use crate::number;

pub const LIBRARY: Library = &[
    (c"pack", Native(pack)),
    (c"unpack", Native(|stack| unpack(stack, 0, 0))),
    (c"unpack_one", Native(|stack| unpack(stack, 1, stack.optional_integer(2).unwrap_or(0)))),
    (c"unpack_limit", Native(unpack_limit)),
    (c"_NAME", Text("cmsgpack")),
    (c"_VERSION", Text("lua-cmsgpack 0.4.0")),
];

/// A table that is nested more deeply is packed as nil.
const MAX_PACKED_DEPTH: usize = 16;

fn pack(stack: &mut Stack) -> Index {
    if stack.argument_count() == 0 {
        stack.fail_argument(0, "MessagePack pack needs input.");
    }
    let mut output = stack.buffer();
    (1..=stack.argument_count()).for_each(|index| write(stack, &mut output, index, 0));
    stack.push_string(&*output);
    1
}

fn write(stack: &mut Stack, output: &mut Buffer, index: Index, depth: usize) {
    stack.check_limits();
    match stack.kind(index) {
        Kind::Boolean => output.add(stack, [0xc2 + u8::from(stack.is_true(index))]),
        Kind::Number => write_number(stack, output, stack.expect_number(index)),
        Kind::String => {
            let text = stack.string(index).unwrap_or_default();
            match text.len() as u64 {
                len @ ..32 => output.add(stack, [0xa0 | len as u8]),
                len @ ..256 => write_marked(stack, output, 0xd9, len, 1),
                len => write_length(stack, output, 0xda, len),
            }
            output.add(stack, text);
        }
        Kind::Table if depth < MAX_PACKED_DEPTH => write_table(stack, output, index, depth + 1),
        _ => output.add(stack, [0xc0]),
    }
}

fn write_number(stack: &Stack, output: &mut Buffer, number: f64) {
    let integer = number::truncate(number);
    let (marker, bits, size) = match integer {
        _ if integer as f64 != number && f64::from(number as f32) == number => {
            (0xca, (number as f32).to_bits().into(), 4)
        }
        _ if integer as f64 != number => (0xcb, number.to_bits(), 8),
        -32..128 => (integer as u8, 0, 0),
        128..0x100 => (0xcc, integer as u64, 1),
        0x100..0x1_0000 => (0xcd, integer as u64, 2),
        0x1_0000..0x1_0000_0000 => (0xce, integer as u64, 4),
        0x1_0000_0000.. => (0xcf, integer as u64, 8),
        -0x80..-32 => (0xd0, integer as u64, 1),
        -0x8000..-0x80 => (0xd1, integer as u64, 2),
        -0x8000_0000..-0x8000 => (0xd2, integer as u64, 4),
        _ => (0xd3, integer as u64, 8),
    };
    write_marked(stack, output, marker, bits, size);
}

/// A table is an array if its keys are exactly 1 to some number.
fn write_table(stack: &mut Stack, output: &mut Buffer, table: Index, depth: usize) {
    let (mut cursor, mut count, mut greatest) = (0, 0, 0.0);
    while stack.push_entry(table, &mut cursor) {
        let key = (stack.kind(-2) == Kind::Number).then(|| stack.expect_number(-2));
        let key = key.filter(|key| *key >= 1.0 && key.fract() == 0.0);
        greatest = key.unwrap_or(f64::INFINITY).max(greatest);
        count += 1;
        stack.pop(2);
    }
    let is_array = greatest == f64::from(count);
    match count {
        ..16 => output.add(stack, [if is_array { 0x90 } else { 0x80 } | count as u8]),
        _ => write_length(stack, output, if is_array { 0xdc } else { 0xde }, count as u64),
    }
    let (top, mut cursor) = (stack.top(), 0);
    for position in 1..=count {
        if is_array {
            stack.push_item(table, position);
        } else {
            stack.push_entry(table, &mut cursor);
        }
        (top + 1..=stack.top()).for_each(|index| write(stack, output, index, depth));
        stack.pop(stack.top() - top);
    }
}

/// `marker` announces a length of 16 bits, and the next marker one of 32.
fn write_length(stack: &Stack, output: &mut Buffer, marker: u8, len: u64) {
    let (marker, size) = if len < 0x1_0000 { (marker, 2) } else { (marker + 1, 4) };
    write_marked(stack, output, marker, len, size);
}

fn write_marked(stack: &Stack, output: &mut Buffer, marker: u8, bits: u64, size: usize) {
    output.add(stack, [marker]);
    output.add(stack, &bits.to_be_bytes()[8 - size..]);
}

fn unpack_limit(stack: &mut Stack) -> Index {
    unpack(stack, stack.expect_integer(2), stack.optional_integer(3).unwrap_or(0))
}

/// With no limit and no offset, returns all values. Otherwise the next offset comes first.
fn unpack(stack: &mut Stack, limit: i32, offset: i32) -> Index {
    let data = stack.expect_text(1);
    let len = data.len();
    if limit < 0 || offset < 0 {
        stack
            .fail(format!("Invalid request to unpack with offset of {offset} and limit of {len}."));
    }
    let Some(mut input) = data.get(offset as usize..) else {
        stack.fail(format!("Start offset {offset} greater than input length {len}."));
    };
    let is_whole = limit == 0 && offset == 0;
    stack.push_nil();
    let next_offset = stack.top();
    while !input.is_empty() && (is_whole || stack.top() - next_offset < limit) {
        read(stack, &mut input, 0);
    }
    stack.push_number(if input.is_empty() { -1.0 } else { (len - input.len()) as f64 });
    stack.replace(next_offset);
    stack.top() - next_offset + Index::from(!is_whole)
}

fn read(stack: &mut Stack, input: &mut &[u8], depth: usize) {
    stack.check_limits();
    if !stack.can_nest(depth) {
        stack.fail("stack overflow (in function mp_decode_to_lua_type)");
    }
    let marker = take(stack, input, 1)[0];
    let mut field = |size: u64| {
        take(stack, input, size).iter().fold(0, |bits, &byte| bits << 8 | u64::from(byte))
    };
    let len = match marker {
        0..=0x7f | 0xe0.. => return stack.push_number((marker as i8).into()),
        0xc0 => return stack.push_nil(),
        0xc2 | 0xc3 => return stack.push_boolean(marker == 0xc3),
        0xca => return stack.push_number(f32::from_bits(field(4) as u32).into()),
        0xcb => return stack.push_number(f64::from_bits(field(8))),
        0xcc..=0xcf => return stack.push_number(field(1 << (marker - 0xcc)) as i64 as f64),
        0xd0..=0xd3 => {
            let size = 1 << (marker - 0xd0);
            let unused = 64 - 8 * size;
            return stack.push_number(((field(size) << unused) as i64 >> unused) as f64);
        }
        0x80..=0x9f => u64::from(marker & 0xf),
        0xa0..=0xbf => u64::from(marker & 0x1f),
        0xd9 => field(1),
        0xda | 0xdc | 0xde => field(2),
        0xdb | 0xdd | 0xdf => field(4),
        _ => stack.fail("Bad data format in input."),
    };
    if let 0xa0..=0xbf | 0xd9..=0xdb = marker {
        return stack.push_string(take(stack, input, len));
    }
    let table = stack.push_table(0);
    for position in 1..=len {
        if let 0x90..=0x9f | 0xdc | 0xdd = marker {
            stack.push_number(position as f64);
        } else {
            read(stack, input, depth + 1);
        }
        read(stack, input, depth + 1);
        stack.set(table);
    }
}

fn take<'a>(stack: &Stack, input: &mut &'a [u8], len: u64) -> &'a [u8] {
    input.split_off(..len as usize).unwrap_or_else(|| stack.fail("Missing bytes in input."))
}
