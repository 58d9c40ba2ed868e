//! A model of the origin, which gives each load its value and each read what it should find.
//!
//! It stands between a trace and the policies, and keeps the trace's changes from them. Where a
//! trace does not give a new value, the old one gets a version mark. So two loads of a key differ
//! just when it has changed between them, which is what a policy that learns goes by.
//!
//! It keeps every key that the trace writes, changes or gives a value, so its memory grows with
//! those.

use std::collections::HashMap;
use std::time::Duration;

use anyhow::Result;

use super::Sink;
use super::rows::FILLER;
use crate::replay::{Current, Request, Write};

pub struct Origin {
    writes_as_changes: bool,
    /// Other keys have the empty value.
    keys: HashMap<Vec<u8>, State>,
    last_version: u64,
    shows_changes: bool,
    /// The value of the request in hand.
    value: Vec<u8>,
}

#[derive(Default)]
struct State {
    /// The last value that the trace gave.
    text: Vec<u8>,
    /// Whether that was since the last change.
    is_given: bool,
    filler_len: usize,
    /// Zero for no mark.
    version: u64,
    /// See [`Current::alias`].
    alias: Option<Vec<u8>>,
    /// The TTL that came with the last change, for loads that have none.
    ttl: Option<Duration>,
}

impl Origin {
    pub fn new(writes_as_changes: bool) -> Self {
        Origin {
            writes_as_changes,
            keys: HashMap::new(),
            last_version: 0,
            shows_changes: false,
            value: Vec::new(),
        }
    }

    /// Whether the trace has told enough to count outdated hits.
    pub fn shows_changes(&self) -> bool {
        self.shows_changes
    }

    /// Gives `sink` what the policies get of `request`.
    pub fn pass(&mut self, request: Request<'_>, sink: Sink<'_>) -> Result<()> {
        let is_withheld = |write: Write<'_>| {
            matches!(write, Write::Change) || (self.writes_as_changes && write.changes_value())
        };
        match request.write {
            Some(write) if is_withheld(write) => {
                let state = self.change(&request);
                state.ttl = request.ttl.or(state.ttl);
                self.shows_changes = true;
                Ok(())
            }
            // Such a trace is of a cache's own traffic, and has the writes that fill it.
            _ if request.is_filler && !self.writes_as_changes => sink(request),
            _ if request.read.is_some() => self.read(request, sink),
            Some(Write::Put) => {
                self.change(&request);
                self.keys[request.key].render(&mut self.value);
                sink(Request { value: &self.value, ..request })
            }
            _ => sink(request),
        }
    }

    fn change(&mut self, request: &Request<'_>) -> &mut State {
        let state = self.keys.entry(request.key.to_vec()).or_default();
        match given_value(request) {
            Some(value) => *state = State { ttl: state.ttl, ..State::of(value) },
            None => {
                self.last_version += 1;
                (state.version, state.is_given, state.alias) = (self.last_version, false, None);
                state.filler_len = request.value.len();
            }
        }
        state
    }

    fn read(&mut self, request: Request<'_>, sink: Sink<'_>) -> Result<()> {
        if let Some(value) = given_value(&request) {
            self.keys.entry(request.key.to_vec()).or_default().show(value);
            self.shows_changes = true;
        }
        let unchanged = State::default();
        let state = self.keys.get(request.key).unwrap_or(&unchanged);
        state.render(&mut self.value);
        sink(Request {
            write: request.write.or(request.is_filler.then_some(Write::Load)),
            value: &self.value,
            ttl: request.ttl.or(state.ttl),
            current: Some(Current { value: &self.value, alias: state.alias.as_deref() }),
            ..request
        })
    }
}

fn given_value<'a>(request: &Request<'a>) -> Option<&'a [u8]> {
    (!request.is_filler && !request.value.is_empty()).then_some(request.value)
}

impl State {
    fn of(value: &[u8]) -> Self {
        State { text: value.to_vec(), is_given: true, ..State::default() }
    }

    /// A read gives the value. That is a change only if the trace had given another.
    fn show(&mut self, value: &[u8]) {
        if self.text != value {
            let mut stand_in = Vec::new();
            self.render(&mut stand_in);
            let alias = (!self.is_given).then_some(stand_in);
            *self = State { alias, ttl: self.ttl, ..State::of(value) };
        }
        self.is_given = true;
    }

    /// The mark is the version's bits as spaces and tabs, so that JSON stays JSON.
    fn render(&self, value: &mut Vec<u8>) {
        value.clone_from(&self.text);
        value.resize(value.len() + self.filler_len, FILLER);
        let bits = 0..u64::BITS - self.version.leading_zeros();
        value.extend(bits.map(|bit| if self.version >> bit & 1 == 1 { b'\t' } else { b' ' }));
    }
}
