//! Every command, in one place.

use super::commands::{
    Call, clients, connection, counters, expiry, hashes, info, keys, listing, pubsub, scripts,
    server, sets, strings, transactions,
};
use super::protocol::{Request, integer};
use super::{Refusal, Result};
use crate::registry::RefusedCommands;

const MAX_NAME_LEN: usize = 32;

pub struct Command {
    /// In lower case. A subcommand's is `command|subcommand`.
    pub name: &'static str,
    /// The number of words with the name; if negative, the least number.
    pub arity: i32,
    pub scope: Scope,
    pub access: Access,
    pub run: fn(&mut Call<'_, '_>, Request<'_>) -> Result,
}

/// What a command works on, and so what has to be locked for it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    /// The first argument is its key.
    Key,
    /// Every argument is a key.
    Keys,
    /// The arguments are keys and values in turn.
    Pairs,
    TwoKeys,
    /// The second of its two keys may be in another database.
    Copy,
    /// The first argument says how many keys follow.
    CountedKeys,
    /// The argument after the subcommand is its key.
    SubcommandKey,
    /// The second argument says how many keys follow, and it may use others too.
    Script,
    Database,
    AllDatabases,
    Statistics,
    Connection,
    /// It steers a transaction, and is not queued in one.
    Transaction,
}

/// Which scripts may call a command.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Read,
    /// Not a read-only one.
    Write,
    NoScript,
}

impl Scope {
    /// Whether the keys must be locked together before the handler runs.
    #[inline]
    pub fn has_several_keys(self) -> bool {
        use Scope::{Copy, CountedKeys, Keys, Pairs, TwoKeys};
        matches!(self, Keys | Pairs | TwoKeys | Copy | CountedKeys)
    }
}

impl Command {
    pub fn keys<'a>(&self, request: Request<'a>) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let number = |at| integer(&request[at]).and_then(|it| it.try_into().ok()).unwrap_or(0);
        let (first, count, step) = match self.scope {
            Scope::Key => (1, 1, 1),
            Scope::Keys => (1, usize::MAX, 1),
            Scope::Pairs => (1, usize::MAX, 2),
            Scope::TwoKeys | Scope::Copy => (1, 2, 1),
            Scope::CountedKeys => (2, number(1), 1),
            Scope::SubcommandKey => (2, 1, 1),
            Scope::Script => (3, number(2), 1),
            _ => (1, 0, 1),
        };
        request.from(first).step_by(step).take(count)
    }

    /// Whether the request has the right number of words.
    #[inline]
    pub fn takes(&self, request: Request<'_>) -> bool {
        let least = self.arity.unsigned_abs() as usize;
        request.len() == least || (self.arity < 0 && request.len() > least)
    }

    #[inline]
    pub fn find(request: Request<'_>) -> Result<&'static Command> {
        let Some(command) = Command::named(&request[0], request.get(1)) else {
            return Err(not_found(request));
        };
        if command.takes(request) { Ok(command) } else { Err(Refusal::arity(command.name)) }
    }

    /// The command that a request's first two words name, whatever its arguments.
    #[inline]
    pub fn named(first: &[u8], second: Option<&[u8]>) -> Option<&'static Command> {
        match COMMANDS.iter().find(|command| is(command.name, first)) {
            Some(command) if command.name != "command" || second.is_none() => {
                Some(command).filter(|_| !first.contains(&b'|'))
            }
            _ => {
                family(first).find(|&(own, _)| second.is_some_and(|it| is(own, it))).map(|it| it.1)
            }
        }
    }
}

/// What a request is called in the counts of refused commands, if Wane has no such command.
pub fn refused_name(first: &[u8], second: Option<&[u8]>) -> Option<String> {
    let words = match (Command::named(first, second), family(first).next()) {
        (Some(_), _) => return None,
        (None, Some(_)) => [first, second?].join(&b'|'),
        (None, None) => first.to_vec(),
    };
    // Anything else is no command of Redis's either, and may be a client's data.
    let is_name = (1..=MAX_NAME_LEN).contains(&words.len())
        && words.iter().all(|byte| byte.is_ascii_alphabetic() || b"|._-".contains(byte));
    let name = str::from_utf8(&words).ok().filter(|_| is_name).unwrap_or(RefusedCommands::OTHERS);
    Some(name.to_ascii_lowercase())
}

fn is(name: &str, word: &[u8]) -> bool {
    name.as_bytes().eq_ignore_ascii_case(word)
}

