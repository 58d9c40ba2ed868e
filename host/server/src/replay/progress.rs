//! Shows on a terminal how much of the trace has been read.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};

/// A run that ends sooner shows nothing.
const QUICK: Duration = Duration::from_millis(500);

/// The path `-` is standard input.
pub fn open(path: &Path) -> Result<Box<dyn Read>> {
    if path == Path::new("-") {
        return Ok(Box::new(Progress::new(io::stdin(), None)?));
    }
    let file = File::open(path)?;
    let metadata = file.metadata()?;
    Ok(Box::new(Progress::new(file, metadata.is_file().then_some(metadata.len()))?))
}

/// A reader whose bar is cleared when it is dropped.
struct Progress<R> {
    input: R,
    bar: ProgressBar,
    is_revealed: bool,
}

impl<R> Progress<R> {
    /// `len` is in bytes. A pipe has none, and gets a spinner.
    fn new(input: R, len: Option<u64>) -> Result<Self> {
        let style = ProgressStyle::with_template(match len {
            Some(_) => "replaying {wide_bar} {percent:>3}% of {total_bytes}, {eta} left",
            None => "replaying {spinner} {bytes} read in {elapsed}",
        })?;
        let bar = ProgressBar::with_draw_target(len, ProgressDrawTarget::hidden());
        let bar = bar.with_style(style).with_finish(ProgressFinish::AndClear);
        Ok(Progress { input, bar, is_revealed: false })
    }
}

impl<R: Read> Read for Progress<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.input.read(buffer)?;
        if !self.is_revealed && len > 0 && self.bar.elapsed() >= QUICK {
            // This target draws only on a terminal.
            self.bar.set_draw_target(ProgressDrawTarget::stderr());
            self.is_revealed = true;
        }
        self.bar.inc(len as u64);
        Ok(len)
    }
}
