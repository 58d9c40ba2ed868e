//! A guest whose hooks copy the value to address 0 and make the call that it spells out: an index
//! into [`CALLS`], then the arguments. They answer with a hash of the result and of all memory.

pub const PAGE: u32 = 1 << 16;
pub const MAX_PAGES: u32 = 3;
/// The index, four arguments, and two buffers for `fd_write`.
pub const CALL_WORDS: usize = 9;
pub const MULTIPLIER: u64 = 0x9e37_79b9_7f4a_7c15;

const WANE: &str = "wane_v1";
const WASI: &str = "wasi_snapshot_preview1";

/// Module, name, parameters and result. The one without a module is an instruction.
pub const CALLS: [(&str, &str, &str, &str); 40] = [
    (WANE, "key", "i32 i32 i32", "i32"),
    (WANE, "value", "i32 i32 i32", "i32"),
    (WANE, "old_value", "i32 i32 i32", "i32"),
    (WANE, "config", "i32 i32 i32", "i32"),
    (WANE, "now", "", "i64"),
    (WANE, "created_at", "", "i64"),
    (WANE, "updated_at", "", "i64"),
    (WANE, "accessed_at", "", "i64"),
    (WANE, "remaining", "", "i64"),
    (WANE, "hits", "", "i64"),
    (WANE, "is_edit", "", "i64"),
    (WANE, "changed", "", "i64"),
    (WANE, "previous_lifetime", "", "i64"),
    (WANE, "previous_age", "", "i64"),
    (WANE, "previous_hits", "", "i64"),
    (WANE, "can_only_shorten", "", "i64"),
    (WANE, "requested_ttl", "", "i64"),
    (WANE, "random", "", "i64"),
    (WANE, "set_action", "i32", ""),
    (WANE, "no_stale", "", ""),
    (WANE, "log", "i32 i32", ""),
    ("env", "abort", "i32 i32 i32 i32", ""),
    (WASI, "fd_write", "i32 i32 i32 i32", "i32"),
    (WASI, "clock_time_get", "i32 i64 i32", "i32"),
    (WASI, "clock_res_get", "i32 i32", "i32"),
    (WASI, "random_get", "i32 i32", "i32"),
    (WASI, "args_sizes_get", "i32 i32", "i32"),
    (WASI, "environ_sizes_get", "i32 i32", "i32"),
    (WASI, "args_get", "i32 i32", "i32"),
    (WASI, "environ_get", "i32 i32", "i32"),
    (WASI, "proc_exit", "i32", ""),
    (WASI, "fd_read", "i32 i32 i32 i32", "i32"),
    (WASI, "sched_yield", "", "i32"),
    ("", "memory.grow", "i32", "i32"),
    (WANE, "tag", "i32 i32", ""),
    (WANE, "refresh_after", "i64", ""),
    (WANE, "stale_for", "i64 i64", ""),
    (WANE, "reason", "i32 i32", ""),
    (WANE, "unreadable", "", ""),
    (WANE, "fail", "i32 i32", ""),
];

/// What no model can predict is wiped out.
fn cleanup(name: &str) -> &'static str {
    match name {
        "random" => "drop i64.const 0",
        "random_get" => {
            "(if (local.get 1) (then (memory.fill (local.get 0) (i32.const 0) (local.get 1))))"
        }
        _ => "",
    }
}

pub fn module() -> Vec<u8> {
    let (mut imports, mut functions, mut table) = (String::new(), String::new(), String::new());
    for (module, name, params, result) in CALLS {
        let mut body = String::new();
        for (index, ty) in params.split_whitespace().enumerate() {
            let widen = if ty == "i64" { "i64.extend_i32_s" } else { "" };
            body += &format!("local.get {index} {widen} ");
        }
        if module.is_empty() {
            body += name;
        } else {
            let ty = format!("(param {params}) (result {result})");
            imports += &format!(r#"(import "{module}" "{name}" (func ${name} {ty}))"#);
            body += &format!("call ${name}");
        }
        let widen = match result {
            "" => "i64.const 0",
            "i32" => "i64.extend_i32_s",
            _ => "",
        };
        functions += &format!("(func $do_{name} (type $call) {body} {widen} {})", cleanup(name));
        table += &format!("$do_{name} ");
    }
    wat::parse_str(format!(
        r#"(module
          (type $call (func (param i32 i32 i32 i32) (result i64)))
          {imports} {functions}
          (memory (export "memory") 1 {MAX_PAGES})
          (table funcref (elem {table}))
          (func (export "expiry_for_create") (export "expiry_for_access")
            (export "expiry_for_update") (result i64) (local $hash i64) (local $at i32)
            (drop (call $value (i32.const 0) (i32.const 0) (i32.const {PAGE})))
            (local.set $hash (call_indirect (type $call)
              (i32.load (i32.const 4)) (i32.load (i32.const 8))
              (i32.load (i32.const 12)) (i32.load (i32.const 16)) (i32.load (i32.const 0))))
            (loop $words
              (local.set $hash (i64.add (local.get $hash) (i64.mul (i64.load (local.get $at))
                (i64.extend_i32_u (i32.add (local.get $at) (i32.const 3))))))
              (local.set $at (i32.add (local.get $at) (i32.const 8)))
              (br_if $words (i32.lt_u (local.get $at) (i32.mul (memory.size) (i32.const {PAGE})))))
            (local.set $hash (i64.mul (local.get $hash) (i64.const {MULTIPLIER})))
            (i64.add (i64.shr_u (local.get $hash) (i64.const 24)) (i64.const 1))))"#
    ))
    .unwrap()
}
