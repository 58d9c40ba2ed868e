//! Streams the lines of a text file, whatever its compression, encoding and line endings.

use std::io::{BufRead, BufReader, Cursor, Read};

use anyhow::{Context, Result, bail, ensure};
use flate2::read::MultiGzDecoder;

use crate::text;

pub struct Lines {
    input: Box<dyn BufRead>,
    line: Vec<u8>,
    max_len: usize,
    number: u64,
    is_exhausted: bool,
    /// The last line ended in CR, so a LF that follows belongs to it.
    after_cr: bool,
}

impl Lines {
    pub fn new(mut input: impl Read + 'static, max_len: usize) -> Result<Self> {
        let mut magic = Vec::new();
        input.by_ref().take(4).read_to_end(&mut magic)?;
        let input = Cursor::new(magic.clone()).chain(input);
        let plain: Box<dyn Read> = match magic[..] {
            [0x1f, 0x8b, ..] => Box::new(MultiGzDecoder::new(input)),
            [0x28, 0xb5, 0x2f, 0xfd] => {
                bail!("it is compressed with zstd; use `zstd -dc FILE | wane replay -`")
            }
            _ => Box::new(input),
        };
        Ok(Lines {
            input: Box::new(BufReader::new(text::decoder(plain))),
            line: Vec::new(),
            max_len,
            number: 0,
            is_exhausted: false,
            after_cr: false,
        })
    }

    /// The next line that is not blank, trimmed, and its number.
    pub fn next(&mut self) -> Result<Option<(u64, &[u8])>> {
        loop {
            self.number += 1;
            let more = self.read_line().with_context(|| format!("line {}", self.number))?;
            self.is_exhausted = !more;
            if !self.line.trim_ascii().is_empty() {
                return Ok(Some((self.number, self.line.trim_ascii())));
            }
            if !more {
                return Ok(None);
            }
        }
    }

    /// Whether the input ended before the latest line did.
    pub fn is_unterminated(&self) -> bool {
        self.is_exhausted
    }

    /// Reads up to LF, CRLF or CR. Returns false if the input ended first.
    fn read_line(&mut self) -> Result<bool> {
        self.line.clear();
        loop {
            let buffer =
                self.input.fill_buf().context("the file is damaged, cut short or unreadable")?;
            let Some(&first) = buffer.first() else { return Ok(false) };
            if std::mem::take(&mut self.after_cr) && first == b'\n' {
                self.input.consume(1);
                continue;
            }
            let len = buffer
                .iter()
                .position(|byte| matches!(byte, b'\n' | b'\r' | 0))
                .unwrap_or(buffer.len());
            let end = buffer.get(len).copied();
            self.line.extend_from_slice(&buffer[..len]);
            self.input.consume(len + usize::from(end.is_some()));
            ensure!(
                end != Some(0),
                "this is binary, or UTF-16 without a byte-order mark; save the trace as UTF-8 text"
            );
            ensure!(
                self.line.len() <= self.max_len,
                "it is over {} bytes long; a trace has one request a line",
                self.max_len
            );
            if let Some(end) = end {
                self.after_cr = end == b'\r';
                return Ok(true);
            }
        }
    }
}
