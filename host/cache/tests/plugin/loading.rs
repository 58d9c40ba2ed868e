//! What loads, and what is said about what does not.

use std::fs;

use wane::{Plugin, PluginError};

use crate::rig::*;

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn info_describes_the_module() {
    let info = plugin(SMALLEST).info().clone();
    assert_eq!(info.sha256, "83d2c82b4e7c8a0d1a6131edaa913914d31c25015156276c2237b322850de3bb");
    assert_eq!(
        (info.size, info.hooks, info.imports.len()),
        (SMALLEST.len(), vec!["expiry_for_create"], 0)
    );

    let now = r#"(import "wane_v1" "now" (func (result i64)))"#;
    let guest = plugin(&format!(
        "(module {now} {} {})",
        hook("update", "(call 0)"),
        hook("create", "(call 0)")
    ));
    assert_eq!(guest.info().hooks, ["expiry_for_create", "expiry_for_update"]);
    assert_eq!(guest.info().imports, ["wane_v1.now"]);
}

#[test]
fn file_loads_by_its_content_whatever_its_name() {
    let dir = tempfile::tempdir().unwrap();
    for (name, bytes) in
        [("binary.wat", wat::parse_str(SMALLEST).unwrap()), ("text", SMALLEST.into())]
    {
        let path = dir.path().join(name);
        fs::write(&path, bytes).unwrap();
        assert_eq!(
            Rig::with(Plugin::from_file(&path).unwrap(), "", |cache| cache).put("k", "v"),
            after(5000)
        );
    }
}

#[test]
fn unreadable_file_is_named() {
    let dir = tempfile::tempdir().unwrap();
    let error = Plugin::from_file(dir.path().join("missing.wasm")).unwrap_err();
    assert!(matches!(error, PluginError::Unreadable { .. }));
    assert_mentions(&error.to_string(), &["cannot read", "missing.wasm"]);
}

#[test]
fn text_loads_as_editors_save_it() {
    let text = format!(";; cinq secondes, déjà\n{SMALLEST}\n");
    let marked = format!("\u{feff}{text}");
    for bytes in [
        marked.clone().into_bytes(),
        text.replace('\n', "\r\n").into_bytes(),
        text.replace('\n', "\r").into_bytes(),
        utf16(&marked.replace('\n', "\r\n"), u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&text, u16::to_le_bytes),
        utf16(&text, u16::to_be_bytes),
    ] {
        assert_eq!(
            Rig::with(Plugin::from_bytes(bytes).unwrap(), "", |cache| cache).put("k", "v"),
            after(5000)
        );
    }
}

#[test]
fn what_is_not_a_module_is_called_what_it_is() {
    let binary = wat::parse_str(SMALLEST).unwrap();
    for (bytes, parts) in [
        (&b""[..], &["is empty"][..]),
        (b"\x7fELF\x02\x01", &["precompiled"]),
        (b"\x1f\x8b\x08", &["compressed"]),
        (b"\0asm\x0d\0\x01\0", &["is a component", "core module"]),
        (b"(component)", &["is a component"]),
        (b"\0asm", &["damaged"]),
        (&binary[..binary.len() - 3], &["damaged"]),
        (b"(module\n  (fnuc))", &["valid .wat", ":2:4", "(fnuc)"]),
        (b"<!doctype html>", &["neither a .wasm module nor valid .wat"]),
        (b"(module)\n;; d\xe9j\xe0", &["line 2 is not UTF-8"]),
        (b"\xff\xfe(\0m", &["not UTF-8 or UTF-16"]),
        (b"(module (func (result i64) (i32.const 1)))", &["type mismatch"]),
        (b"(module (func (param externref)))", &["feature that Wane does not run"]),
        (b"(module (tag))", &["exceptions"]),
        (b"(module (memory i64 1))", &["memory64"]),
        (b"(module (memory 1 1 shared))", &["threads"]),
    ] {
        assert_mentions(&refusal(bytes), parts);
    }
}

#[test]
fn damage_anywhere_in_a_module_never_panics() {
    let binary = wat::parse_str(SMALLEST).unwrap();
    for position in 0..binary.len() {
        assert!(Plugin::from_bytes(&binary[..position]).is_err());
        let mut damaged = binary.clone();
        damaged[position] ^= 0xff;
        assert!(!refusal(damaged).contains("compiler fail"));
    }
}

#[test]
fn mistyped_export_is_shown_beside_the_right_type() {
    assert_eq!(
        refusal(
            r#"(module (func (export "expiry_for_create") (param i32) (result i32) (local.get 0)))"#
        ),
        "plugin exports `expiry_for_create` as (i32) -> i32; expected () -> i64"
    );
}

