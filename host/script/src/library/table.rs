//! The library `table`.

use super::Library;
use super::Member::{Checked, Guarded, Native};
use crate::lua::{Index, Kind, Stack};

pub const LIBRARY: Library = &[
    (c"concat", Native(concat)),
    (c"foreach", Checked),
    (c"foreachi", Checked),
    (c"getn", Checked),
    (c"insert", Checked),
    (c"maxn", Checked),
    (c"remove", Checked),
    (c"setn", Native(|stack| stack.fail("'setn' is obsolete"))),
    (c"sort", Guarded(sort)),
];

fn concat(stack: &mut Stack) -> Index {
    let separator = if stack.kind(2).is_missing() { b"" } else { stack.expect_text(2) };
    stack.expect_kind(1, Kind::Table);
    let first = stack.optional_integer(3).unwrap_or(1);
    let last = stack.optional_integer(4).unwrap_or_else(|| stack.length(1));
    let mut joined = stack.buffer();
    for position in first..=last {
        stack.check_limits();
        let kind = stack.push_item(1, position).name();
        stack.stringify(-1);
        let Some(text) = stack.string(-1) else {
            stack.fail(format!("invalid value ({kind}) at index {position} in table for 'concat'"));
        };
        joined.add(stack, text);
        joined.add(stack, if position < last { separator } else { b"" });
        stack.pop(1);
    }
    stack.push_string(&*joined);
    1
}

/// Supplies a comparison if there is none, since only a call gives a chance to check the limits.
fn sort(stack: &mut Stack) -> Option<Index> {
    if stack.kind(1) == Kind::Table && stack.kind(2).is_missing() {
        stack.push_function(c"sort", |stack| {
            stack.push_boolean(stack.is_less(1, 2));
            1
        });
        if stack.top() > 2 {
            stack.replace(2);
        }
    }
    None
}
