//! Checks of arguments, with Lua 5.1's conversions and messages.

use super::{Index, Kind, Stack};
use crate::number::{self, LUA_DIGITS};

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Kind::Absent => "no value",
            Kind::Nil => "nil",
            Kind::Boolean => "boolean",
            Kind::Number => "number",
            Kind::String => "string",
            Kind::Table => "table",
            Kind::Function => "function",
            Kind::Thread => "thread",
            Kind::Null => "userdata",
        }
    }

    pub fn is_missing(self) -> bool {
        matches!(self, Kind::Absent | Kind::Nil)
    }
}

impl<'a> Stack<'a> {
    /// Raises an error that begins with the caller's position.
    pub fn fail(&self, message: impl AsRef<[u8]>) -> ! {
        let mut text = Vec::new();
        if let Some(caller) = self.caller(1).filter(|caller| caller.line > 0) {
            text = caller.short_source;
            text.extend(format!(":{}: ", caller.line).bytes());
        }
        text.extend(message.as_ref());
        self.push_string(text);
        self.throw()
    }

    pub fn fail_argument(&self, index: Index, problem: &str) -> ! {
        let name = self.caller(0).map(|function| function.name).unwrap_or_default();
        let name = name.escape_ascii();
        self.fail(format!("bad argument #{index} to '{name}' ({problem})"))
    }

    fn fail_type(&self, index: Index, expected: Kind) -> ! {
        let found = self.kind(index);
        self.fail_argument(index, &format!("{} expected, got {}", expected.name(), found.name()))
    }

    /// Turns a number into its text in place, before Luau can do so with more digits.
    pub fn stringify(&mut self, index: Index) {
        if self.kind(index) == Kind::Number {
            let index = self.occupied(index);
            self.push_string(number::format(self.number(index).unwrap_or_default(), LUA_DIGITS));
            self.replace(index);
        }
    }

    /// An argument that is a string or a number.
    pub fn text(&mut self, index: Index) -> Option<&'a [u8]> {
        self.stringify(index);
        self.string_argument(index)
    }

    pub fn expect_text(&mut self, index: Index) -> &'a [u8] {
        self.text(index).unwrap_or_else(|| self.fail_type(index, Kind::String))
    }

    pub fn expect_number(&self, index: Index) -> f64 {
        self.number(index).unwrap_or_else(|| self.fail_type(index, Kind::Number))
    }

    pub fn expect_integer(&self, index: Index) -> i32 {
        number::truncate(self.expect_number(index)) as i32
    }

    pub fn optional_integer(&self, index: Index) -> Option<i32> {
        (!self.kind(index).is_missing()).then(|| self.expect_integer(index))
    }

    pub fn expect_kind(&self, index: Index, expected: Kind) {
        if self.kind(index) != expected {
            self.fail_type(index, expected);
        }
    }

    pub fn expect_value(&self, index: Index) {
        if index > self.argument_count() {
            self.fail_argument(index, "value expected");
        }
    }
}
