//! The library `struct`, which packs values as C would lay them out on a 64-bit machine.

use super::Library;
use super::Member::Native;
use crate::lua::{Index, Kind, Stack};
use crate::number;

pub const LIBRARY: Library =
    &[(c"pack", Native(pack)), (c"unpack", Native(unpack)), (c"size", Native(size))];

const MAX_INTEGER_SIZE: usize = 32;

/// A format string, read one field at a time.
struct Format<'a> {
    rest: &'a [u8],
    is_big_endian: bool,
    max_alignment: usize,
}

struct Field {
    letter: u8,
    size: usize,
    /// The bytes before it that align it.
    padding: usize,
}

impl<'a> Format<'a> {
    fn new(stack: &mut Stack<'a>) -> Self {
        let rest = crate::reply::until_nul(stack.expect_text(1));
        Format { rest, is_big_endian: false, max_alignment: 1 }
    }

    /// The next field, which follows `offset` bytes of others.
    fn next(&mut self, stack: &Stack, offset: usize) -> Option<Field> {
        loop {
            stack.check_limits();
            let letter = *self.rest.split_off_first()?;
            let size = match letter {
                b'b' | b'B' | b'x' => 1,
                b'h' | b'H' => 2,
                b'f' => 4,
                b'l' | b'L' | b'T' | b'd' => 8,
                b's' => 0,
                b'c' => self.count(stack).unwrap_or(1),
                b'i' | b'I' => match self.count(stack).unwrap_or(4) {
                    size @ ..=MAX_INTEGER_SIZE => size,
                    size => stack.fail(format!(
                        "integral size {size} is larger than limit of {MAX_INTEGER_SIZE}"
                    )),
                },
                _ => {
                    self.set_option(stack, letter);
                    continue;
                }
            };
            let alignment = if letter == b'c' { 1 } else { size.clamp(1, self.max_alignment) };
            let padding = (alignment - (offset & (alignment - 1))) & (alignment - 1);
            return Some(Field { letter, size, padding });
        }
    }

    fn set_option(&mut self, stack: &Stack, letter: u8) {
        match letter {
            b' ' => {}
            b'<' | b'>' => self.is_big_endian = letter == b'>',
            b'!' => match self.count(stack).unwrap_or(8) {
                alignment if alignment.is_power_of_two() => self.max_alignment = alignment,
                alignment => stack.fail(format!("alignment {alignment} is not a power of 2")),
            },
            _ => stack.fail_argument(1, &format!("invalid format option '{}'", letter as char)),
        }
    }

    fn count(&mut self, stack: &Stack) -> Option<usize> {
        let len = self.rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let digits = str::from_utf8(self.rest.split_off(..len).filter(|_| len > 0)?).ok()?;
        let count: i32 = digits.parse().unwrap_or_else(|_| stack.fail("integral size overflow"));
        Some(count as usize)
    }

    /// Converts between little-endian bytes and the format's order.
    fn reorder(&self, bytes: &mut [u8]) {
        if self.is_big_endian {
            bytes.reverse();
        }
    }
}

fn pack(stack: &mut Stack) -> Index {
    let (mut format, mut output, mut index) = (Format::new(stack), stack.buffer(), 1);
    // Redis reports the first missing value as nil.
    stack.push_nil();
    while let Some(Field { letter, size, padding }) = format.next(stack, output.len()) {
        output.add(stack, &[0; MAX_INTEGER_SIZE][..padding]);
        if letter == b'x' {
            output.add(stack, [0]);
            continue;
        }
        index += 1;
        if let b'c' | b's' = letter {
            let text = stack.expect_text(index);
            let text = text.get(..if size == 0 { text.len() } else { size });
            output.add(
                stack,
                text.unwrap_or_else(|| stack.fail_argument(index + 1, "string too short")),
            );
            output.add(stack, if letter == b's' { "\0" } else { "" });
            continue;
        }
        let value = stack.expect_number(index);
        let bits = match letter {
            b'f' => (value as f32).to_bits().into(),
            b'd' => value.to_bits(),
            _ if value >= u64::MAX as f64 => 0,
            _ if value >= 0.0 => value as u64,
            _ => number::truncate(value) as u64,
        };
        let mut bytes = [0; MAX_INTEGER_SIZE];
        bytes[..8].copy_from_slice(&bits.to_le_bytes());
        format.reorder(&mut bytes[..size]);
        output.add(stack, &bytes[..size]);
    }
    stack.push_string(&*output);
    1
}

fn unpack(stack: &mut Stack) -> Index {
    let (mut format, data) = (Format::new(stack), stack.expect_text(2));
    let mut offset = match stack.optional_integer(3).unwrap_or(1) {
        0 => stack.fail_argument(3, "offset must be 1 or greater"),
        position => position as usize - 1,
    };
    while let Some(Field { letter, mut size, padding }) = format.next(stack, offset) {
        offset = offset.saturating_add(padding);
        if letter == b'c' && size == 0 {
            size = pop_size(stack);
        }
        let Some(rest) = data.get(offset..).filter(|rest| rest.len() >= size) else {
            stack.fail_argument(2, "data string too short");
        };
        match letter {
            b'x' => {}
            b'c' => stack.push_string(&rest[..size]),
            b's' => {
                let len = memchr::memchr(0, rest);
                size = 1 + len.unwrap_or_else(|| stack.fail("unfinished string in data"));
                stack.push_string(&rest[..size - 1]);
            }
            _ => stack.push_number(read_number(&format, letter, &rest[..size])),
        }
        offset += size;
    }
    stack.push_number(offset as f64 + 1.0);
    stack.top() - stack.argument_count()
}

/// `c0` takes its size from the value before it, which is then not a result.
fn pop_size(stack: &mut Stack) -> usize {
    let has_value = stack.top() > stack.argument_count() && stack.kind(-1) != Kind::Nil;
    let Some(size) = stack.number(-1).filter(|_| has_value) else {
        stack.fail("format 'c0' needs a previous size");
    };
    stack.pop(1);
    number::truncate(size) as usize
}

fn read_number(format: &Format, letter: u8, field: &[u8]) -> f64 {
    let mut bytes = [0; MAX_INTEGER_SIZE];
    bytes[..field.len()].copy_from_slice(field);
    format.reorder(&mut bytes[..field.len()]);
    let bits = u64::from_le_bytes(std::array::from_fn(|at| bytes[at]));
    let unused = 64 - 8 * field.len().clamp(1, 8);
    match letter {
        b'f' => f32::from_bits(bits as u32).into(),
        b'd' => f64::from_bits(bits),
        b'a'..=b'z' => ((bits << unused) as i64 >> unused) as f64,
        _ => bits as f64,
    }
}

fn size(stack: &mut Stack) -> Index {
    let (mut format, mut total) = (Format::new(stack), 0);
    while let Some(Field { letter, size, padding }) = format.next(stack, total) {
        match (letter, size) {
            (b's', _) => stack.fail_argument(1, "option 's' has no fixed size"),
            (b'c', 0) => stack.fail_argument(1, "option 'c0' has no fixed size"),
            _ => total = total.saturating_add(padding + size),
        }
    }
    stack.push_number(total as f64);
    1
}
