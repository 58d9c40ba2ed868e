//! Modules built to keep the compiler busy.

use crate::rig::*;

fn with_fields(fields: &str) -> String {
    format!("(module {fields} (memory 1) {})", hook("create", "(i64.const 1)"))
}

fn function(body: &str) -> String {
    format!("(func (param i32) {body})")
}

fn nested(opening: &str, depth: usize) -> String {
    opening.repeat(depth) + &"end ".repeat(depth)
}

#[test]
fn compile_bombs_are_refused_without_being_compiled() {
    let locals = |count| format!("(local {})", "i64 ".repeat(count));
    let branches = |count| "local.get 0 br_if 0 ".repeat(count);
    let wide = format!("(func $wide (result {}) unreachable)", "i32 ".repeat(120));
    let wide_try = format!("try_table (result {}) unreachable end ", "i32 ".repeat(120));
    let long_sum = format!("i32.const 0 {}", "i32.const 1 i32.add ".repeat(100_000));
    for (fields, reason) in [
        (format!("(global i32 {long_sum})"), "initialisers"),
        (format!("(table 1 funcref) (elem (offset {long_sum}) func)"), "initialisers"),
        (format!(r#"(data (offset {long_sum}) "")"#), "initialisers"),
        ("(func)".repeat(60_000), "50000 functions"),
        ("(type (func))".repeat(3000), "types"),
        (r#"(import "wane_v1" "no_stale" (func))"#.repeat(600), "imports"),
        ("(table 1 funcref)".repeat(9), "tables"),
        ("(global i32 (i32.const 0))".repeat(20_000), "globals"),
        (r#"(data "")"#.repeat(20_000), "data segments"),
        (format!("(elem func {})", "0 ".repeat(60_000)), "table elements"),
        (format!("(func (param {}))", "i32 ".repeat(1000)), "parameters"),
        (function(&nested("block ", 6000)), "nested blocks"),
        (function(&nested("loop ", 200)), "nested loops"),
        (function(&branches(30_000)), "basic blocks in one function"),
        (function(&"local.get 0 call 0 ".repeat(60_000)), "work in one function"),
        (function(&(locals(40_000) + &branches(2000))), "values times blocks"),
        (
            function(&("local.get 0 ".repeat(9000) + &branches(2000) + "return")),
            "values times blocks",
        ),
        // These two are invalid at their ends, by when a validator would have kept every value.
        (wide.clone() + &function(&"call $wide ".repeat(10_000)), "work in one function"),
        (function(&wide_try.repeat(5000)), "work in one function"),
        (wide + &function(&"block call $wide br 0 end ".repeat(5000)), "in one function"),
        (function(&(locals(1900) + &branches(2000))).repeat(20), "surcharge"),
    ] {
        assert_mentions(&refusal(with_fields(&fields)), &["too complex to compile", reason]);
    }
}

#[test]
fn work_of_many_modest_functions_adds_up() {
    let wide = format!("(type $wide (func (result {})))", "i32 ".repeat(100));
    let function = format!("(func (type $wide) unreachable br_table {})", "0 ".repeat(500));
    assert_mentions(
        &refusal(with_fields(&(wide + &function.repeat(350)))),
        &["16777216 units of work"],
    );
}

#[test]
fn data_cut_into_many_segments_loads() {
    let segments: String =
        (0..20_000).map(|n| format!(r#"(data (i32.const {}) "x")"#, n * 3)).collect();
    assert_eq!(Rig::new(&with_fields(&segments)).put("k", "v"), after(1));
}

#[test]
fn interpreter_loop_with_a_large_switch_loads() {
    let cases = 1000;
    let targets: String = (0..cases).map(|case| format!("{case} ")).collect();
    let case = "end (local.set 1 (i32.add (local.get 1) (i32.load (local.get 0)))) (br_if $next (local.get 1)) ";
    let body = format!(
        "(local {}) loop $next {} local.get 0 br_table {targets} {} end",
        "i32 ".repeat(200),
        "block ".repeat(cases),
        case.repeat(cases)
    );
    assert_eq!(Rig::new(&with_fields(&function(&body))).put("k", "v"), after(1));
}
