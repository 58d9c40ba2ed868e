//! `cjson.encode`.

use super::{CONVERT_SPARSE, ENCODE_DEPTH, ENCODE_INVALID, PRECISION, SPARSE_RATIO, SPARSE_SAFE};
use crate::lua::{Buffer, Index, Kind, Stack};
use crate::number;

pub fn encode(stack: &mut Stack) -> Index {
    super::expect_one_argument(stack);
    let settings = super::push_settings(stack);
    let mut encoder = Encoder {
        max_depth: ENCODE_DEPTH.get(stack, settings) as usize,
        precision: PRECISION.get(stack, settings) as usize,
        output: stack.buffer(),
        settings,
        stack,
    };
    encoder.value(1, 0);
    encoder.stack.push_string(&*encoder.output);
    1
}

struct Encoder<'s, 'a> {
    stack: &'s mut Stack<'a>,
    output: Buffer<'a>,
    settings: Index,
    max_depth: usize,
    precision: usize,
}

impl Encoder<'_, '_> {
    fn value(&mut self, index: Index, depth: usize) {
        self.stack.check_limits();
        match self.stack.kind(index) {
            Kind::Nil | Kind::Null => self.add("null"),
            Kind::Boolean => self.add(if self.stack.is_true(index) { "true" } else { "false" }),
            Kind::Number => self.number(index),
            Kind::String => self.string(index),
            Kind::Table if depth >= self.max_depth || !self.stack.can_nest(depth + 1) => {
                self.stack.fail(format!("Cannot serialise, excessive nesting ({})", depth + 1));
            }
            Kind::Table => match self.array_length(index) {
                Some(len @ 1..) => self.array(index, len, depth + 1),
                _ => self.object(index, depth + 1),
            },
            _ => self.refuse(index, "type not supported"),
        }
    }

    fn array(&mut self, table: Index, len: i32, depth: usize) {
        for position in 1..=len {
            self.add(if position == 1 { "[" } else { "," });
            self.stack.push_item(table, position);
            self.value(self.stack.top(), depth);
            self.stack.pop(1);
        }
        self.add("]");
    }

    fn object(&mut self, table: Index, depth: usize) {
        self.add("{");
        let (key, mut cursor, mut separator) = (self.stack.top() + 1, 0, "");
        while self.stack.push_entry(table, &mut cursor) {
            self.add(separator);
            separator = ",";
            match self.stack.kind(key) {
                Kind::String => self.string(key),
                Kind::Number => {
                    self.add("\"");
                    self.number(key);
                    self.add("\"");
                }
                _ => self.refuse(key, "table key must be a number or string"),
            }
            self.add(":");
            self.value(key + 1, depth);
            self.stack.pop(2);
        }
        self.add("}");
    }

    /// The greatest key, if all are positive integers and not too many are missing.
    fn array_length(&mut self, table: Index) -> Option<i32> {
        let (mut cursor, mut count, mut len) = (0, 0, 0);
        while self.stack.push_entry(table, &mut cursor) {
            let key = (self.stack.kind(-2) == Kind::Number).then(|| self.stack.expect_number(-2));
            self.stack.pop(2);
            len = len.max(key.filter(|key| *key >= 1.0 && key.fract() == 0.0)? as i32);
            count += 1;
        }
        let mut get = |setting: super::Setting| i64::from(setting.get(self.stack, self.settings));
        let is_sparse = i64::from(len) > count
            && get(SPARSE_RATIO) > 0
            && i64::from(len) > (count * get(SPARSE_RATIO)).max(get(SPARSE_SAFE));
        if is_sparse && get(CONVERT_SPARSE) == 0 {
            self.refuse(table, "excessively sparse array");
        }
        (!is_sparse).then_some(len)
    }

    fn number(&mut self, index: Index) {
        let number = self.stack.expect_number(index);
        if !number.is_finite() {
            match ENCODE_INVALID.get(self.stack, self.settings) {
                0 => self.refuse(index, "must not be NaN or Inf"),
                1 if number.is_nan() => return self.add("nan"),
                1 => {}
                _ => return self.add("null"),
            }
        }
        self.add(&number::format(number, self.precision));
    }

    fn string(&mut self, index: Index) {
        let (stack, output) = (&*self.stack, &mut self.output);
        let needs_escape = |byte: &u8| matches!(byte, ..b' ' | b'"' | b'\\' | b'/' | 0x7f);
        output.add(stack, "\"");
        for piece in stack.string(index).unwrap_or_default().split_inclusive(needs_escape) {
            let Some((&byte, plain)) = piece.split_last().filter(|(last, _)| needs_escape(last))
            else {
                output.add(stack, piece);
                break;
            };
            stack.check_limits();
            output.add(stack, plain);
            match b"\"\\/\x08\t\n\x0c\r".iter().position(|&known| known == byte) {
                Some(known) => output.add(stack, [b'\\', b"\"\\/btnfr"[known]]),
                None => output.add(stack, format!("\\u{byte:04x}")),
            }
        }
        output.add(stack, "\"");
    }

    fn add(&mut self, text: &str) {
        self.output.add(self.stack, text);
    }

    fn refuse(&self, index: Index, reason: &str) -> ! {
        self.stack.fail(format!("Cannot serialise {}: {reason}", self.stack.kind(index).name()))
    }
}
