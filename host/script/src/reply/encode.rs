//! From what a script returns to the client's reply.

use super::until_nul;
use crate::lua::{Buffer, Index, Kind, Stack};
use crate::number::{self, REDIS_DIGITS};

pub fn encode(stack: &mut Stack, index: Index, is_resp3: bool) -> Vec<u8> {
    let mut encoder = Encoder { output: stack.buffer(), stack, is_resp3 };
    encoder.value(index, 0);
    encoder.output.into_vec()
}

/// No Lua code runs meanwhile, so a table stays as it was counted.
struct Encoder<'s, 'a> {
    stack: &'s mut Stack<'a>,
    output: Buffer<'a>,
    is_resp3: bool,
}

impl Encoder<'_, '_> {
    fn value(&mut self, index: Index, depth: usize) {
        let is_true = self.stack.is_true(index);
        match self.stack.kind(index) {
            Kind::String => {
                let text = self.stack.string(index).unwrap_or_default();
                bulk(self.stack, &mut self.output, b'$', &[text]);
            }
            Kind::Number => {
                self.header(b':', number::truncate(self.stack.number(index).unwrap_or_default()));
            }
            Kind::Boolean if self.stack.run().is_resp3.get() && self.is_resp3 => {
                self.line(b'#', if is_true { b"t" } else { b"f" });
            }
            Kind::Boolean if self.stack.run().is_resp3.get() || is_true => {
                self.header(b':', is_true.into());
            }
            Kind::Table if self.stack.can_nest(depth) => {
                let top = self.stack.top();
                self.table(index, depth + 1);
                self.stack.pop(self.stack.top() - top);
            }
            Kind::Table => self.line(b'-', b"ERR reached lua stack limit"),
            _ if self.is_resp3 => self.line(b'_', b""),
            _ => self.header(b'$', -1),
        }
    }

    fn table(&mut self, table: Index, depth: usize) {
        if self.scalar(table) {
            return;
        }
        if self.has(table, "map", Kind::Table) {
            self.entries(true, depth);
        } else if self.has(table, "set", Kind::Table) {
            self.entries(false, depth);
        } else {
            let mut len = 0;
            while self.stack.push_item(table, len + 1) != Kind::Nil {
                self.stack.pop(1);
                len += 1;
            }
            self.header(b'*', len.into());
            for position in 1..=len {
                self.stack.check_limits();
                self.stack.push_item(table, position);
                self.value(self.stack.top(), depth);
                self.stack.pop(1);
            }
        }
    }

    /// Writes a table that stands for a single value, if this is one.
    fn scalar(&mut self, table: Index) -> bool {
        if self.has(table, "err", Kind::String) {
            let text = until_nul(self.stack.string(-1).unwrap_or_default());
            let end = text.iter().rposition(|byte| !b"\r\n".contains(byte)).map_or(0, |at| at + 1);
            line(self.stack, &mut self.output, b'-', &text[..end]);
        } else if self.has(table, "ok", Kind::String) {
            let text = until_nul(self.stack.string(-1).unwrap_or_default());
            line(self.stack, &mut self.output, b'+', text);
        } else if self.has(table, "double", Kind::Number) {
            let text = number::format(self.stack.number(-1).unwrap_or_default(), REDIS_DIGITS);
            line_or_bulk(
                self.stack,
                &mut self.output,
                self.is_resp3.then_some(b','),
                text.as_bytes(),
            );
        } else if self.has(table, "big_number", Kind::String) {
            let text = self.stack.string(-1).unwrap_or_default();
            line_or_bulk(self.stack, &mut self.output, self.is_resp3.then_some(b'('), text);
        } else if self.has(table, "verbatim_string", Kind::Table)
            && self.has(-1, "format", Kind::String)
            && self.has(-2, "string", Kind::String)
        {
            let [format, text] = [-2, -1].map(|index| self.stack.string(index).unwrap_or_default());
            let mut prefix = *b"   :";
            prefix[..3].iter_mut().zip(until_nul(format)).for_each(|(to, from)| *to = *from);
            if self.is_resp3 {
                bulk(self.stack, &mut self.output, b'=', &[&prefix, text]);
            } else {
                bulk(self.stack, &mut self.output, b'$', &[text]);
            }
        } else {
            return false;
        }
        true
    }

    /// Pushes a field if it is of this kind.
    fn has(&mut self, table: Index, name: &str, kind: Kind) -> bool {
        let has = self.stack.push_field(table, name) == kind;
        self.stack.pop((!has).into());
        has
    }

    /// Writes the table on the top as a map, or its keys as a set.
    fn entries(&mut self, is_map: bool, depth: usize) {
        let (table, mut cursor, mut len) = (self.stack.top(), 0, 0);
        while self.stack.push_entry(table, &mut cursor) {
            self.stack.pop(2);
            len += 1;
        }
        match (self.is_resp3, is_map) {
            (true, true) => self.header(b'%', len),
            (true, false) => self.header(b'~', len),
            (false, true) => self.header(b'*', len * 2),
            (false, false) => self.header(b'*', len),
        }
        cursor = 0;
        while self.stack.push_entry(table, &mut cursor) {
            self.stack.check_limits();
            self.value(table + 1, depth);
            if is_map {
                self.value(table + 2, depth);
            }
            self.stack.pop(2);
        }
    }

    fn header(&mut self, marker: u8, number: i64) {
        self.line(marker, itoa::Buffer::new().format(number).as_bytes());
    }

    fn line(&mut self, marker: u8, text: &[u8]) {
        line(self.stack, &mut self.output, marker, text);
    }
}

fn line(stack: &Stack, output: &mut Buffer, marker: u8, text: &[u8]) {
    output.add(stack, [marker]);
    output.add_one_line(stack, text);
    output.add(stack, "\r\n");
}

/// A type that RESP3 writes as a line. Without a marker, it is a bulk string.
fn line_or_bulk(stack: &Stack, output: &mut Buffer, marker: Option<u8>, text: &[u8]) {
    match marker {
        Some(marker) => output.add(stack, [marker]),
        None => line(stack, output, b'$', itoa::Buffer::new().format(text.len()).as_bytes()),
    }
    output.add_one_line(stack, text);
    output.add(stack, "\r\n");
}

fn bulk(stack: &Stack, output: &mut Buffer, marker: u8, parts: &[&[u8]]) {
    let len: usize = parts.iter().map(|part| part.len()).sum();
    line(stack, output, marker, itoa::Buffer::new().format(len).as_bytes());
    parts.iter().for_each(|part| output.add(stack, part));
    output.add(stack, "\r\n");
}
