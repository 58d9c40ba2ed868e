//! Random commands. No deadline is near, and no two are near each other unless they are equal, so
//! a stalled machine changes no reply but the time that remains.

use fastrand::Rng;

pub type Words = Vec<Vec<u8>>;

/// In the year 2200. Only a time given as absolute reaches it, and so must be reported exactly.
pub const FAR_SECONDS: i64 = 7_258_118_400;

/// A weight, and the words. One in `<>` is drawn by [`Commands::draw`]. One ending in `?` may be
/// left out, and one ending in `*` comes up to three times.
#[rustfmt::skip]
const FORMS: &[(usize, &str)] = &[
    (6, "GET <key>"), (8, "SET <key> <value>"), (14, "SET <key> <value> <set>*"),
    (2, "SETNX <key> <value>"), (2, "SETEX <key> <s> <value>"), (2, "PSETEX <key> <ms> <value>"),
    (6, "GETEX <key> <getex>*"), (2, "GETDEL <key>"), (2, "GETSET <key> <value>"),
    (3, "MGET <key> <key>*"), (3, "MSET <pair> <pair>*"), (3, "MSETNX <pair> <pair>?"),
    (3, "APPEND <key> <value>"), (2, "STRLEN <key>"), (5, "GETRANGE <key> <index> <index>"),
    (3, "SETRANGE <key> <index> <value>"), (2, "INCR <key>"), (2, "DECR <key>"),
    (3, "INCRBY <key> <integer>"), (3, "DECRBY <key> <integer>"), (5, "INCRBYFLOAT <key> <float>"),
    (2, "DEL <key> <key>*"), (1, "UNLINK <key> <key>*"), (2, "EXISTS <key> <key>*"),
    (1, "TOUCH <key> <key>*"), (1, "TYPE <key>"), (3, "RENAME <key> <key>"),
    (3, "RENAMENX <key> <key>"), (1, "RANDOMKEY"), (5, "KEYS <glob>"), (2, "DBSIZE"),
    (3, "SCAN 0 COUNT 1000 <scan>*"), (1, "SCAN <cursor> <scan>?"),
    (1, "FLUSHDB <flush>*"), (1, "FLUSHALL <flush>*"), (1, "FUNCTION FLUSH <flush>?"),
    (4, "EXPIRE <key> <s> <if>*"), (4, "PEXPIRE <key> <ms> <if>?"),
    (4, "EXPIREAT <key> <at> <if>?"), (5, "PEXPIREAT <key> <ms-at> <if>?"),
    (1, "EXPIREAT <key> <past> <if>?"), (1, "PEXPIREAT <key> <past> <if>?"),
    (1, "GETEX <key> EXAT <past>"), (1, "GETEX <key> PXAT <past>"),
    (4, "TTL <key>"), (4, "PTTL <key>"), (4, "EXPIRETIME <key>"), (4, "PEXPIRETIME <key>"),
    (2, "PERSIST <key>"), (6, "MULTI"), (14, "EXEC"), (1, "DISCARD"), (6, "WATCH <key> <key>*"),
    (1, "UNWATCH"), (3, "SELECT <db>"), (1, "PING <value>?"), (1, "ECHO <value>"), (1, "RESET"),
    (1, "TIME"), (2, "HELLO <version>? <hello>?"), (1, "AUTH <user>? <value>"),
    (1, "CLIENT ID"), (1, "CLIENT GETNAME"), (1, "CLIENT SETNAME <value>"),
    (1, "INFO keyspace"), (1, "INFO <unknown>"), (1, "COMMAND INFO <unknown>"),
    (1, "CONFIG GET <setting> <setting>?"), (1, "<unknown> <value>*"),
    (1, "<family> <unknown> <value>?"),
    (4, "COPY <key> <key> <copy>*"), (1, "OBJECT IDLETIME <key>"), (1, "MEMORY USAGE <key> <samples>?"),
    (1, "WAIT 0 <timeout>"),
    (10, "HSET <hash> <field-pair> <field-pair>*"), (2, "HMSET <hash> <field-pair>*"),
    (2, "HSETNX <hash> <field-pair>"), (3, "HGET <hash> <member>"), (2, "HMGET <hash> <member>*"),
    (4, "HGETALL <hash>"), (1, "HKEYS <hash>"), (1, "HVALS <hash>"), (1, "HLEN <hash>"),
    (1, "HEXISTS <hash> <member>"), (1, "HSTRLEN <hash> <member>"), (5, "HDEL <hash> <member> <member>*"),
    (3, "HINCRBY <hash> <member> <integer>"), (3, "HINCRBYFLOAT <hash> <member> <float>"),
    (2, "HSCAN <hash> 0 COUNT 1000 <scan>*"), (1, "HSCAN <hash> <cursor> <scan>?"),
    (3, "HRANDFIELD <hash> <count>? <with>?"),
    (12, "SADD <members> <member> <member>*"), (5, "SREM <members> <member> <member>*"), (4, "SMEMBERS <members>"),
    (1, "SCARD <members>"), (1, "SISMEMBER <members> <member>"), (1, "SMISMEMBER <members> <member>*"),
    (2, "SSCAN <members> 0 COUNT 1000 <scan>*"), (2, "SRANDMEMBER <members> <count>?"), (2, "SPOP <members> <all>"),
    (2, "SINTER <members> <members>*"), (2, "SUNION <members> <members>*"), (2, "SDIFF <members> <members>*"),
    (2, "SINTERSTORE <members> <members> <members>?"), (2, "SUNIONSTORE <members> <members> <members>*"),
    (2, "SDIFFSTORE <members> <members> <members>?"), (2, "SINTERCARD <count> <members> <members> <limit>?"),
    (3, "<eval> <script> <count> <key> <key>"), (1, "SCRIPT LOAD <script>"), (1, "SCRIPT KILL"),
    (1, "SCRIPT FLUSH <flush>?"), (2, "SCRIPT EXISTS <sha> <sha>?"), (2, "<evalsha> <sha> <count> <key>"),
];

