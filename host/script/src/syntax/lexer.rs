//! The tokens of Lua 5.1.

use super::RESERVED_PREFIX;
use crate::number;

pub type Result<T = ()> = std::result::Result<T, Vec<u8>>;

const KEYWORDS: [&str; 21] = [
    "and", "break", "do", "else", "elseif", "end", "false", "for", "function", "if", "in", "local",
    "nil", "not", "or", "repeat", "return", "then", "true", "until", "while",
];

#[derive(Clone, PartialEq)]
pub enum Token<'a> {
    Name(&'a str),
    /// A keyword or punctuation.
    Symbol(&'a str),
    Number(f64),
    String(Vec<u8>),
    /// A byte that has no meaning.
    Stray(u8),
    End,
}

#[derive(Clone)]
pub struct Lexer<'a> {
    source: &'a [u8],
    /// Where the latest token starts.
    start: usize,
    position: usize,
    pub line: usize,
}

impl<'a> Lexer<'a> {
    pub fn new(source: &'a [u8]) -> Self {
        Lexer { source, start: 0, position: 0, line: 1 }
    }

    pub fn next(&mut self) -> Result<Token<'a>> {
        self.skip_space()?;
        self.start = self.position;
        let len = match self.rest() {
            [] => return Ok(Token::End),
            [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => return self.number(),
            [b'a'..=b'z' | b'A'..=b'Z' | b'_', ..] => return self.word(),
            &[quote @ (b'"' | b'\''), ..] => return self.quoted(quote).map(Token::String),
            [b'[', b'[' | b'=', ..] => {
                let level = self.open_bracket();
                let level = level.ok_or_else(|| self.error("invalid long string delimiter"))?;
                return self.bracketed(level, "string").map(Token::String);
            }
            [b'.', b'.', b'.', ..] => 3,
            [b'.', b'.', ..] | [b'=' | b'~' | b'<' | b'>', b'=', ..] => 2,
            [byte, ..] if byte.is_ascii_graphic() => 1,
            &[byte, ..] => {
                self.position += 1;
                return Ok(Token::Stray(byte));
            }
        };
        self.position += len;
        Ok(Token::Symbol(self.ascii()))
    }

    /// An error at the latest token.
    pub fn error(&self, message: &str) -> Vec<u8> {
        match &self.source[self.start..self.position] {
            [] => self.error_near(message, b"<eof>"),
            [byte] if byte.is_ascii_control() => {
                self.error_near(message, format!("char({byte})").as_bytes())
            }
            token => self.error_near(message, &token[..token.len().min(200)]),
        }
    }

    fn error_near(&self, message: &str, token: &[u8]) -> Vec<u8> {
        [format!(":{}: {message} near '", self.line).as_bytes(), token, b"'"].concat()
    }

    fn rest(&self) -> &'a [u8] {
        &self.source[self.position..]
    }

    fn ascii(&self) -> &'a str {
        str::from_utf8(&self.source[self.start..self.position]).unwrap_or_default()
    }

    fn skip(&mut self, at_most: usize, is_skipped: impl Fn(u8) -> bool) -> usize {
        let count = self.rest().iter().take(at_most).take_while(|&&byte| is_skipped(byte)).count();
        self.position += count;
        count
    }

    fn skip_newline(&mut self) -> bool {
        self.position += match self.rest() {
            [b'\r', b'\n', ..] | [b'\n', b'\r', ..] => 2,
            [b'\r' | b'\n', ..] => 1,
            _ => return false,
        };
        self.line += 1;
        true
    }

    fn skip_space(&mut self) -> Result {
        loop {
            self.skip(usize::MAX, |byte| b" \t\x0b\x0c".contains(&byte));
            if self.rest().starts_with(b"--") {
                self.position += 2;
                match self.open_bracket() {
                    Some(level) => _ = self.bracketed(level, "comment")?,
                    None => _ = self.skip(usize::MAX, |byte| !b"\r\n".contains(&byte)),
                }
            } else if !self.skip_newline() {
                return Ok(());
            }
        }
    }

    fn word(&mut self) -> Result<Token<'a>> {
        self.skip(usize::MAX, is_word_byte);
        let word = self.ascii();
        if word.as_bytes().starts_with(RESERVED_PREFIX) {
            return Err(self.error("reserved name"));
        }
        Ok(if KEYWORDS.contains(&word) { Token::Symbol(word) } else { Token::Name(word) })
    }

    fn number(&mut self) -> Result<Token<'a>> {
        self.skip(usize::MAX, |byte| byte.is_ascii_digit() || byte == b'.');
        if self.skip(1, |byte| b"eE".contains(&byte)) == 1 {
            self.skip(1, |byte| b"+-".contains(&byte));
        }
        self.skip(usize::MAX, is_word_byte);
        match number::parse_prefix(self.ascii().as_bytes()) {
            Some((number, len)) if len == self.position - self.start => Ok(Token::Number(number)),
            _ => Err(self.error("malformed number")),
        }
    }

    fn quoted(&mut self, quote: u8) -> Result<Vec<u8>> {
        let mut text = Vec::new();
        self.position += 1;
        loop {
            let byte = match self.rest() {
                [] | [b'\\'] => return Err(self.error_near("unfinished string", b"<eof>")),
                [b'\r' | b'\n', ..] => return Err(self.error("unfinished string")),
                [byte, ..] => *byte,
            };
            self.position += 1;
            match byte {
                b'\\' => text.push(self.escape().ok_or_else(|| {
                    self.error_near("escape sequence too large", &[&[quote], &*text].concat())
                })?),
                _ if byte == quote => return Ok(text),
                _ => text.push(byte),
            }
        }
    }

    fn escape(&mut self) -> Option<u8> {
        let rest = self.rest();
        if self.skip_newline() {
            return Some(b'\n');
        }
        if let len @ 1.. = self.skip(3, |byte| byte.is_ascii_digit()) {
            return str::from_utf8(&rest[..len]).ok()?.parse().ok();
        }
        self.position += 1;
        let known = b"abfnrtv".iter().position(|&letter| letter == rest[0]);
        Some(known.map_or(rest[0], |known| b"\x07\x08\x0c\n\r\t\x0b"[known]))
    }

    /// Reads a bracket such as `[==[`, and returns how many `=` it has.
    fn open_bracket(&mut self) -> Option<usize> {
        if self.skip(1, |byte| byte == b'[') == 0 {
            return None;
        }
        let level = self.skip(usize::MAX, |byte| byte == b'=');
        (self.skip(1, |byte| byte == b'[') == 1).then_some(level)
    }

    fn bracketed(&mut self, level: usize, what: &str) -> Result<Vec<u8>> {
        let mut text = Vec::new();
        self.skip_newline();
        loop {
            if self.skip_newline() {
                text.push(b'\n');
                continue;
            }
            let Some((&byte, after)) = self.rest().split_first() else {
                return Err(self.error_near(&format!("unfinished long {what}"), b"<eof>"));
            };
            self.position += 1;
            if byte == b']'
                && after.iter().take_while(|&&byte| byte == b'=').count() == level
                && after.get(level) == Some(&b']')
            {
                self.position += level + 1;
                return Ok(text);
            }
            text.push(byte);
        }
    }
}

fn is_word_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_'
}
