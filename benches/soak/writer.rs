//! A client that owns some keys of one cache, and so knows what every answer may be.

use std::collections::HashMap;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use crate::caches::{Cache, Kind, text};
use crate::http::Http;
use crate::model::{Deadline, Span};
use crate::plugins::{LIFE, POISON};
use crate::resp::{Reply, Resp};
use crate::run::{Count, Run};
use crate::value;

/// Between requests, which bounds the rate.
const PAUSE: Duration = Duration::from_millis(60);
const PIPELINE: usize = 12;
/// With the rate, this makes about half of the reads come after the deadline.
const KEYS: u32 = 70;
/// Converting between a node's clock and Redis's rounds several times.
const CLOCK_ROUNDING: Duration = Duration::from_millis(5);

enum Operation {
    Read,
    Write { version: u64, ttl: Option<Duration> },
    Remove,
}

/// The last acknowledged write of a key.
struct Written {
    version: u64,
    deadline: Deadline,
    is_pinned: bool,
}

struct Writer<'a> {
    run: &'a Run,
    cache: &'a Cache,
    /// Starts each key, so that no other writer or cache has it.
    prefix: String,
    written: HashMap<String, Written>,
    last_version: u64,
    slowest_request: Duration,
}

pub fn work(run: &Run, cache: &Cache, number: u32) -> Result<()> {
    let mut writer = Writer {
        run,
        cache,
        prefix: format!("{}:{number}", cache.name),
        written: HashMap::new(),
        last_version: 0,
        slowest_request: CLOCK_ROUNDING,
    };
    // The pin keeps the counter from the policy, but not from eviction.
    let (counter, mut total) = (format!("counter:{number}"), 0);
    Resp::connect(run, cache.db)?.expect(&format!("SET {counter} 0 EX 31536000"), &Reply::Ok)?;
    loop {
        let (mut http, mut resp) = (Http::connect(run)?, Resp::connect(run, cache.db)?);
        for _ in 0..fastrand::u32(1..100) {
            std::thread::sleep(PAUSE);
            match fastrand::u32(..10) {
                0 if cache.kind != Kind::Bounded => {
                    total += 3;
                    resp.expect(&format!("INCRBY {counter} 3"), &Reply::Number(total))?;
                    run.count(Count::Increments);
                }
                0..5 => writer.request(&mut http)?,
                _ => writer.pipeline(&mut resp)?,
            }
        }
        // A write that is cut short must store nothing.
        let key = writer.key();
        http.abandon(&format!("PUT {}", writer.path(&key)), "abandoned")?;
        resp.abandon(&format!("SET {key} abandoned"))?;
        run.count(Count::Reconnections);
    }
}