/// Those that ignore their keys show that a script need not declare them.
const SCRIPTS: &[u8] = b"return 1|return {KEYS[1], ARGV[1], #KEYS}|return redis.call('get', KEYS[1])|\
    redis.call('append', 'a', 'x') redis.call('append', 'b', 'y') return redis.pcall('incr', 'ab')|\
    redis.call('set', 'abc', 'kept') error('stop')|return redis.call('nothing')|return redis.call('get')|\
    return redis.call('multi')|redis.setresp(3) return redis.call('hgetall', 'a')|return (|\
    #!lua flags=no-writes\nreturn redis.call('del', 'a')|#!lua\nreturn redis.call('dbsize')";

/// These may change what is announced. See [`Commands::with_stable_notifications`].
const UNSTABLE_FORMS: &[(usize, &str)] = &[
    (2, "SET past <value> <flag>? EXAT <past>"),
    (2, "SET past <value> PXAT <past> <flag>?"),
    (2, "SET past <value>"),
    (2, "CONFIG SET <classes> <classes>?"),
    (3, "SMOVE <members> <members> <member>"),
];

/// These run any command in a script.
const CALL: &str = "return redis.call(unpack(ARGV))";
const PCALL: &str = "return redis.pcall(unpack(ARGV))";

/// In a transaction, a script cannot reach other databases. Redis has more commands to describe.
const NOT_WRAPPED: [&str; 4] = ["INFO", "FLUSHALL", "COPY", "COMMAND"];

const KEYS: &[u8] = b"a|a|a|b|b|ab|abc|-|]|*|a b||\0|\xff\r\n\0x";
const INTEGERS: &[u8] = b"0|1|-1|7|10|-300|007|+1|-0| 1|1 |1.0||x|9223372036854775807|\
    9223372036854775806|-9223372036854775808|-9223372036854775807|9223372036854775808";
const PLAIN_FLOATS: &[u8] = b"0|-0|1|1.5|-1.5|.25|3.|1e3|2.5E+2|+4|inf|-inf|+Infinity|nan|1e|e1|.|\
    1.5x| 1||1e5000|-1e-5000|0x10|0x1.8p1|0x|0xg|0x1p|0x.|--1|1_0|1e99999999999999999999";
/// Their digits depend on the width of C's `long double`.
const X86_FLOATS: &[u8] = b"0.1|0.2|-0.3|10.1|3.141592653589793238|1e17|1e20|1e300|1e-17|5e-18|\
    -1e-30|1e4932|1e-4940|123456789.123456789|0x1p-16445|0x1p16384|0e99999999999999999999";
const BAD_TIMES: &[u8] = b"0|-1|-100000|x||1.5|9223372036854775808|-9223372036854775808";

pub struct Commands {
    rng: Rng,
    forms: Vec<(usize, &'static str)>,
    lifetimes: i64,
}

impl Commands {
    pub fn new(seed: u64) -> Self {
        let mut commands = Commands::with_stable_notifications(seed);
        commands.forms.extend(UNSTABLE_FORMS);
        commands
    }

