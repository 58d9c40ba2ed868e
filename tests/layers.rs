//! The shape of the source: imports point down, and what is optional is named in one place.
//!
//! A crate's root lists its modules from the top down. Modules with no blank line between them are
//! one layer.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

const LIBRARY: &str = "host/cache/src";

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

fn paths_under(directory: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(directory).unwrap().map(Result::unwrap);
    let is_ours = |entry: &fs::DirEntry| {
        !["target", "node_modules", ".git"].iter().any(|it| entry.file_name() == *it)
    };
    let paths = |entry: fs::DirEntry| {
        if entry.file_type().unwrap().is_dir() {
            paths_under(&entry.path())
        } else {
            vec![entry.path()]
        }
    };
    entries.filter(is_ours).flat_map(paths).collect()
}

/// Each Rust file's code without its comments, by its path within `directory`.
fn sources(directory: &str) -> BTreeMap<String, String> {
    let directory = root().join(directory);
    let paths = paths_under(&directory)
        .into_iter()
        .filter(|path| path.extension().is_some_and(|it| it == "rs"));
    let source = |path: PathBuf| {
        let text = fs::read_to_string(&path).unwrap();
        let code = Vec::from_iter(text.lines().filter(|line| !line.trim_start().starts_with("//")))
            .join("\n");
        (path.strip_prefix(&directory).unwrap().to_str().unwrap().replace('\\', "/"), code)
    };
    paths.map(source).collect()
}

/// Every path from the crate's root that does not lead to its own module or to a lower layer.
fn upward_imports(sources: &BTreeMap<String, String>, root_file: &str) -> Vec<String> {
    let mut depths = BTreeMap::new();
    for (depth, layer) in sources[root_file].split("\n\n").enumerate() {
        depths.extend(
            layer
                .lines()
                .filter_map(|line| Some((line.strip_prefix("mod ")?.strip_suffix(';')?, depth))),
        );
    }
    let mut found = Vec::new();
    for (path, code) in
        sources.iter().filter(|(path, _)| *path != root_file && !path.ends_with("tests.rs"))
    {
        let own = path.split(['/', '.']).next().unwrap();
        let levels = path.matches('/').count() + usize::from(!path.ends_with("/mod.rs"));
        // In a module of tests, `super` is one level less.
        let code = code
            .split("\nmod tests {")
            .next()
            .unwrap()
            .replace(&"super::".repeat(levels), "crate::");
        for rest in code.split("crate::").skip(1) {
            let paths = rest
                .strip_prefix('{')
                .map_or(vec![rest], |group| group.split('}').next().unwrap().split(", ").collect());
            let mut names = paths
                .iter()
                .filter_map(|path| path.split(|c: char| !c.is_alphanumeric() && c != '_').next());
            if names.any(|name| {
                name != own && depths.get(name).is_none_or(|depth| *depth <= depths[own])
            }) {
                found.push(format!("{path}: crate::{}", rest.lines().next().unwrap()));
            }
        }
    }
    found
}

fn files_with(text: &str) -> Vec<String> {
    sources(LIBRARY)
        .into_iter()
        .filter(|(_, code)| code.contains(text))
        .map(|(path, _)| path)
        .collect()
}

#[test]
fn imports_point_down() {
    assert_eq!(upward_imports(&sources(LIBRARY), "lib.rs"), [""; 0]);
    assert_eq!(upward_imports(&sources("host/server/src"), "main.rs"), [""; 0]);
}

#[test]
fn an_import_that_points_up_or_sideways_or_through_the_root_is_found() {
    let files = [
        ("lib.rs", "mod top;\n\nmod left;\nmod right;"),
        ("top.rs", "use crate::left::A;\nuse crate::Exported;"),
        ("left/mod.rs", "use super::top::B;"),
        ("left/inner.rs", "use super::A;\nuse crate::right::C;"),
    ];
    let found = upward_imports(
        &files.map(|(path, code)| (path.to_owned(), code.to_owned())).into(),
        "lib.rs",
    );
    assert_eq!(
        found,
        [
            "left/inner.rs: crate::right::C;",
            "left/mod.rs: crate::top::B;",
            "top.rs: crate::Exported;"
        ]
    );
}

#[test]
fn a_backends_feature_is_named_only_where_it_is_chosen() {
    for feature in ["cluster", "disk"] {
        let mut files = files_with(&format!("feature = \"{feature}\""));
        // These two only export the backend's public names.
        files.retain(|path| !["lib.rs", "cache/builder/mod.rs"].contains(&path.as_str()));
        assert_eq!(files, ["backend/choice.rs", "backend/mod.rs"]);
    }
}

#[test]
fn each_outside_engine_is_named_in_one_folder() {
    for (name, folder) in [
        ("wasmtime::", "plugin/"),
        ("wane_disk::", "backend/disk/"),
        ("use redis::", "backend/cluster/redis/"),
    ] {
        let files = files_with(name);
        assert!(
            !files.is_empty() && files.iter().all(|path| path.starts_with(folder)),
            "{name} is in {files:?}"
        );
    }
}

/// A checkout on Windows, and some archives, turn one into a text file.
#[test]
fn there_are_no_symlinks() {
    let mut sources = ["benches", "guest-sdk", "host", "plugins"]
        .into_iter()
        .flat_map(|it| paths_under(&root().join(it)));
    assert_eq!(sources.find(|path| path.is_symlink()), None);
}
