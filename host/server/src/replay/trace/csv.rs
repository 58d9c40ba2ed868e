//! CSV whose header names its columns.
//!
//! The delimiter is a comma, a semicolon, a tab, a bar or a space.

use anyhow::{Context, Result, bail, ensure};
use csv_core::{ReadRecordResult, Reader, ReaderBuilder};

use super::columns::{Column, ColumnChoice, Role};
use super::lines::Lines;
use super::rows::{Row, Rows};
use super::{MAX_LINE, MAX_LINE_WITH_VALUES, Sink, TraceOptions, TraceSummary, excerpt, number};

const DELIMITERS: [u8; 5] = *b",;\t| ";
/// Titles and comments may come before the header.
const MAX_PREAMBLE: usize = 20;

struct Header {
    delimiter: u8,
    names: Vec<Vec<u8>>,
    columns: Vec<Option<Column>>,
}

/// Whether these first lines of a file have a header of several columns.
pub fn has_header(sample: &[Vec<u8>], choices: &[ColumnChoice]) -> bool {
    sample.iter().take(MAX_PREAMBLE).enumerate().any(|(index, line)| {
        let Some(header) = Header::parse(line, choices) else { return false };
        // Further down, it could be one key among others.
        let is_sure =
            index == 0 || sample.get(index + 1).is_some_and(|row| row.contains(&header.delimiter));
        header.names.len() > 1 && is_sure
    })
}

pub fn read(mut lines: Lines, options: &TraceOptions, sink: Sink<'_>) -> Result<TraceSummary> {
    let header = Header::find(&mut lines, &options.columns)?;
    let (mut record, mut rows) = (Record::new(header.delimiter), Rows::new(options));
    while let Some((number, line)) = lines.next_untrimmed()? {
        if line.trim_ascii().is_empty()
            || (line.starts_with(b"# ") && !line.contains(&header.delimiter))
        {
            continue;
        }
        let mut is_whole = record.start(line);
        while !is_whole {
            let next = lines.next_untrimmed()?.filter(|_| record.len <= MAX_LINE_WITH_VALUES);
            let (_, line) =
                next.with_context(|| format!("line {number}: a quote is not closed"))?;
            is_whole = record.extend(line);
        }
        header.pass(&record, &mut rows, sink).with_context(|| format!("line {number}"))?;
    }
    let unused = header.names.iter().zip(&header.columns).filter(|(name, column)| {
        !name.is_empty() && column.is_none_or(|column| column.role == Role::MaybeOp)
    });
    Ok(rows.summary(&Vec::from_iter(unused.map(|(name, _)| excerpt(name)))))
}

impl Header {
    fn find(lines: &mut Lines, choices: &[ColumnChoice]) -> Result<Self> {
        let (mut first, mut skipped) = (None, 0);
        while skipped < MAX_PREAMBLE
            && let Some((number, line)) = lines.next_untrimmed()?
        {
            if let Some(header) = Header::parse(line, choices) {
                if skipped > 0 {
                    tracing::info!("line {number} is the header, and those before it are skipped");
                }
                header.check(choices).with_context(|| format!("line {number}"))?;
                return Ok(header);
            }
            if !line.trim_ascii().is_empty() {
                first.get_or_insert_with(|| excerpt(line));
                skipped += 1;
            }
        }
        bail!(
            "it starts with {}, and has no header with a `key` column; add one such as \
             `time,op,key`, or name the column with `--column key=NAME`",
            first.context("it holds no requests")?
        )
    }