    /// Without `CONFIG SET`, without `SMOVE`, of which Wane announces the addition first, and without writing an entry that has already expired, which Redis
    /// stores and announces.
    pub fn with_stable_notifications(seed: u64) -> Self {
        Commands { rng: Rng::with_seed(seed), forms: FORMS.to_vec(), lifetimes: 0 }
    }

    pub fn without(mut self, name: &str) -> Self {
        self.forms.retain(|(_, form)| !form.starts_with(name));
        self
    }

    pub fn next(&mut self) -> Words {
        let mut roll = self.rng.usize(..self.forms.iter().map(|form| form.0).sum::<usize>());
        let is_chosen =
            |form: &&(usize, &str)| roll.checked_sub(form.0).map(|r| roll = r).is_none();
        let form = self.forms.iter().find(is_chosen).unwrap().1;
        let mut words = self.expand(form);
        // Which member goes is up to chance.
        let least = if words[0] == b"SPOP" { 3 } else { 1 };
        match self.rng.u8(..60) {
            0 => words.truncate(self.rng.usize(least..=words.len())),
            1 => words.push(b"extra".to_vec()),
            2..10 => words[0].make_ascii_lowercase(),
            _ => {}
        }
        if !NOT_WRAPPED.iter().any(|it| form.starts_with(it)) && self.rng.u8(..8) == 0 {
            let how = self.rng.choice([CALL, PCALL]).unwrap();
            let declared = words.get(1).filter(|_| self.rng.bool()).cloned();
            let start = [b"EVAL".to_vec(), how.into(), declared.iter().count().to_string().into()];
            return start.into_iter().chain(declared).chain(words).collect();
        }
        words
    }

    pub fn expand(&mut self, form: &str) -> Words {
        let mut words = Words::new();
        for part in form.split(' ') {
            let (count, part) = match (part.strip_suffix('?'), part.strip_suffix('*')) {
                (Some(part), _) => (self.rng.usize(..2), part),
                (_, Some(part)) => (self.rng.usize(..4), part),
                _ => (1, part),
            };
            for _ in 0..count {
                match part.strip_prefix('<').and_then(|part| part.strip_suffix('>')) {
                    Some(kind) => words.extend(self.draw(kind)),
                    None => words.push(part.into()),
                }
            }
        }
        words
    }

    fn draw(&mut self, kind: &str) -> Words {
        let form = match kind {
            "pair" => "<key> <value>",
            "hash" => "<key>|h|h|hh",
            "members" => "<key>|s|s|ss|ss",
            "field-pair" => "<member> <value>",
            "copy" => "REPLACE|replace|DB <db>|db <db>|DB|NX",
            "samples" => "SAMPLES 0|samples 5|SAMPLES -1|SAMPLES x|SAMPLES|ALL",
            "timeout" => "1|-1|x",
            "count" => "0|1|1|2|2|-1|-5|1000|x|-9223372036854775808",
            "all" => "0|1000|1000|-1|x",
            "with" => "WITHVALUES|withvalues|WITHSCORES",
            "limit" => "LIMIT 0|limit 1|LIMIT -1|LIMIT|ALL 1",
            "eval" => "EVAL|EVAL|EVAL_RO",
            "evalsha" => "EVALSHA|EVALSHA_RO",
            // The first two are of `return 1`.
            "sha" => {
                "e0e1f9fabfc9d4800c877a703b823ac0578ff8db|E0E1F9FABFC9D4800C877A703B823AC0578FF8DB|\
                 0000000000000000000000000000000000000000|short"
            }
            "set" => "<flag>|<flag>|<flag>|<time>|<time>",
            "getex" => "<time>|<time>|<time>|PERSIST|persist|KEEPTTL|NX",
            "flag" => "NX|nx|XX|xx|GET|get|KEEPTTL|keepttl|PERSIST",
            "time" => "EX <s>|ex <s>|PX <ms>|EXAT <at>|PXAT <ms-at>",
            "if" => "NX|XX|GT|LT|nx|xx|gt|lt|GT|LT|sometimes",
            "scan" => {
                "MATCH <glob>|match <glob>|TYPE string|type HASH|TYPE set|TYPE list|COUNT 0|COUNT x"
            }
            "flush" => "SYNC|async|now",
            "db" => "0|1|0|1|15|16|-1|x|2147483648",
            "version" => "2|3|2|3|1|4|x",
            "hello" => "SETNAME <value>|AUTH <user> <value>|AUTH default|SETNAME|<unknown>",
            "user" => "default|nobody",
            "family" => "CLIENT|config|Command|FUNCTION|script|OBJECT|MEMORY",
            "setting" => "save|appendonly|databases|SAVE|notify-*s|appendon?y|timeout|nothing",
            "classes" => "notify-keyspace-events <letters>|Notify-Keyspace-Events Ex|nothing 1",
            "past" => "1|1000|1000000000",
            "value" => "<integer>|<integer>|<float>|<text>",
            _ => return vec![self.word(kind)],
        };
        let form = String::from_utf8(self.one_of(form.as_bytes())).unwrap();
        self.expand(&form)
    }