#[test]
fn one_message_names_every_problem() {
    let message = refusal(
        r#"(module
          (import "wane_v1" "key" (func (param i32) (result i32)))
          (import "wane_v1" "colour" (func))
          (import "env" "now" (func (result i64)))
          (import "env" "memory" (memory 1))
          (import "wasi_snapshot_preview1" "sock_send" (func))
          (import "wasi_snapshot_preview1" "fd_write" (func (result i32)))
          (import "line\nbreak" "g" (global i32))
          (memory 2000) (memory 1) (table 200000 funcref)
          (func (export "expiry_for_access") (result i32) (i32.const 0))
          (global (export "expiry_for_update") i64 (i64.const 0))
          (func (export "configure"))
          (func (export "_initialize") (param i32)))"#,
    );
    assert_mentions(
        &message,
        &[
            "plugin has 16 problems",
            "does not export `expiry_for_create`",
            "exports `expiry_for_access` as () -> i32; expected () -> i64",
            "exports `expiry_for_update` as a global",
            "exports `configure` as () -> (); expected () -> i32",
            "exports `_initialize` as (i32) -> ()",
            "imports `wane_v1.key` as (i32) -> i32; expected (i32, i32, i32) -> i32",
            "`wane_v1.colour`, which Wane does not provide",
            "`env.now`, which Wane does not provide; Wane's imports are in `wane_v1`",
            "`env.memory`, which Wane does not provide; define the memory",
            "sock_send`, which Wane does not provide; a WASI call returns i32",
            "fd_write` as () -> i32",
            r"`line\nbreak.g`",
            "does not export a memory as `memory`, which `wane_v1.key` needs",
            "has 2 memories",
            "131072000 bytes of memory; the most for a plugin is 67108864",
            "200000 elements; max_table_elements is 100000",
        ],
    );
}

#[test]
fn memory_is_required_only_with_imports_that_take_a_pointer() {
    let importing =
        |import: &str| format!("(module (import {import}) {})", hook("create", "(i64.const 1)"));
    plugin(&importing(r#""wane_v1" "set_action" (func (param i32))"#));
    plugin(&importing(r#""env" "abort" (func (param i32 i32 i32 i32))"#));
    for import in [
        r#""wane_v1" "log" (func (param i32 i32))"#,
        r#""wasi_snapshot_preview1" "random_get" (func (param i32 i32) (result i32))"#,
    ] {
        assert_mentions(&refusal(importing(import)), &["does not export a memory"]);
    }
}

#[test]
fn module_size_is_limited() {
    let load = |limit| {
        loader_with(|limits| limits.max_module_size = limit).load("any", SMALLEST.as_bytes())
    };
    assert!(load(SMALLEST.len()).is_ok());
    assert_mentions(&load(SMALLEST.len() - 1).unwrap_err().to_string(), &["max_module_size"]);

    let file = tempfile::NamedTempFile::new().unwrap();
    file.as_file().set_len(1 << 30).unwrap();
    assert_mentions(&Plugin::from_file(file.path()).unwrap_err().to_string(), &["8388608 bytes"]);
}

#[test]
fn new_limits_apply_to_a_module_that_is_already_loaded() {
    let guest = on_create("(i64.const 1)");
    let loader = wane::PluginLoader::new();
    let _loaded = loader.load("any", guest.as_bytes()).unwrap();
    let mut limits = wane::PluginLimits::default();
    limits.max_memory = 0;
    assert_mentions(
        &loader.limits(limits).load("any", guest.as_bytes()).unwrap_err().to_string(),
        &["the most for a plugin is 0"],
    );
}

#[test]
fn features_that_compilers_enable_by_default_run() {
    let rig = Rig::new(&module(&format!(
        "(table funcref (elem $pair))
         (func $pair (result i64 i64) (i64.trunc_sat_f32_s (f32.const 2.5)) (i64.extend8_s (i64.const 3)))
         (func $lanes (param i64) (result i64) (i64x2.extract_lane 1 (i64x2.splat (local.get 0)))) {}",
        hook("create", "(return_call $lanes (i64.add (call_indirect (result i64 i64) (i32.const 0))))")
    )));
    assert_eq!(rig.put("k", "v"), after(5));
}

#[test]
#[allow(unsafe_code)]
fn module_that_another_loader_precompiled_runs() {
    let compile = |module: &[u8]| wane::PluginLoader::new().precompile(module);
    // SAFETY: this is the output of `precompile`, unchanged.
    let loader = unsafe { wane::PluginLoader::new().compile_with(compile) };
    let plugin = loader.load("elsewhere", SMALLEST.as_bytes()).unwrap();
    assert_eq!(Rig::with(plugin, "", |builder| builder).put("k", "v"), after(5000));
}
