//! The library `math`, with Redis's random numbers.

use super::Member::{Alias, Checked, Guarded, Native, Number};
use super::{Library, string};
use crate::lua::{Index, Stack};

pub const LIBRARY: Library = &[
    (c"abs", Checked),
    (c"acos", Checked),
    (c"asin", Checked),
    (c"atan", Checked),
    (c"atan2", Checked),
    (c"ceil", Checked),
    (c"cos", Checked),
    (c"cosh", Checked),
    (c"deg", Checked),
    (c"exp", Checked),
    (c"floor", Checked),
    (c"fmod", Checked),
    (c"frexp", Checked),
    (c"huge", Number(f64::INFINITY)),
    (c"ldexp", Checked),
    (c"log", Native(log)),
    (c"log10", Checked),
    (c"max", Guarded(string::numbers)),
    (c"min", Guarded(string::numbers)),
    (c"mod", Alias("fmod")),
    (c"modf", Checked),
    (c"pi", Number(std::f64::consts::PI)),
    (c"pow", Checked),
    (c"rad", Checked),
    (c"random", Native(random)),
    (c"randomseed", Native(seed)),
    (c"sin", Checked),
    (c"sinh", Checked),
    (c"sqrt", Checked),
    (c"tan", Checked),
    (c"tanh", Checked),
];

/// Lua 5.1 ignores a second argument, which Luau takes as the base.
fn log(stack: &mut Stack) -> Index {
    stack.push_number(stack.expect_number(1).ln());
    1
}

/// POSIX's `lrand48`. Unless the script seeds it, each run starts somewhere else: scripts use it
/// to make unique members, and Redis 7 does not repeat itself either.
fn random(stack: &mut Stack) -> Index {
    let state = stack.run().random.get().unwrap_or_else(|| fastrand::u64(..));
    let state = state.wrapping_mul(0x5_DEEC_E66D).wrapping_add(0xB) & ((1 << 48) - 1);
    stack.run().random.set(Some(state));
    let fraction = f64::from((state >> 17) as i32 % i32::MAX) / f64::from(i32::MAX);
    let (low, high) = match stack.argument_count() {
        0 => {
            stack.push_number(fraction);
            return 1;
        }
        1 => (1, stack.expect_integer(1)),
        2 => (stack.expect_integer(1), stack.expect_integer(2)),
        _ => stack.fail("wrong number of arguments"),
    };
    if low > high {
        stack.fail_argument(stack.argument_count(), "interval is empty");
    }
    let (low, high) = (f64::from(low), f64::from(high));
    stack.push_number((fraction * (high - low + 1.0)).floor() + low);
    1
}

fn seed(stack: &mut Stack) -> Index {
    stack.run().random.set(Some(u64::from(stack.expect_integer(1) as u32) << 16 | 0x330E));
    0
}
