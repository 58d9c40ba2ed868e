//! The pieces of a scenario's line.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::Deserializer;

use crate::settings::{InvalidDuration, parse_duration};

/// The lines of a file that are still to be read, with their numbers.
pub type Lines<'a> = dyn Iterator<Item = (usize, &'a str)> + 'a;

/// What is left of a line, without white space at either end.
pub struct Words<'a>(&'a str);

impl<'a> Words<'a> {
    pub fn new(line: &'a str) -> Self {
        Words(line.trim())
    }

    /// The next word, left in place. At the end of the line it is empty.
    pub fn peek(&self) -> &'a str {
        self.0.split_whitespace().next().unwrap_or_default()
    }

    pub fn word(&mut self) -> &'a str {
        self.take(self.peek().len())
    }

    /// The next word, in lower case.
    pub fn keyword(&mut self) -> String {
        self.word().to_ascii_lowercase()
    }

    pub fn rest(&mut self) -> &'a str {
        self.take(self.0.len())
    }

    /// The rest of the line, to be looked for in a message.
    pub fn text(&mut self) -> Result<String> {
        ensure!(!self.0.is_empty(), "the text to look for is missing");
        Ok(self.rest().to_owned())
    }

    /// A word, or a JSON string.
    pub fn key(&mut self) -> Result<String> {
        ensure!(!self.0.is_empty(), "the key is missing; write \"\" for the empty key");
        if !self.0.starts_with('"') {
            return Ok(self.word().to_owned());
        }
        let mut strings = Deserializer::from_str(self.0).into_iter();
        let key = strings.next().and_then(Result::ok).context(
            "the key starts with `\"` but is not a JSON string; check its escapes and closing quote",
        )?;
        self.take(strings.byte_offset());
        Ok(key)
    }

    /// The rest of the line, a JSON string, or a block that is taken from `following`.
    pub fn value(&mut self, following: &mut Lines<'_>) -> Result<String> {
        let rest = self.rest();
        let Some(end) = rest.strip_prefix("<<").filter(|end| is_marker(end)) else {
            return Ok(serde_json::from_str(rest).unwrap_or_else(|_| rest.to_owned()));
        };
        let mut block = Vec::new();
        loop {
            match following.next().with_context(|| format!("no line `{end}` closes `{rest}`"))? {
                (_, line) if line.trim() == end => return Ok(block.join("\n")),
                (_, line) => block.push(line),
            }
        }
    }

    pub fn end(self) -> Result<()> {
        let hint = if self.0.starts_with('#') {
            "a comment needs a line of its own"
        } else {
            "remove it, or put a key with spaces in double quotes"
        };
        ensure!(self.0.is_empty(), "{:?} is left over; {hint}", self.0);
        Ok(())
    }

    fn take(&mut self, len: usize) -> &'a str {
        let (taken, rest) = self.0.split_at(len);
        self.0 = rest.trim_start();
        taken
    }
}

fn is_marker(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_alphanumeric() || c == '_')
}

/// A length of time. Unlike in a setting, zero has only one meaning here.
pub fn span(text: &str) -> Result<Duration> {
    ensure!(!text.trim().is_empty(), "a duration is missing; write one like `30s`");
    match parse_duration(text) {
        Err(InvalidDuration::Zero) => Ok(Duration::ZERO),
        parsed => Ok(parsed?),
    }
}
