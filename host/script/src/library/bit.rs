//! The library `bit`: LuaBitOp's operations on signed 32-bit integers.

use super::Library;
use super::Member::Native;
use crate::lua::{Index, Stack};

pub const LIBRARY: Library = &[
    (c"tobit", Native(|stack| result(stack, bits(stack, 1)))),
    (c"bnot", Native(|stack| result(stack, !bits(stack, 1)))),
    (c"bswap", Native(|stack| result(stack, bits(stack, 1).swap_bytes()))),
    (c"band", Native(|stack| fold(stack, |a, b| a & b))),
    (c"bor", Native(|stack| fold(stack, |a, b| a | b))),
    (c"bxor", Native(|stack| fold(stack, |a, b| a ^ b))),
    (c"lshift", Native(|stack| shift(stack, |a, by| a << by))),
    (c"rshift", Native(|stack| shift(stack, |a, by| a >> by))),
    (c"arshift", Native(|stack| shift(stack, |a, by| (a as i32 >> by) as u32))),
    (c"rol", Native(|stack| shift(stack, u32::rotate_left))),
    (c"ror", Native(|stack| shift(stack, u32::rotate_right))),
    (c"tohex", Native(to_hex)),
];

/// Adding this leaves a number's rounded value in the low bits of the sum.
const ROUNDER: f64 = (3u64 << 51) as f64;

fn bits(stack: &Stack, index: Index) -> u32 {
    (stack.expect_number(index) + ROUNDER).to_bits() as u32
}

fn result(stack: &Stack, bits: u32) -> Index {
    stack.push_number((bits as i32).into());
    1
}

fn fold(stack: &Stack, operation: fn(u32, u32) -> u32) -> Index {
    let rest = (2..=stack.argument_count()).inspect(|_| stack.check_limits());
    result(stack, rest.map(|index| bits(stack, index)).fold(bits(stack, 1), operation))
}

fn shift(stack: &Stack, operation: fn(u32, u32) -> u32) -> Index {
    result(stack, operation(bits(stack, 1), bits(stack, 2) & 31))
}

/// A negative count of digits asks for upper case.
fn to_hex(stack: &mut Stack) -> Index {
    let value = bits(stack, 1);
    let digits = if stack.argument_count() < 2 { 8 } else { bits(stack, 2) as i32 };
    let hex = if digits < 0 { format!("{value:08X}") } else { format!("{value:08x}") };
    stack.push_string(&hex[8 - digits.unsigned_abs().min(8) as usize..]);
    1
}