/// The subcommands of `parent`, with their own names.
pub fn family(parent: &[u8]) -> impl Iterator<Item = (&'static str, &'static Command)> {
    COMMANDS.iter().filter_map(move |command| {
        command
            .name
            .split_once('|')
            .filter(|(its, _)| is(its, parent))
            .map(|(_, own)| (own, command))
    })
}

#[cold]
fn not_found(request: Request<'_>) -> Refusal {
    let parent = String::from_utf8_lossy(&request[0]);
    match (family(&request[0]).next(), request.get(1)) {
        (None, _) => Refusal::unknown_command(&request[0], request.from(1)),
        (Some(_), None) => Refusal::arity(&parent.to_ascii_lowercase()),
        (Some(_), Some(wanted)) => {
            let advice = format!("'. Try {} HELP.", parent.to_ascii_uppercase());
            Refusal::quoting("ERR unknown subcommand '", wanted, &advice)
        }
    }
}

macro_rules! commands {
    ($($name:literal $arity:literal $scope:ident $access:ident $run:path;)+) => {
        /// The most used come first.
        pub static COMMANDS: &[Command] = &[$(
            Command { name: $name, arity: $arity, scope: Scope::$scope, access: Access::$access, run: $run }
        ),+];
    };
}

commands! {
    "get"               2 Key           Read     strings::get;
    "set"              -3 Key           Write    strings::set;
    "setex"             4 Key           Write    strings::setex;
    "psetex"            4 Key           Write    strings::psetex;
    "setnx"             3 Key           Write    strings::setnx;
    "getex"            -2 Key           Write    strings::getex;
    "getdel"            2 Key           Write    strings::getdel;
    "getset"            3 Key           Write    strings::getset;
    "mget"             -2 Keys          Read     strings::mget;
    "mset"             -3 Pairs         Write    strings::mset;
    "msetnx"           -3 Pairs         Write    strings::msetnx;
    "append"            3 Key           Write    strings::append;
    "strlen"            2 Key           Read     strings::strlen;
    "getrange"          4 Key           Read     strings::getrange;
    "setrange"          4 Key           Write    strings::setrange;

    "incr"              2 Key           Write    counters::incr;
    "decr"              2 Key           Write    counters::decr;
    "incrby"            3 Key           Write    counters::incrby;
    "decrby"            3 Key           Write    counters::decrby;
    "incrbyfloat"       3 Key           Write    counters::incrbyfloat;

    "del"              -2 Keys          Write    keys::del;
    "unlink"           -2 Keys          Write    keys::del;
    "exists"           -2 Keys          Read     keys::exists;
    "touch"            -2 Keys          Read     keys::touch;
    "type"              2 Key           Read     keys::kind;
    "rename"            3 Keys          Write    keys::rename;
    "renamenx"          3 Keys          Write    keys::renamenx;
    "copy"             -3 Copy          Write    keys::copy;
    "object|idletime"   3 SubcommandKey Read     keys::idle_time;
    "memory|usage"     -3 SubcommandKey Read     keys::memory_usage;
    "object|help"       2 Connection    Read     server::help;
    "memory|help"       2 Connection    Read     server::help;

    "expire"           -3 Key           Write    expiry::expire;
    "pexpire"          -3 Key           Write    expiry::pexpire;
    "expireat"         -3 Key           Write    expiry::expireat;
    "pexpireat"        -3 Key           Write    expiry::pexpireat;
    "ttl"               2 Key           Read     expiry::ttl;
    "pttl"              2 Key           Read     expiry::pttl;
    "expiretime"        2 Key           Read     expiry::expiretime;
    "pexpiretime"       2 Key           Read     expiry::pexpiretime;
    "persist"           2 Key           Write    expiry::persist;

    "evalsha"          -3 Script        NoScript scripts::eval;
    "eval"             -3 Script        NoScript scripts::eval;
    "evalsha_ro"       -3 Script        NoScript scripts::eval;
    "eval_ro"          -3 Script        NoScript scripts::eval;
    "script|load"       3 Connection    NoScript scripts::load;
    "script|exists"    -3 Connection    NoScript scripts::exists;
    "script|flush"     -2 Connection    NoScript scripts::flush;
    "script|kill"       2 Connection    NoScript scripts::kill;
    "script|help"       2 Connection    Read     server::help;

    "hget"              3 Key           Read     hashes::hget;
    "hset"             -4 Key           Write    hashes::hset;
    "hmget"            -3 Key           Read     hashes::hmget;
    "hmset"            -4 Key           Write    hashes::hmset;
    "hgetall"           2 Key           Read     hashes::hgetall;
    "hsetnx"            4 Key           Write    hashes::hsetnx;
    "hdel"             -3 Key           Write    hashes::hdel;
    "hincrby"           4 Key           Write    hashes::hincrby;
    "hincrbyfloat"      4 Key           Write    hashes::hincrbyfloat;
    "hexists"           3 Key           Read     hashes::hexists;
    "hlen"              2 Key           Read     hashes::hlen;
    "hstrlen"           3 Key           Read     hashes::hstrlen;
    "hkeys"             2 Key           Read     hashes::hkeys;
    "hvals"             2 Key           Read     hashes::hvals;
    "hscan"            -3 Key           Read     hashes::hscan;
    "hrandfield"       -2 Key           Read     hashes::hrandfield;

    "sadd"             -3 Key           Write    sets::sadd;
    "srem"             -3 Key           Write    sets::srem;
    "smembers"          2 Key           Read     sets::smembers;
    "sismember"         3 Key           Read     sets::sismember;
    "smismember"       -3 Key           Read     sets::smismember;
    "scard"             2 Key           Read     sets::scard;
    "sscan"            -3 Key           Read     sets::sscan;
    "spop"             -2 Key           Write    sets::spop;
    "srandmember"      -2 Key           Read     sets::srandmember;
    "smove"             4 TwoKeys       Write    sets::smove;
    "sinter"           -2 Keys          Read     sets::sinter;
    "sunion"           -2 Keys          Read     sets::sunion;
    "sdiff"            -2 Keys          Read     sets::sdiff;
    "sinterstore"      -3 Keys          Write    sets::sinterstore;
    "sunionstore"      -3 Keys          Write    sets::sunionstore;
    "sdiffstore"       -3 Keys          Write    sets::sdiffstore;
    "sintercard"       -3 CountedKeys   Read     sets::sintercard;

    "scan"             -2 Database      Read     listing::scan;
    "keys"              2 Database      Read     listing::keys;
    "randomkey"         1 Database      Read     listing::randomkey;
    "dbsize"            1 Database      Read     listing::dbsize;
    "flushdb"          -1 Database      Write    listing::flushdb;
    "flushall"         -1 AllDatabases  Write    listing::flushall;

    "multi"             1 Transaction   NoScript transactions::multi;
    "exec"              1 Transaction   NoScript transactions::exec;
    "discard"           1 Transaction   NoScript transactions::discard;
    "watch"            -2 Transaction   NoScript transactions::watch;
    "unwatch"           1 Connection    NoScript transactions::unwatch;

    "subscribe"        -2 Connection    NoScript pubsub::subscribe;
    "psubscribe"       -2 Connection    NoScript pubsub::psubscribe;
    "unsubscribe"      -1 Connection    NoScript pubsub::unsubscribe;
    "punsubscribe"     -1 Connection    NoScript pubsub::punsubscribe;
    "publish"           3 Connection    Write    pubsub::publish;
    "pubsub|channels"  -2 Connection    Read     pubsub::channels;
    "pubsub|numsub"    -2 Connection    Read     pubsub::numsub;
    "pubsub|numpat"     2 Connection    Read     pubsub::numpat;
    "pubsub|help"       2 Connection    Read     server::help;

    "ping"             -1 Connection    Read     connection::ping;
    "echo"              2 Connection    Read     connection::echo;
    "hello"            -1 Connection    NoScript connection::hello;
    "auth"             -2 Connection    NoScript connection::auth;
    "select"            2 Connection    Read     connection::select;
    "quit"             -1 Transaction   NoScript connection::quit;
    "reset"             1 Transaction   NoScript connection::reset;
    "client|id"         2 Connection    NoScript clients::id;
    "client|getname"    2 Connection    NoScript clients::getname;
    "client|setname"    3 Connection    NoScript clients::setname;
    "client|setinfo"    4 Connection    NoScript clients::setinfo;
    "client|info"       2 Connection    NoScript clients::info;
    "client|list"      -2 Connection    NoScript clients::list;
    "client|help"       2 Connection    Read     server::help;

    "time"              1 Connection    Read     server::time;
    "wait"              3 Connection    NoScript server::wait;
    "info"             -1 Statistics    Read     info::info;
    "config|get"       -3 Connection    NoScript server::config_get;
    "config|set"       -4 Connection    NoScript server::config_set;
    "config|help"       2 Connection    Read     server::help;
    "command"          -1 Connection    Read     server::command_info;
    "command|info"     -2 Connection    Read     server::command_info;
    "command|count"     2 Connection    Read     server::command_count;
    "command|docs"     -2 Connection    Read     server::command_docs;
    "command|help"      2 Connection    Read     server::help;
    "function|flush"   -2 Connection    NoScript server::function_flush;
    "function|help"     2 Connection    Read     server::help;
}
