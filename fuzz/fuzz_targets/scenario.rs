//! A scenario runs and is reported, or is refused at one of its lines.

#![no_main]

#[path = "../../host/server/src/authoring/scenario/mod.rs"]
#[expect(dead_code, reason = "the server uses the rest")]
mod scenario;
#[path = "../support/settings.rs"]
mod settings;

use scenario::{Report, Subject};

const GUEST: &[u8] = include_bytes!("../../plugins/examples/wat/popular.wat");

thread_local! {
    static SUBJECT: Subject = Subject::load("popular", GUEST).unwrap();
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    let lines = 1..=text.split(['\n', '\r']).count();
    let sections = match scenario::parse(text) {
        Ok(sections) => sections,
        Err(error) => return assert!(lines.contains(&error.line)),
    };
    let steps = SUBJECT.with(|subject| {
        sections.iter().flat_map(|section| scenario::run(section, subject)).collect()
    });
    let report = Report::new(steps, Vec::new());
    assert!(report.failures().all(|(line, _)| lines.contains(&line)));
    assert!(!report.to_string().contains('\x1b'), "a file must not steer the terminal");
});
