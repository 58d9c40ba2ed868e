//! A trace in any format and encoding gives requests or an error, and gives the same when it is saved
//! on Windows.

#![no_main]
#![expect(dead_code, reason = "the server uses the rest")]

#[path = "../support/replay.rs"]
mod replay;
#[path = "../support/settings.rs"]
mod settings;
#[path = "../../host/server/src/text.rs"]
mod text;

use std::io::Cursor;
use std::num::NonZeroU64;

use clap::ValueEnum;
use replay::trace::{self, Format, TraceOptions};

/// One short row of CacheLib's can stand for millions.
const MAX_REQUESTS: usize = 1000;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    read(data, None, true);
    let windows = str::from_utf8(data).ok().filter(|text| !text.contains(is_special)).map(|text| {
        let text = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes))
    });
    for &format in Format::value_variants() {
        let found = read(data, Some(format), false);
        if let Some(windows) = &windows
            && format != Format::OracleGeneral
            && !data.starts_with(b"BZh")
        {
            assert_eq!(read(windows, Some(format), false), found);
        }
    }
});

/// Control characters also start compressed files.
fn is_special(c: char) -> bool {
    c == '\u{feff}' || (c.is_control() && !matches!(c, '\n' | '\t'))
}

/// The number of requests, and any error.
fn read(data: &[u8], format: Option<Format>, writes_as_changes: bool) -> (usize, Option<String>) {
    let options = TraceOptions {
        format,
        rate: NonZeroU64::MIN,
        time_unit: None,
        columns: Vec::new(),
        writes_as_changes,
        refused_name: |_, _| None,
    };
    let mut requests = 0;
    let summary = trace::read(Cursor::new(data.to_vec()), &options, |_| {
        requests += 1;
        anyhow::ensure!(requests < MAX_REQUESTS, "enough");
        Ok(())
    });
    (requests, summary.err().map(|error| format!("{error:#}")))
}
