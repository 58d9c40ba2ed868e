//! The soak's plugins: one that is swapped, and four that misbehave.

use std::time::Duration;

/// What the plugins and the fixed rules give an entry at each write.
pub const LIFE: Duration = Duration::from_millis(1500);
/// Each version of the swapped plugin gives between [`LIFE`] and this.
pub const LONGEST_LIFE: Duration = Duration::from_millis(1700);

/// The trapping plugin fails on the keys that end in this.
pub const POISON: char = '!';

pub fn all() -> [(&'static str, String); 5] {
    let trap = format!(
        "(drop (call $key (i32.sub (call $key (i32.const 0) (i32.const 0) (i32.const 0)) (i32.const 1))
                          (i32.const 0) (i32.const 1)))
         (if (i32.eq (i32.load8_u (i32.const 0)) (i32.const {})) (then unreachable))",
        u32::from(POISON)
    );
    // It would trap once it is refused a page.
    let leak = "(memory.fill (i32.shl (memory.grow (i32.const 1)) (i32.const 16))
                             (i32.const 1) (i32.const 65536))";
    let flood = "(call $log (i32.const 0) (call $key (i32.const 0) (i32.const 0) (i32.const 64)))";
    [
        ("swapped", swapped(0)),
        ("trapping", module(&trap, LIFE)),
        ("looping", module("(loop (br 0))", LIFE)),
        ("leaking", module(leak, LIFE)),
        ("flooding", module(&flood.repeat(50), LIFE)),
    ]
}

/// No two versions are alike, so each has to be compiled.
pub fn swapped(version: u32) -> String {
    let life = LIFE + (LONGEST_LIFE - LIFE) / 4 * (version % 5);
    module(&format!("(i32.store (i32.const 0) (i32.const {version}))"), life)
}

fn module(on_write: &str, life: Duration) -> String {
    format!(
        r#"(module
          (import "wane_v1" "key" (func $key (param i32 i32 i32) (result i32)))
          (import "wane_v1" "log" (func $log (param i32 i32)))
          (memory (export "memory") 1)
          (func (export "expiry_for_create") (export "expiry_for_update") (result i64)
            {on_write} (i64.const {})))"#,
        life.as_millis()
    )
}
