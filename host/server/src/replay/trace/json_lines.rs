//! JSON Lines: an object a line, whose fields have the names of CSV's columns.

use std::borrow::Cow;
use std::collections::HashMap;

use anyhow::{Context, Result, anyhow, ensure};
use serde_json::{Map, Value};

use super::columns::{Column, Role};
use super::lines::Lines;
use super::rows::{Row, Rows};
use super::{Sink, TraceOptions, TraceSummary, excerpt};

/// Bounds what is kept of the names, which come from the trace.
const MAX_NAMES: usize = 1000;
/// Puts a field of an inner object after any of the outer one.
const INNER_RANK: usize = 100;

type Object = Map<String, Value>;

/// The line may be cut short.
pub fn is_row(line: &[u8]) -> bool {
    line.starts_with(b"{")
        && line.contains(&b'"')
        && serde_json::from_slice::<Object>(line).map_or_else(|error| error.is_eof(), |_| true)
}

/// Whether the first line of a file opens an array of objects, or an object over several lines.
pub fn is_document(first: &[u8]) -> bool {
    matches!(first, b"{" | b"[")
        || first
            .strip_prefix(b"[")
            .is_some_and(|rest| matches!(rest.trim_ascii_start(), [b'{', ..] | [b'"', ..]))
}

pub fn read(mut lines: Lines, options: &TraceOptions, sink: Sink<'_>) -> Result<TraceSummary> {
    let (mut names, mut rows) = (Names { options, known: HashMap::new() }, Rows::new(options));
    let (mut has_begun, mut cut_short) = (false, None);
    while let Some((number, line)) = lines.next()? {
        let object: Object = match serde_json::from_slice(line) {
            Ok(object) => object,
            Err(error) => {
                let text = excerpt(line);
                // A log that is still being written.
                if error.is_eof() && has_begun && lines.is_unterminated() {
                    cut_short =
                        Some(format!("line {number}, the last, is cut short and was left out"));
                    break;
                }
                let cause = error.to_string().replace("line 1 ", "");
                let error = anyhow!("it reads {text}; expected one JSON object a line: {cause}");
                return Err(error.context(format!("line {number}")));
            }
        };
        let mut fields = Vec::new();
        names.collect(&object, "", &mut fields);
        let mut row = Row::default();
        fields.iter().for_each(|(column, field)| row.add(*column, field));
        rows.pass(&row, sink).with_context(|| {
            let names = Vec::from_iter(object.keys().map(String::as_str)).join(", ");
            format!("line {number}, with the fields {names:.200}")
        })?;
        has_begun = true;
    }
    for choice in options.columns.iter().filter(|choice| !choice.name.is_empty()) {
        let is_found = names.known.values().flatten().any(|column| column.role == choice.role);
        ensure!(is_found, "no line has a field {:?}, which --column names", choice.name);
    }
    let mut summary = rows.summary(&names.unused());
    summary.notes.extend(cut_short);
    Ok(summary)
}

struct Names<'a> {
    options: &'a TraceOptions,
    known: HashMap<String, Option<Column>>,
}

impl Names<'_> {
    /// Adds the fields that have a role. That of `request.uri` goes by this name, or else by `uri`.
    fn collect<'a>(
        &mut self,
        object: &'a Object,
        outer: &str,
        fields: &mut Vec<(Column, Cow<'a, [u8]>)>,
    ) {
        for (name, value) in object {
            let path =
                if outer.is_empty() { Cow::from(name) } else { format!("{outer}.{name}").into() };
            let column = self.column(&path, name);
            let text = match value {
                Value::Null => continue,
                Value::Object(inner) if column.is_none_or(|column| column.role != Role::Value) => {
                    // A request's headers have a `Host` and a `Date`.
                    if !name.ends_with("headers") {
                        self.collect(inner, &path, fields);
                    }
                    continue;
                }
                _ if column.is_none() => continue,
                Value::String(text) => Cow::from(text.as_bytes()),
                other => other.to_string().into_bytes().into(),
            };
            fields.extend(column.map(|column| (column, text)));
        }
    }

    fn column(&mut self, path: &str, name: &str) -> Option<Column> {
        if let Some(&column) = self.known.get(path) {
            return column;
        }
        let named = |name: &str| Column::named(name.as_bytes(), &self.options.columns);
        let inner = || named(name).map(|it| Column { rank: it.rank + INNER_RANK, ..it });
        let column = named(path).or_else(inner);
        if self.known.len() < MAX_NAMES {
            self.known.insert(path.to_owned(), column);
        }
        column
    }

    fn unused(&self) -> Vec<String> {
        let unused =
            self.known.iter().filter(|(_, it)| it.is_none_or(|it| it.role == Role::MaybeOp));
        let mut names = Vec::from_iter(unused.map(|(name, _)| excerpt(name.as_bytes())));
        names.sort();
        names
    }
}
