//! The commands of the README, the tutorial and the recipes do what those pages say, and the manual's links hold.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use crate::support::{Server, paths_under, wane};

const MARK: &str = "@@ ";

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

fn blocks<'a>(page: &'a str, language: &str) -> Vec<&'a str> {
    let fenced = page.split("```").skip(1).step_by(2);
    fenced.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect()
}

/// Runs `serve` and then `steps`. A comment after a command must be part of what was printed since the last one.
fn follow(serve: &str, steps: &[&str]) {
    let dir = tempfile::tempdir().unwrap();
    std::os::unix::fs::symlink(wane().get_program(), dir.path().join("wane")).unwrap();
    let bash = |script: &str| {
        let mut bash = Command::new("bash");
        let path = format!("{}:{}", dir.path().display(), env::var("PATH").unwrap());
        bash.current_dir(&dir).args(["-ec", script]).env("PATH", path).env("no_proxy", "*");
        bash.env("CARGO_NET_OFFLINE", "true").env("CARGO_TARGET_DIR", dir.path().join("target"));
        bash.envs(env::var_os("WANE_WASM_RUSTC").map(|rustc| ("RUSTC", rustc)));
        bash
    };
    let serve =
        serve.trim().replace("cargo run --release --bin wane --", "wane").replace(":6380", ":0");
    let server = Server::run(&mut bash(&format!("exec {serve} --http 127.0.0.1:0")));

    let mut script = "exec 2>&1\n".to_owned();
    for line in steps.concat().replace("localhost:7070", &server.address.to_string()).lines() {
        script += &match line.split_once("  # ") {
            Some((command, output)) => format!("{command}\necho '{MARK}{output}'\n"),
            None => format!("{line}\n"),
        };
    }
    if serve.contains("--resp") {
        script = script.replace("-p 6380", &format!("-p {}", server.resp_address().port()));
    }
    let output =
        bash(&script).env("WANE_URL", format!("http://{}", server.address)).output().unwrap();
    let printed = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && printed.contains(MARK), "{printed}");
    let mut rest = &*printed;
    while let Some((before, after)) = rest.split_once(MARK) {
        let expected;
        (expected, rest) = after.split_once('\n').unwrap();
        // The time left may have begun to run out.
        let is_nearly =
            |left: u64| (1..=left / 200).any(|by| before.contains(&(left - by).to_string()));
        let has_number = expected.parse().is_ok_and(is_nearly);
        assert!(before.contains(expected) || has_number, "{expected:?} is not in:\n{before}");
    }
}

#[test]
#[ignore = "needs curl; tests/run installs it"]
fn the_readmes_policy_works_and_its_plugin_is_the_tutorials() {
    let readme = include_str!("../../README.md");
    follow(blocks(readme, "sh")[0], &blocks(readme, "sh")[1..2]);
    let tutorial = include_str!("../../docs/tutorial.md");
    let is_in_tutorial = |line: &str| tutorial.contains(&line.replace("_entry", "entry"));
    assert!(blocks(readme, "rust")[1].lines().all(is_in_tutorial));
}

#[test]
#[ignore = "needs curl and Rust's wasm32-unknown-unknown target; tests/run installs them"]
fn the_tutorial_works() {
    let steps = blocks(include_str!("../../docs/tutorial.md"), "sh");
    follow(steps[0], &steps[1..]);
}

#[test]
#[ignore = "needs redis-cli; tests/run installs it"]
fn the_recipes_work() {
    let steps = blocks(include_str!("../../docs/recipes.md"), "sh");
    follow(steps[0], &steps[1..]);
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let has_heading = |page: &PathBuf, anchor: &str| {
        let slug = |heading: &str| {
            let is_kept = |c: &char| c.is_alphanumeric() || " -_".contains(*c);
            String::from_iter(heading.to_lowercase().chars().filter(is_kept))
                .trim()
                .replace(' ', "-")
        };
        fs::read_to_string(page)
            .unwrap()
            .lines()
            .any(|it| it.starts_with('#') && slug(it) == anchor)
    };
    let mut pages = paths_under(&root().join("docs"));
    pages.retain(|path| path.extension().is_some_and(|it| it == "md"));
    for page in pages.into_iter().chain(["README.md", "CONTRIBUTING.md"].map(|it| root().join(it)))
    {
        let text = fs::read_to_string(&page).unwrap();
        let links = text.split("](").skip(1).filter_map(|rest| Some(rest.split_once(')')?.0));
        for link in links.filter(|link| !link.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let holds = target.exists() && (anchor.is_empty() || has_heading(&target, anchor));
            assert!(holds, "{link} in {}", page.display());
        }
    }
}
