//! `cjson.decode`. Its errors name tokens as Lua CJSON does.

use super::{DECODE_DEPTH, DECODE_INVALID};
use crate::lua::{Index, Stack};
use crate::number;

pub fn decode(stack: &mut Stack) -> Index {
    super::expect_one_argument(stack);
    let text = stack.expect_text(1);
    if let [0, _, ..] | [_, 0, ..] = text {
        stack.fail("JSON parser does not support UTF-16 or UTF-32");
    }
    let settings = super::push_settings(stack);
    let mut decoder = Decoder {
        max_depth: DECODE_DEPTH.get(stack, settings) as usize,
        is_lenient: DECODE_INVALID.get(stack, settings) == 1,
        text: crate::reply::until_nul(text),
        start: 0,
        position: 0,
        stack,
    };
    let token = decoder.next();
    decoder.value(token, 0);
    decoder.expect(Token::End, "the end");
    1
}

#[derive(Clone, Copy, PartialEq)]
enum Token {
    Punctuation(u8),
    /// Reading this or the next has pushed its value.
    String,
    Scalar(&'static str),
    Invalid(&'static str),
    End,
}

struct Decoder<'s, 'a> {
    stack: &'s mut Stack<'a>,
    text: &'a [u8],
    /// Where the latest token starts, or where it went wrong.
    start: usize,
    position: usize,
    max_depth: usize,
    /// Whether to take such numbers as `0x1f`, `+1` and `nan`.
    is_lenient: bool,
}

impl Decoder<'_, '_> {
    fn value(&mut self, token: Token, depth: usize) {
        match token {
            Token::String | Token::Scalar(_) => {}
            Token::Punctuation(b'[' | b'{')
                if depth >= self.max_depth || !self.stack.can_nest(depth + 1) =>
            {
                self.stack.fail(format!(
                    "Found too many nested data structures ({}) at character {}",
                    depth + 1,
                    self.position
                ));
            }
            Token::Punctuation(b'[') => self.table(b']', depth + 1),
            Token::Punctuation(b'{') => self.table(b'}', depth + 1),
            _ => self.refuse(token, "value"),
        }
    }

    fn table(&mut self, closer: u8, depth: usize) {
        let table = self.stack.push_table(0);
        let mut token = self.next();
        if token == Token::Punctuation(closer) {
            return;
        }
        for position in 1.. {
            if closer == b']' {
                self.value(token, depth);
                self.stack.set_item(table, position);
            } else {
                if token != Token::String {
                    self.refuse(token, "object key string");
                }
                self.expect(Token::Punctuation(b':'), "colon");
                token = self.next();
                self.value(token, depth);
                self.stack.set(table);
            }
            token = match self.next() {
                Token::Punctuation(b',') => self.next(),
                Token::Punctuation(byte) if byte == closer => return,
                token if closer == b']' => self.refuse(token, "comma or array end"),
                token => self.refuse(token, "comma or object end"),
            };
        }
    }

    fn expect(&mut self, expected: Token, description: &str) {
        let token = self.next();
        if token != expected {
            self.refuse(token, description);
        }
    }

    fn refuse(&self, token: Token, expected: &str) -> ! {
        let found = match token {
            Token::Punctuation(b'{') => "T_OBJ_BEGIN",
            Token::Punctuation(b'}') => "T_OBJ_END",
            Token::Punctuation(b'[') => "T_ARR_BEGIN",
            Token::Punctuation(b']') => "T_ARR_END",
            Token::Punctuation(b':') => "T_COLON",
            Token::Punctuation(_) => "T_COMMA",
            Token::String => "T_STRING",
            Token::End => "T_END",
            Token::Scalar(name) | Token::Invalid(name) => name,
        };
        let position = self.start + 1;
        self.stack.fail(format!("Expected {expected} but found {found} at character {position}"))
    }

    fn next(&mut self) -> Token {
        self.stack.check_limits();
        let is_space = |byte: &&u8| b" \t\r\n".contains(byte);
        self.position += self.text[self.position..].iter().take_while(is_space).count();
        self.start = self.position;
        let (token, len) = match &self.text[self.position..] {
            [] => (Token::End, 0),
            [byte @ (b'{' | b'}' | b'[' | b']' | b':' | b','), ..] => {
                (Token::Punctuation(*byte), 1)
            }
            [b'"', ..] => return self.string(),
            rest if rest.starts_with(b"null") => {
                self.stack.push_null();
                (Token::Scalar("T_NULL"), 4)
            }
            rest if rest.starts_with(b"true") || rest.starts_with(b"false") => {
                self.stack.push_boolean(rest[0] == b't');
                (Token::Scalar("T_BOOLEAN"), if rest[0] == b't' { 4 } else { 5 })
            }
            rest => self.number(rest),
        };
        self.position += len;
        token
    }

    fn number(&self, text: &[u8]) -> (Token, usize) {
        let unsigned = text.strip_prefix(b"-").unwrap_or(text);
        let word = unsigned.get(..3).unwrap_or_default();
        let is_irregular = text[0] == b'+'
            || matches!(unsigned, [b'0', b'0'..=b'9' | b'x' | b'X', ..])
            || word.eq_ignore_ascii_case(b"inf")
            || word.eq_ignore_ascii_case(b"nan");
        if !(matches!(text[0], b'-' | b'0'..=b'9') || is_irregular && self.is_lenient) {
            return (Token::Invalid("invalid token"), 0);
        }
        match number::parse_prefix(text).filter(|_| self.is_lenient || !is_irregular) {
            Some((number, len)) => {
                self.stack.push_number(number);
                (Token::Scalar("T_NUMBER"), len)
            }
            None => (Token::Invalid("invalid number"), 0),
        }
    }

    fn string(&mut self) -> Token {
        let mut output = self.stack.buffer();
        self.position += 1;
        let problem = loop {
            let rest = &self.text[self.position..];
            let (plain, rest) =
                rest.split_at(memchr::memchr2(b'"', b'\\', rest).unwrap_or(rest.len()));
            self.position += plain.len();
            match rest {
                [] => break "unexpected end of string",
                [b'"', ..] if output.is_empty() => self.stack.push_string(plain),
                [b'"', ..] => {
                    output.add(self.stack, plain);
                    self.stack.push_string(&*output);
                }
                _ => {
                    let (character, len) = match escape(rest) {
                        Some(escape) => escape,
                        None if rest.starts_with(b"\\u") => break "invalid unicode escape code",
                        None => break "invalid escape code",
                    };
                    self.stack.check_limits();
                    output.add(self.stack, plain);
                    output.add(self.stack, character.encode_utf8(&mut [0; 4]));
                    self.position += len;
                    continue;
                }
            }
            self.position += 1;
            return Token::String;
        };
        self.start = self.position;
        Token::Invalid(problem)
    }
}

/// The character that `text` starts by escaping, and the escape's length.
fn escape(text: &[u8]) -> Option<(char, usize)> {
    if let Some(known) = b"\"\\/btnfr".iter().position(|letter| text.get(1) == Some(letter)) {
        return Some((b"\"\\/\x08\t\n\x0c\r"[known].into(), 2));
    }
    let units = text.chunks_exact(6).take(2).map_while(|escape| {
        let mut digits = escape.strip_prefix(b"\\u")?.iter().map(|&d| char::from(d).to_digit(16));
        digits.try_fold(0, |unit, digit| Some(unit << 4 | digit? as u16))
    });
    let character = char::decode_utf16(units).next()?.ok()?;
    Some((character, 6 * character.len_utf16()))
}
