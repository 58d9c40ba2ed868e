//! The state of a translation, which reads each token once and writes it out again.

use std::ffi::CStr;
use std::fmt::Write;
use std::mem;

use super::lexer::{Lexer, Result, Token};
use super::{CHECKPOINT, MAX_TOKENS};

/// Lua 5.1's own limit on nested blocks and expressions.
const MAX_DEPTH: usize = 200;

/// Chains such as `a + b + c`, `a.b.c` and `elseif` add to a tree's height but not to its depth.
const MAX_HEIGHT: usize = 400;

/// The work after which a checkpoint is due. A token counts as one.
const MAX_WORK: usize = 128;

/// The work of an operation whose time grows with its operands.
pub const SLOW_OPERATION: usize = 32;

pub struct Translator<'a> {
    pub lexer: Lexer<'a>,
    pub token: Token<'a>,
    /// The line on which the token before `token` ended.
    pub previous_line: usize,
    pub output: String,
    output_line: usize,
    tokens: usize,
    depth: usize,
    /// The height of the tallest tree so far within the innermost `nested`.
    height: usize,
    /// The most work that any path to this point does after its last call.
    work: usize,
    /// The most that `work` has been within the innermost `skippable`.
    peak_work: usize,
    pub has_varargs: bool,
    pub is_in_loop: bool,
}

pub fn translate(source: &[u8]) -> Result<String> {
    let mut lexer = Lexer::new(source);
    let mut translator = Translator {
        token: lexer.next()?,
        lexer,
        previous_line: 1,
        output: String::new(),
        output_line: 1,
        tokens: 0,
        depth: 0,
        height: 0,
        work: 0,
        peak_work: 0,
        has_varargs: true,
        is_in_loop: false,
    };
    translator.block()?;
    if translator.token != Token::End {
        return Err(translator.lexer.error("'<eof>' expected"));
    }
    Ok(translator.output)
}

/// Tokens.
impl<'a> Translator<'a> {
    /// The current token if it is a keyword or punctuation, or else nothing.
    pub fn symbol(&self) -> &'a str {
        if let Token::Symbol(symbol) = self.token { symbol } else { "" }
    }

    /// Where in the output the current token will go.
    pub fn mark(&mut self) -> usize {
        self.output.extend((self.output_line..self.lexer.line).map(|_| '\n'));
        self.output_line = self.lexer.line;
        self.output.len()
    }

    /// Moves on without writing the current token.
    pub fn skip(&mut self) -> Result {
        self.tokens += 1;
        if self.tokens > MAX_TOKENS {
            return Err(format!(": script has more than {MAX_TOKENS} tokens").into());
        }
        self.add_work(1);
        self.previous_line = self.lexer.line;
        self.token = self.lexer.next()?;
        Ok(())
    }

    /// Writes the current token and moves on.
    pub fn copy(&mut self) -> Result {
        self.mark();
        match &self.token {
            Token::Name(text) | Token::Symbol(text) => self.output.push_str(text),
            Token::Number(number) if number.is_finite() => _ = write!(self.output, "{number:e}"),
            Token::Number(_) => self.output.push_str("1e999"),
            Token::String(text) => {
                self.output.push('"');
                for &byte in text {
                    if byte.is_ascii_graphic() && !b"\"\\".contains(&byte) {
                        self.output.push(byte.into());
                    } else {
                        _ = write!(self.output, "\\{byte:03}");
                    }
                }
                self.output.push('"');
            }
            Token::Stray(_) | Token::End => {}
        }
        self.output.push(' ');
        self.skip()
    }

    pub fn accept(&mut self, symbol: &str) -> Result<bool> {
        if self.symbol() == symbol { self.copy().map(|()| true) } else { Ok(false) }
    }

    pub fn expect(&mut self, symbol: &str) -> Result {
        if self.accept(symbol)? { Ok(()) } else { self.fail(&format!("'{symbol}' expected")) }
    }

    /// Expects the end of what `opener` began on `line`.
    pub fn close(&mut self, closer: &str, opener: &str, line: usize) -> Result {
        if self.symbol() == closer || line == self.lexer.line {
            return self.expect(closer);
        }
        self.fail(&format!("'{closer}' expected (to close '{opener}' at line {line})"))
    }

    pub fn name(&mut self) -> Result {
        if let Token::Name(_) = self.token { self.copy() } else { self.fail("'<name>' expected") }
    }

    pub fn fail<T>(&self, message: &str) -> Result<T> {
        Err(self.lexer.error(message))
    }

    /// Makes the output since `mark` the arguments of a call.
    pub fn wrap(&mut self, mark: usize, function: &CStr) -> Result {
        self.output.insert_str(mark, &format!("{}(", function.to_string_lossy()));
        self.output.push_str(") ");
        self.note_call();
        self.add_height(1)
    }
}

/// The bounds on nesting.
impl Translator<'_> {
    pub fn nested(&mut self, parse: impl FnOnce(&mut Self) -> Result) -> Result {
        self.depth += 1;
        if self.depth >= MAX_DEPTH {
            return Err(self.too_deep());
        }
        let siblings = mem::take(&mut self.height);
        parse(self)?;
        self.add_height(1)?;
        self.height = self.height.max(siblings);
        self.depth -= 1;
        Ok(())
    }

    pub fn add_height(&mut self, levels: usize) -> Result {
        self.height += levels;
        if self.height > MAX_HEIGHT { Err(self.too_deep()) } else { Ok(()) }
    }

    fn too_deep(&self) -> Vec<u8> {
        format!(":{}: chunk has too many syntax levels", self.lexer.line).into()
    }
}

/// The bound on work between interrupts.
impl Translator<'_> {
    pub fn add_work(&mut self, work: usize) {
        self.work += work;
        self.peak_work = self.peak_work.max(self.work);
    }

    pub fn note_call(&mut self) {
        self.work = 0;
    }

    /// Translates code that may be left at any point, so that its calls cannot be counted on.
    pub fn skippable(&mut self, parse: impl FnOnce(&mut Self) -> Result) -> Result {
        let outer_peak = mem::replace(&mut self.peak_work, self.work);
        parse(self)?;
        self.work = self.peak_work;
        self.peak_work = self.peak_work.max(outer_peak);
        Ok(())
    }

    /// Passes the single value since `mark` through a checkpoint, if one is due.
    pub fn checkpoint_value(&mut self, mark: usize) -> Result {
        if self.work >= MAX_WORK { self.wrap(mark, CHECKPOINT) } else { Ok(()) }
    }

    /// Writes a checkpoint as a statement, if one is due.
    pub fn checkpoint_statement(&mut self) {
        if self.work >= MAX_WORK {
            _ = write!(self.output, "{}(); ", CHECKPOINT.to_string_lossy());
            self.note_call();
        }
    }
}
