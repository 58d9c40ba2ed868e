//! `--report`.

use std::fs::{self, File};
use std::process::Command;

use tempfile::TempDir;

use super::random_keys;
use crate::support::{assert_mentions, fails, wane, wat};

fn folder(files: &[(&str, &str)]) -> TempDir {
    let dir = TempDir::new().unwrap();
    files.iter().for_each(|(name, text)| fs::write(dir.path().join(name), text).unwrap());
    dir
}

fn replay_in(dir: &TempDir, arguments: &str) -> Command {
    let mut command = wane();
    command.current_dir(dir).arg("replay").args(arguments.split(' '));
    command
}

#[track_caller]
fn page(dir: &TempDir, arguments: &str) -> String {
    let output = replay_in(dir, arguments).args(["--report", "out.html"]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    fs::read_to_string(dir.path().join("out.html")).unwrap()
}

#[test]
fn the_page_has_the_table_and_four_plots_and_needs_nothing_else() {
    let dir = folder(&[("trace", "a\na\nb\na\n"), ("out.html", "earlier")]);
    let page = page(&dir, "trace --rate 1 --policy ttl=2s --policy none");
    assert_mentions(&page, &["hit ratio</th><td>25.00%</td><td>50.00%</td>"]);
    assert_eq!(page.matches("<svg role=\"img\"").count(), 4);
    for outside in ["<script", "src=", "href=", "url(", "@import", "http:", "https:"] {
        assert!(!page.contains(outside), "{outside}");
    }
    assert_eq!(fs::read_dir(&dir).unwrap().count(), 2);
}

#[test]
fn file_names_configs_and_command_names_are_shown_as_text() {
    let trace = "1.0 [0 lua] \"GET\" \"a\"\n2.0 [0 lua] \"<U>\"\n";
    let dir = folder(&[("<b>", trace), ("<i>.wat", &wat::lives_hours(1))]);
    let page = page(&dir, "<b> --format monitor --policy <i>.wat --policy-config \"'&<s>");
    assert_mentions(&page, &["&lt;b&gt;", "&lt;i&gt;.wat &quot;&#39;&amp;&lt;s&gt;", "&lt;U&gt;"]);
    for tag in ["<b>", "<i>", "<s>", "<U>"] {
        assert!(!page.contains(tag), "{tag}");
    }
}

#[test]
fn a_long_trace_is_downsampled() {
    let dir = folder(&[("trace", &random_keys().1)]);
    let page = page(&dir, "trace --rate 1");
    let hit_ratio = page.split("preserveAspectRatio").nth(1).unwrap().lines().next().unwrap();
    // 4,999 s hold 152 intervals of 32.768 s, and the last point comes twice.
    assert_eq!(hit_ratio.matches(',').count(), 153);
}

#[test]
fn traces_of_no_time_and_of_all_time_give_finite_plots() {
    for trace in ["5,a,1,9,1,get,0", "0,a,1,9,1,set,0\n1e300,a,1,9,1,get,0\n"] {
        let page = page(&folder(&[("trace", trace)]), "trace --format twitter");
        assert!(!page.contains("NaN") && !page.contains("inf"), "{page}");
    }
}

#[test]
fn an_unwritable_report_is_refused_before_the_trace_is_read() {
    let dir = folder(&[]);
    for (report, fix) in [("no/out.html", "folder that exists"), (".", "not a file")] {
        let message = fails(&mut replay_in(&dir, &format!("missing --report {report}")));
        assert_mentions(&message, &["cannot write the report", report, fix]);
    }
}

#[test]
fn the_trace_is_never_overwritten() {
    let dir = folder(&[("trace.html", "a\n"), ("piped.keys", "a\n")]);
    let trace = dir.path().join("trace.html");
    std::os::unix::fs::symlink(&trace, dir.path().join("link.html")).unwrap();
    for (arguments, cause) in [
        ("trace.html --report ./trace.html", "it is the trace"),
        ("trace.html --report link.html", "it is the trace"),
        ("- --report piped.keys", "something other than a report"),
    ] {
        let message = fails(replay_in(&dir, arguments).stdin(File::open(&trace).unwrap()));
        assert_mentions(&message, &[cause]);
    }
    assert_eq!(fs::read_to_string(trace).unwrap(), "a\n");
}

#[test]
fn a_failed_run_leaves_an_earlier_report_as_it_was() {
    let dir = folder(&[("trace", "0,a,1,9,1,get,0\nbroken\n"), ("out.html", "earlier")]);
    fails(&mut replay_in(&dir, "trace --format twitter --report out.html"));
    assert_eq!(fs::read_to_string(dir.path().join("out.html")).unwrap(), "earlier");
    assert_eq!(fs::read_dir(&dir).unwrap().count(), 2);
}