    /// With the delimiter that gives the most known columns, among them the key.
    fn parse(line: &[u8], choices: &[ColumnChoice]) -> Option<Self> {
        let with = |delimiter| {
            let mut record = Record::new(delimiter);
            record.start(line).then_some(())?;
            let names = Vec::from_iter(record.fields().map(<[u8]>::to_vec));
            let columns = Vec::from_iter(names.iter().map(|name| Column::named(name, choices)));
            let header = Header { delimiter, names, columns };
            let is_header = header.columns.iter().flatten().any(|column| column.is_key())
                && !header.names.iter().any(|name| number::<u64>(name).is_some())
                // Else any sentence with the word "key" would do.
                && (delimiter != b' ' || header.known() > 1 && header.known() * 2 > header.names.len());
            is_header.then_some(header)
        };
        let delimiters = DELIMITERS.into_iter().rev().filter(|_| line.len() <= MAX_LINE);
        let merit = |it: &Header| (it.known(), it.delimiter != b' ', it.names.len());
        delimiters.filter_map(with).max_by_key(merit)
    }

    fn known(&self) -> usize {
        self.columns.iter().flatten().count()
    }

    fn check(&self, choices: &[ColumnChoice]) -> Result<()> {
        for choice in choices.iter().filter(|choice| !choice.name.is_empty()) {
            ensure!(
                self.columns.iter().flatten().any(|column| column.role == choice.role),
                "the header has no column {:?}, which --column names",
                choice.name
            );
        }
        for (index, name) in self.names.iter().enumerate() {
            ensure!(
                self.columns[index].is_none() || !self.names[..index].contains(name),
                "the header has two columns {}; rename one",
                excerpt(name)
            );
        }
        Ok(())
    }

    fn pass(&self, record: &Record, rows: &mut Rows<'_>, sink: Sink<'_>) -> Result<()> {
        // Spreadsheets save empty rows, and files that were joined repeat the header.
        if record.fields().all(<[u8]>::is_empty) || record.fields().eq(&self.names) {
            return Ok(());
        }
        ensure!(
            record.fields().skip(self.names.len()).all(<[u8]>::is_empty),
            "it has {} fields, and the header {}; put quotes around a field that holds {:?}",
            record.count,
            self.names.len(),
            char::from(self.delimiter)
        );
        let mut row = Row::default();
        let fields = record.fields().chain(std::iter::repeat(&[][..]));
        for (column, field) in self.columns.iter().zip(fields) {
            column.iter().for_each(|&column| row.add(column, field));
        }
        rows.pass(&row, sink)
    }
}

/// One row, which spans lines if a quoted field does.
struct Record {
    reader: Reader,
    bytes: Vec<u8>,
    len: usize,
    /// Where each field ends in `bytes`.
    ends: Vec<usize>,
    count: usize,
}

impl Record {
    fn new(delimiter: u8) -> Self {
        let reader = ReaderBuilder::new().delimiter(delimiter).build();
        Record { reader, bytes: vec![0; 256], len: 0, ends: vec![0; 16], count: 0 }
    }

    /// Returns whether the row ends with this line.
    fn start(&mut self, line: &[u8]) -> bool {
        (self.len, self.count) = (0, 0);
        self.extend(line)
    }

    fn extend(&mut self, line: &[u8]) -> bool {
        // The reader takes empty input for the end of the file.
        for mut input in [line, b"\n"] {
            while !input.is_empty() {
                let (bytes, ends) = (&mut self.bytes[self.len..], &mut self.ends[self.count..]);
                let (result, read, written, ended) = self.reader.read_record(input, bytes, ends);
                input = &input[read..];
                self.len += written;
                self.count += ended;
                match result {
                    ReadRecordResult::OutputFull => self.bytes.resize(self.bytes.len() * 2, 0),
                    ReadRecordResult::OutputEndsFull => self.ends.resize(self.ends.len() * 2, 0),
                    ReadRecordResult::InputEmpty => {}
                    ReadRecordResult::Record | ReadRecordResult::End => return true,
                }
            }
        }
        false
    }

    fn fields(&self) -> impl Iterator<Item = &[u8]> {
        self.ends[..self.count].iter().scan(0, |start, &end| {
            let field = &self.bytes[std::mem::replace(start, end)..end];
            Some(match field.trim_ascii() {
                // After a space, the reader takes quotes as text.
                [b'"', inner @ .., b'"'] if field[0] == b' ' => inner,
                bare => bare,
            })
        })
    }
}
