//! Streams the lines of a text file, whatever its encoding and line endings.
//!
//! Text is UTF-8, or UTF-16 with a byte-order mark.

use std::io::{BufRead, BufReader, Read};

use anyhow::{Context, Result, ensure};

use super::input::DAMAGED;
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
    pub fn new(input: impl Read + 'static, max_len: usize) -> Self {
        Lines {
            input: Box::new(BufReader::new(text::decoder(input))),
            line: Vec::new(),
            max_len,
            number: 0,
            is_exhausted: false,
            after_cr: false,
        }
    }

    /// The next line that is not blank, trimmed, and its number.
    pub fn next(&mut self) -> Result<Option<(u64, &[u8])>> {
        while let Some((_, line)) = self.next_untrimmed()? {
            if !line.trim_ascii().is_empty() {
                return Ok(Some((self.number, self.line.trim_ascii())));
            }
        }
        Ok(None)
    }

    /// The next line as it is, and its number.
    pub fn next_untrimmed(&mut self) -> Result<Option<(u64, &[u8])>> {
        self.number += 1;
        let more = self.read_line().with_context(|| format!("line {}", self.number))?;
        self.is_exhausted = !more;
        Ok((more || !self.line.is_empty()).then_some((self.number, &self.line)))
    }

    /// Whether the input ended before the latest line did.
    pub fn is_unterminated(&self) -> bool {
        self.is_exhausted
    }

    /// Reads up to LF, CRLF or CR. Returns false if the input ended first.
    fn read_line(&mut self) -> Result<bool> {
        self.line.clear();
        loop {
            let buffer = self.input.fill_buf().context(DAMAGED)?;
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