impl Writer<'_> {
    fn request(&mut self, http: &mut Http) -> Result<()> {
        let (key, operation) = self.choose();
        let path = self.path(&key);
        let (span, response) = Span::of(|| match operation {
            Operation::Read => http.ask(&format!("GET {path}"), "", &[200, 404]),
            Operation::Remove => http.ask(&format!("DELETE {path}"), "", &[204, 404]),
            Operation::Write { version, ttl } => {
                let query = ttl.map(|ttl| format!("?ttl={}", text(ttl))).unwrap_or_default();
                http.ask(&format!("PUT {path}{query}"), &value::make(&key, version), &[201, 204])
            }
        })?;
        ensure!(response.header("wane-stale").is_none(), "{key} is stale without a window");
        let found = response.status != 404;
        let reply = match operation {
            Operation::Read => Reply::Value(found.then_some(response.body)),
            Operation::Remove => Reply::Number(found.into()),
            Operation::Write { .. } => Reply::Ok,
        };
        self.judge(&key, &operation, span, reply).with_context(|| format!("{key}, over HTTP"))
    }

    fn pipeline(&mut self, resp: &mut Resp) -> Result<()> {
        let operations = [(); PIPELINE].map(|()| self.choose());
        let commands = operations.each_ref().map(|(key, operation)| match *operation {
            Operation::Read => format!("GET {key}"),
            Operation::Remove => format!("DEL {key}"),
            Operation::Write { version, ttl } => {
                let option = ttl.map(|ttl| format!(" PX {}", ttl.as_millis())).unwrap_or_default();
                format!("SET {key} {}{option}", value::make(key, version))
            }
        });
        let (span, replies) = Span::of(|| {
            resp.send(commands)?;
            (0..PIPELINE).map(|_| resp.reply()).collect::<Result<Vec<_>>>()
        })?;
        operations.iter().zip(replies).try_for_each(|((key, operation), reply)| {
            self.judge(key, operation, span, reply)
                .with_context(|| format!("{key}, over the Redis protocol"))
        })
    }

    fn choose(&mut self) -> (String, Operation) {
        let operation = match fastrand::u32(..100) {
            0..65 => Operation::Read,
            65..70 => Operation::Remove,
            dice => {
                // A caller's TTL would keep a failing plugin from being asked.
                let pins = dice >= 95 && !matches!(self.cache.kind, Kind::Trapping | Kind::Looping);
                let ttl = pins.then(|| Duration::from_millis(fastrand::u64(1..3000)));
                self.last_version += 1;
                Operation::Write { version: self.last_version, ttl }
            }
        };
        (self.key(), operation)
    }

    fn key(&self) -> String {
        match fastrand::u32(..KEYS) {
            number @ 0..5 => format!("{}:{number}{POISON}", self.prefix),
            number => format!("{}:{number}", self.prefix),
        }
    }

    fn path(&self, key: &str) -> String {
        format!("/v1/caches/{}/entries/{key}", self.cache.name)
    }

    fn judge(&mut self, key: &str, operation: &Operation, span: Span, reply: Reply) -> Result<()> {
        self.run.count(Count::Operations);
        match (operation, reply) {
            (&Operation::Write { version, ttl }, Reply::Ok) => {
                self.note_write(key, version, ttl, span)
            }
            (Operation::Read, Reply::Value(value)) => self.judge_read(key, value, span)?,
            (Operation::Remove, Reply::Number(count @ 0..=1)) => {
                self.judge_presence(key, count == 1, span)?;
                self.written.remove(key);
            }
            (_, reply) => bail!("unexpected reply: {reply:?}"),
        }
        Ok(())
    }

    fn note_write(&mut self, key: &str, version: u64, ttl: Option<Duration>, span: Span) {
        let fresh =
            Deadline::after(span, ttl.unwrap_or(LIFE), ttl.unwrap_or(self.cache.longest_life));
        let deadline = match (self.cache.kind, self.written.get(key).map(|old| old.deadline)) {
            (Kind::Trapping, _) if key.ends_with(POISON) => return,
            (Kind::Looping, Some(old)) if old.is_surely_ahead(span) => old,
            (Kind::Looping, Some(old)) if !old.has_surely_passed(span) => {
                Deadline { earliest: old.earliest, latest: fresh.latest }
            }
            _ => fresh,
        };
        self.written.insert(key.into(), Written { version, deadline, is_pinned: ttl.is_some() });
    }

    fn judge_read(&mut self, key: &str, value: Option<String>, span: Span) -> Result<()> {
        let version = value.map(|value| value::version(key, &value)).transpose()?;
        self.judge_presence(key, version.is_some(), span)?;
        match (version, self.written.get_mut(key)) {
            (Some(version), Some(last)) => {
                ensure!(version == last.version, "got version {version}, not {}", last.version);
                self.run.count(Count::Values);
                if self.cache.kind == Kind::Idle && !last.is_pinned {
                    last.deadline = Deadline::after(span, LIFE, LIFE);
                }
            }
            // What has gone must stay gone. Only a shared cache has two clocks that may differ on it.
            _ if self.cache.kind != Kind::Shared => drop(self.written.remove(key)),
            _ => {}
        }
        Ok(())
    }

    fn judge_presence(&mut self, key: &str, found: bool, mut span: Span) -> Result<()> {
        if self.cache.kind == Kind::Shared {
            // A node knows Redis's time only to within a round trip.
            self.slowest_request = self.slowest_request.max(span.answered - span.sent);
            span = span.widened(self.slowest_request);
        }
        let Some(last) = self.written.get(key) else {
            ensure!(!found, "found, although it was removed, had gone or was never stored");
            return Ok(());
        };
        last.deadline.check(self.run, span, found, self.cache.kind == Kind::Bounded)
    }
}
