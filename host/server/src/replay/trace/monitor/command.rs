//! Redis's commands, as steps on single keys.

use std::str::FromStr;
use std::time::Duration;

use crate::replay::millis;

/// Why a command is not replayed.
#[derive(Clone, Copy)]
pub enum Skip {
    /// It neither reads a string nor changes one.
    NotModelled,
    /// It reads a hash or a set, so the server would count a hit or a miss.
    CollectionRead,
    /// Redis shows the commands that it answers with an error too.
    Invalid,
    TooLarge,
}

pub struct Step<'a> {
    pub key: &'a [u8],
    /// Whether the caller gets the value, as it is before the change.
    pub reads: bool,
    pub change: Option<Change<'a>>,
}

#[derive(Clone, Copy)]
pub enum Change<'a> {
    Set {
        value: &'a [u8],
        options: Options,
    },
    /// A part of `MSETNX`, which writes only if all its keys are absent.
    SetIfAllAbsent(&'a [u8]),
    Edit(Edit<'a>),
    /// A TTL of zero removes the key, and [`Duration::MAX`] is never.
    Expire {
        ttl: Duration,
        options: Options,
    },
    Remove,
    Rename {
        to: &'a [u8],
        if_absent: bool,
    },
    /// The step's key is the target.
    Copy {
        from: &'a [u8],
        if_absent: bool,
    },
    FlushDb,
    FlushAll,
}

#[derive(Clone, Copy)]
pub enum Edit<'a> {
    Add(i64),
    AddFloat(f64),
    Append(&'a [u8]),
    Overwrite(usize, &'a [u8]),
}

#[derive(Clone, Copy, Default)]
pub struct Options {
    pub nx: bool,
    pub xx: bool,
    pub gt: bool,
    pub lt: bool,
    pub keep_ttl: bool,
    pub ttl: Option<Duration>,
    get: bool,
}

/// `name` is in upper case, and `now` is Unix time.
pub fn steps<'a>(
    name: &str,
    arguments: &'a [Vec<u8>],
    now: Duration,
) -> Result<Vec<Step<'a>>, Skip> {
    let word = |index: usize| arguments.get(index).map(Vec::as_slice).ok_or(Skip::Invalid);
    let options = |from: usize, known: &[&str]| {
        Options::parse(arguments.get(from..).unwrap_or_default(), known, now)
    };
    let one = |reads, change| Ok(vec![Step { key: word(0)?, reads, change }]);
    let write = |change| one(false, Some(change));
    let each = |reads, change| {
        word(0)?;
        Ok(arguments.iter().map(|key| Step { key, reads, change }).collect())
    };
    let pairs = |change: fn(&'a [u8]) -> Change<'a>| match arguments.as_chunks() {
        (pairs @ [_, ..], []) => Ok(Vec::from_iter(pairs.iter().map(|[key, value]| Step {
            key,
            reads: false,
            change: Some(change(value)),
        }))),
        _ => Err(Skip::Invalid),
    };
    let set = |value, options: Options| one(options.get, Some(Change::Set { value, options }));
    let expire = |unit| {
        let ttl = time_left(unit, number(word(1)?)?, now)?;
        write(Change::Expire { ttl, options: options(2, &["NX", "XX", "GT", "LT"])? })
    };
    let edit = |edit| write(Change::Edit(edit));
    let plain = Options::default();
    let lasting = |unit| Ok(Options { ttl: Some(positive_ttl(unit, word(1)?, now)?), ..plain });
    let flush = |change| Ok(vec![Step { key: &[], reads: false, change: Some(change) }]);

    match name {
        "GET" | "GETRANGE" | "SUBSTR" => one(true, None),
        "MGET" | "TOUCH" => each(true, None),
        "GETDEL" => one(true, Some(Change::Remove)),
        "GETEX" => {
            let ttl = options(1, &["PERSIST", "EX", "PX", "EXAT", "PXAT"])?.ttl;
            one(true, ttl.map(|ttl| Change::Expire { ttl, options: plain }))
        }
        "SET" => {
            set(word(1)?, options(2, &["NX", "XX", "GET", "KEEPTTL", "EX", "PX", "EXAT", "PXAT"])?)
        }
        "SETEX" => set(word(2)?, lasting("EX")?),
        "PSETEX" => set(word(2)?, lasting("PX")?),
        "SETNX" => set(word(1)?, Options { nx: true, ..plain }),
        "GETSET" => set(word(1)?, Options { get: true, ..plain }),
        "MSET" => pairs(|value| Change::Set { value, options: Options::default() }),
        "MSETNX" => pairs(Change::SetIfAllAbsent),
        "APPEND" => edit(Edit::Append(word(1)?)),
        "SETRANGE" if word(2)?.is_empty() => one(false, None),
        "SETRANGE" => edit(Edit::Overwrite(number(word(1)?)?, word(2)?)),
        "INCR" => edit(Edit::Add(1)),
        "DECR" => edit(Edit::Add(-1)),
        "INCRBY" => edit(Edit::Add(number(word(1)?)?)),
        "DECRBY" => edit(Edit::Add(number::<i64>(word(1)?)?.checked_neg().ok_or(Skip::Invalid)?)),
        "INCRBYFLOAT" => edit(Edit::AddFloat(number(word(1)?)?)),
        "DEL" | "UNLINK" => each(false, Some(Change::Remove)),
        "RENAME" | "RENAMENX" => {
            write(Change::Rename { to: word(1)?, if_absent: name == "RENAMENX" })
        }
        "COPY" => {
            let if_absent = match arguments.get(2..) {
                Some([]) => true,
                Some([option]) if option.eq_ignore_ascii_case(b"REPLACE") => false,
                _ => return Err(Skip::NotModelled),
            };
            let change = Some(Change::Copy { from: word(0)?, if_absent });
            Ok(vec![Step { key: word(1)?, reads: false, change }])
        }
        "EXPIRE" => expire("EX"),
        "PEXPIRE" => expire("PX"),
        "EXPIREAT" => expire("EXAT"),
        "PEXPIREAT" => expire("PXAT"),
        "PERSIST" => write(Change::Expire { ttl: Duration::MAX, options: plain }),
        "FLUSHDB" => flush(Change::FlushDb),
        "FLUSHALL" => flush(Change::FlushAll),
        "HGET" | "HMGET" | "HGETALL" | "HKEYS" | "HVALS" | "HLEN" | "HEXISTS" | "HSTRLEN"
        | "HRANDFIELD" | "HSCAN" | "SMEMBERS" | "SISMEMBER" | "SMISMEMBER" | "SCARD"
        | "SRANDMEMBER" | "SSCAN" | "SUNION" | "SINTER" | "SINTERCARD" | "SDIFF" => {
            Err(Skip::CollectionRead)
        }
        _ => Err(Skip::NotModelled),
    }
}

impl Options {
    fn parse(words: &[Vec<u8>], known: &[&str], now: Duration) -> Result<Self, Skip> {
        let (mut options, mut words) = (Options::default(), words.iter());
        while let Some(word) = words.next() {
            let name = known.iter().find(|name| word.eq_ignore_ascii_case(name.as_bytes()));
            match *name.ok_or(Skip::Invalid)? {
                "NX" => options.nx = true,
                "XX" => options.xx = true,
                "GT" => options.gt = true,
                "LT" => options.lt = true,
                "GET" => options.get = true,
                "KEEPTTL" => options.keep_ttl = true,
                "PERSIST" => options.ttl = Some(Duration::MAX),
                unit => {
                    options.ttl =
                        Some(positive_ttl(unit, words.next().ok_or(Skip::Invalid)?, now)?);
                }
            }
        }
        let Options { nx, xx, gt, lt, keep_ttl, ttl, .. } = options;
        let conflicts = (nx && (xx || gt || lt)) || (gt && lt) || (keep_ttl && ttl.is_some());
        if conflicts { Err(Skip::Invalid) } else { Ok(options) }
    }
}

fn positive_ttl(unit: &str, time: &[u8], now: Duration) -> Result<Duration, Skip> {
    match number(time)? {
        ..=0 => Err(Skip::Invalid),
        time => time_left(unit, time, now),
    }
}

/// `unit` is an option of `SET`. The result is zero for a time that has passed.
fn time_left(unit: &str, time: i64, now: Duration) -> Result<Duration, Skip> {
    let scale = if unit.starts_with('P') { 1 } else { 1000 };
    let time = time.checked_mul(scale).ok_or(Skip::Invalid)?.max(0).cast_unsigned();
    let origin = if unit.ends_with("AT") { millis(now) } else { 0 };
    Ok(Duration::from_millis(time.saturating_sub(origin)))
}

fn number<T: FromStr>(word: &[u8]) -> Result<T, Skip> {
    str::from_utf8(word).ok().and_then(|text| text.parse().ok()).ok_or(Skip::Invalid)
}

impl Edit<'_> {
    /// The new value, of at most `max_len` bytes.
    pub fn apply(self, old: Option<&[u8]>, max_len: usize) -> Result<Vec<u8>, Skip> {
        let (counter, old) = (old.unwrap_or(b"0"), old.unwrap_or_default());
        let (start, patch) = match self {
            Edit::Add(change) => {
                let sum = number::<i64>(counter)?.checked_add(change).ok_or(Skip::Invalid)?;
                return Ok(sum.to_string().into());
            }
            Edit::AddFloat(change) => {
                let sum = number::<f64>(counter)? + change;
                return sum.is_finite().then(|| sum.to_string().into()).ok_or(Skip::Invalid);
            }
            Edit::Append(patch) => (old.len(), patch),
            Edit::Overwrite(start, patch) => (start, patch),
        };
        let end = start.checked_add(patch.len()).filter(|&end| end <= max_len);
        let (end, mut value) = (end.ok_or(Skip::TooLarge)?, old.to_vec());
        value.resize(value.len().max(end), 0);
        value[start..end].copy_from_slice(patch);
        Ok(value)
    }
}