    fn word(&mut self, kind: &str) -> Vec<u8> {
        let is_bad = self.rng.u8(..6) == 0;
        match kind {
            "key" => self.one_of(KEYS),
            "member" => self.one_of(b"f|f|g|h||1|2|-3|10|007|\0\xff"),
            "script" => self.one_of(SCRIPTS),
            "integer" => self.one_of(INTEGERS),
            "float" if cfg!(target_arch = "x86_64") && self.rng.bool() => self.one_of(X86_FLOATS),
            "float" => self.one_of(PLAIN_FLOATS),
            "text" if is_bad => b"long ".repeat(40),
            "text" => self.one_of(b"|hello|two words|\r\n|\0\xff|\"'\\"),
            "index" if is_bad => {
                self.one_of(b"x|9223372036854775807|-9223372036854775808|536870913")
            }
            "index" => self.rng.i32(-8..12).to_string().into(),
            "cursor" => self.one_of(b"0|5|-1|+3|x|| 1|18446744073709551615|18446744073709551616"),
            "unknown" => self.one_of(b"nothing|no\r\nthing|\xffx||client!id|GETT"),
            "glob" => self.some_of(b"a|b|c|*|*|*|?|[|]|^|-|\\|[a-c]|[^a]|[c-a]", 5),
            "letters" => self.some_of(b"A|K|E|g|$|x|e|n|m|l|shz|td|?", 5),
            "channel" => self.one_of(b"a|b|c||*|__keyevent@0__:expired|__keyspace@0__:\xff"),
            "s" | "at" if is_bad && self.rng.bool() => {
                self.one_of(b"9223372036854776|-9223372036854776")
            }
            "s" | "ms" if is_bad && self.rng.bool() => b"9223372036854775807".into(),
            "s" | "ms" | "at" | "ms-at" if is_bad => self.one_of(BAD_TIMES),
            "s" => self.lifetime().to_string().into(),
            "ms" => (self.lifetime() * 1000 + self.rng.i64(0..1000)).to_string().into(),
            "at" => (FAR_SECONDS + self.rng.i64(0..3)).to_string().into(),
            "ms-at" if self.rng.u8(..10) == 0 => b"9000000000000000000".into(),
            "ms-at" => {
                let millis = self.rng.choice([0, 1, 499, 500, 999, 1000, 1500]).unwrap();
                (FAR_SECONDS * 1000 + millis).to_string().into()
            }
            _ => panic!("no such kind of word: {kind}"),
        }
    }

    /// Seconds, in a jumbled order and at least an hour from any other.
    fn lifetime(&mut self) -> i64 {
        self.lifetimes += 1;
        (self.lifetimes * 7919 % 10_007 + 1) * 3600
    }

    fn one_of(&mut self, choices: &[u8]) -> Vec<u8> {
        self.rng.choice(Vec::from_iter(choices.split(|&byte| byte == b'|'))).unwrap().to_vec()
    }

    fn some_of(&mut self, choices: &[u8], most: usize) -> Vec<u8> {
        (0..self.rng.usize(..=most)).flat_map(|_| self.one_of(choices)).collect()
    }
}

/// The command that it runs in a script, or else itself.
pub fn innermost(words: &Words) -> Words {
    match &words[..] {
        [_, script, keys, rest @ ..] if [CALL, PCALL].iter().any(|it| it.as_bytes() == script) => {
            rest[usize::from(keys == b"1")..].to_vec()
        }
        _ => words.clone(),
    }
}

/// The command as a person would type it.
pub fn inline(words: &Words) -> String {
    let quoted = |word: &Vec<u8>| match word.escape_ascii().to_string() {
        plain if !word.is_empty() && word.iter().all(u8::is_ascii_alphanumeric) => plain,
        escaped => format!("\"{escaped}\""),
    };
    Vec::from_iter(words.iter().map(quoted)).join(" ")
}
