//! Whatever the host lets a plugin import, every binding has.

use std::collections::BTreeSet;
use std::fs;

use wane::Plugin;

use super::{Project, in_checkout};

fn read(path: &str) -> String {
    fs::read_to_string(in_checkout(path)).unwrap_or_else(|cause| panic!("{path}: {cause}"))
}

/// The names in `wane_v1`, from the code that defines them.
fn host_imports() -> BTreeSet<String> {
    let source: String = read("host/cache/src/plugin/abi.rs").split_whitespace().collect();
    let names_after = |start| {
        let rests = source.split(start).skip(1);
        Vec::from_iter(rests.map(|rest| rest.split('"').next().unwrap().to_owned()))
    };
    let direct = names_after("(MODULE,\"");
    let helped = ["define_input(linker,\"", "define_number(linker,\""].map(names_after);
    // The uses that are left are inside those helpers.
    assert_eq!(
        source.matches("(MODULE,").count(),
        direct.len() + helped.len(),
        "the host defines an import in a way that this test does not know"
    );
    assert!(!direct.is_empty() && helped.iter().all(|names| !names.is_empty()));
    direct.into_iter().chain(helped.concat()).collect()
}

#[test]
fn every_import_is_in_the_sdk_each_binding_and_the_manual() {
    let assembly = "host/server/template/assemblyscript/assembly";
    let manual = read("docs/abi.md");
    let manual = manual.split("\n## ").find(|it| it.starts_with("Imports from `wane_v1`")).unwrap();
    let rows = manual.lines().filter_map(|line| line.strip_prefix('|')?.split('|').next());
    let documented: String = rows.map(|names| names.replace('(', "`")).collect();

    let sdk = read("guest-sdk/src/wasm.rs");
    let declared = sdk.split("\n}\n").find(|item| item.contains("mod imports")).unwrap();
    let places = [
        ("guest-sdk/src/wasm.rs", declared, "fn NAME("),
        ("wane.h", &read("host/server/template/c/wane.h"), "WANE_IMPORT(\"NAME\")"),
        ("wane_v1.ts", &read(&format!("{assembly}/wane_v1.ts")), "declare function NAME("),
        ("wane.ts", &read(&format!("{assembly}/wane.ts")), "host.NAME("),
        ("the tables of docs/abi.md", &documented, "`NAME`"),
    ];
    let mut missing = Vec::new();
    for name in host_imports() {
        let lacking =
            places.iter().filter(|(_, text, form)| !text.contains(&form.replace("NAME", &name)));
        missing.extend(lacking.map(|(place, ..)| format!("`{name}` is not in {place}")));
    }
    assert!(missing.is_empty(), "{}", missing.join("\n"));
}

/// A wrong name or type keeps the module from loading, and a wrong meaning fails the scenario.
fn uses_the_whole_abi(guest: &str) {
    let project = Project::of_guest(guest);
    let plugin = Plugin::from_file(project.module()).unwrap();
    let mut unused = host_imports();
    unused.retain(|name| !plugin.info().imports.contains(&format!("wane_v1.{name}")));
    assert!(unused.is_empty(), "tests/guests/{guest} does not use {unused:?}");
    project.passes(&read("tests/guests/whole_abi.scenario"));
}

#[test]
#[ignore = "needs clang and lld; tests/run installs them"]
fn the_c_header_declares_every_import_as_the_host_does() {
    uses_the_whole_abi("whole_abi.c");
}

#[test]
#[ignore = "needs Node.js and the example's npm packages; tests/run installs them"]
fn the_assemblyscript_bindings_declare_every_import_as_the_host_does() {
    uses_the_whole_abi("whole_abi.ts");
}
