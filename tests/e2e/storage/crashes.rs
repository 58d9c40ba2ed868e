//! `kill -9` at random moments, under writes from several clients.
//!
//! Each client has keys of its own. After a crash a key must be as its last acknowledged write left
//! it or, if another was under way, as that one would have.

use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use fastrand::Rng;
use rustix::process::Signal;

use super::{Site, entry};
use crate::support::{PATIENCE, Server};

const CRASHES: usize = 20;
const CLIENTS: u64 = 6;
const KEYS_EACH: usize = 12;
/// Times are rounded to milliseconds, here and at each restart.
const ROUNDING: Duration = Duration::from_millis(10);

/// A put or, without a value, a remove.
#[derive(Clone, Debug)]
struct Change {
    value: Option<String>,
    ttl: Option<Duration>,
    sent: Instant,
    /// When it was acknowledged, or the server was known to be gone.
    ended: Instant,
}

impl Change {
    /// Whether this accounts for what a read between `asked` and `answered` found.
    fn explains(&self, found: Option<&Found>, asked: Instant, answered: Instant) -> bool {
        let Some(Found { value, remaining }) = found else {
            let may_have_expired = |ttl| self.sent + ttl <= answered + ROUNDING;
            return self.value.is_none() || self.ttl.is_some_and(may_have_expired);
        };
        let has_its_deadline = match (self.ttl, *remaining) {
            (Some(ttl), Some(left)) => {
                asked + left <= self.ended + ttl + ROUNDING
                    && self.sent + ttl <= answered + left + ROUNDING
            }
            (ttl, left) => ttl == left,
        };
        self.value.as_ref() == Some(value) && has_its_deadline
    }
}

#[derive(Debug)]
struct Found {
    value: String,
    remaining: Option<Duration>,
}

/// Makes a change, and returns whether it was acknowledged.
type Sender = Box<dyn FnMut(&str, &Change) -> bool + Send>;

fn over_http(address: SocketAddr) -> Sender {
    let config = ureq::Agent::config_builder().proxy(None).http_status_as_error(false);
    let agent: ureq::Agent = config.timeout_global(Some(PATIENCE)).build().into();
    Box::new(move |key, change| {
        let ttl = change.ttl.map(|ttl| format!("?ttl={}ms", ttl.as_millis())).unwrap_or_default();
        let url = format!("http://{address}{}{ttl}", entry(key));
        let reply = match &change.value {
            Some(value) => agent.put(url).send(value),
            None => agent.delete(url).call(),
        };
        reply.inspect(|reply| assert!([201, 204, 404].contains(&reply.status().as_u16()))).is_ok()
    })
}

fn over_redis(address: SocketAddr) -> Sender {
    let mut stream = BufReader::new(TcpStream::connect(address).unwrap());
    let mut ask = move |command: String| {
        let mut reply = String::new();
        let sent = stream.get_mut().write_all(command.as_bytes());
        let is_answered = sent.and_then(|()| stream.read_line(&mut reply)).is_ok_and(|len| len > 0);
        assert!(!reply.starts_with('-'), "{reply}");
        is_answered
    };
    assert!(ask("SELECT 1\r\n".to_owned()));
    Box::new(move |key, change| {
        ask(match (&change.value, change.ttl) {
            (Some(value), Some(ttl)) => format!("SET {key} {value} PX {}\r\n", ttl.as_millis()),
            (Some(value), None) => format!("SET {key} {value}\r\n"),
            (None, _) => format!("DEL {key}\r\n"),
        })
    })
}

struct Client {
    random: Rng,
    /// Each key, with the changes that may be its last.
    keys: Vec<(String, Vec<Change>)>,
}

/// How many acknowledged changes of each kind were checked.
#[derive(Debug, Default)]
struct Checked {
    kept: usize,
    removed: usize,
    expired: usize,
}

impl Client {
    fn new(id: u64) -> Self {
        let now = Instant::now();
        let absent = Change { value: None, ttl: None, sent: now, ended: now };
        let keys = (0..KEYS_EACH).map(|n| (format!("{id}:{n}"), vec![absent.clone()]));
        Client { random: Rng::with_seed(id), keys: keys.collect() }
    }

    /// Makes one change, and returns whether the server is still there.
    fn write(&mut self, send: &mut Sender) -> bool {
        let random = &mut self.random;
        let (key, last) = &mut self.keys[random.usize(..KEYS_EACH)];
        let value = (random.u8(..4) > 0)
            .then(|| format!("{:016x}", random.u64(..)).repeat(1 << random.usize(..10)));
        let ttl = (value.is_some() && random.bool())
            .then(|| Duration::from_millis(2 << random.u64(..11)));
        let mut change = Change { value, ttl, sent: Instant::now(), ended: Instant::now() };
        let is_acknowledged = send(key, &change);
        change.ended = Instant::now();
        if is_acknowledged {
            last.clear();
        }
        last.push(change);
        is_acknowledged
    }

    fn check(&mut self, server: &Server, checked: &mut Checked) {
        for (key, last) in &mut self.keys {
            let asked = Instant::now();
            let reply = server.get(&entry(&key));
            let answered = Instant::now();
            let remaining = reply.expires_in_ms().map(Duration::from_millis);
            let found =
                (reply.status != 404).then(|| Found { value: reply.is(200).text(), remaining });
            let explains = |change: &Change| change.explains(found.as_ref(), asked, answered);
            assert!(last.iter().any(explains), "{key} is {found:?} at {asked:?}, after {last:?}");
            match (&last[..], &found) {
                ([_], Some(_)) => checked.kept += 1,
                ([Change { value: None, .. }], None) => checked.removed += 1,
                ([_], None) => checked.expired += 1,
                _ => {}
            }
            // What has been read may not be undone by a later crash either.
            last.retain(explains);
        }
    }
}

fn crash_repeatedly(sync: &str, seed: u64) {
    let site = Site::new(&format!(
        "caches.c = {{ storage = 'persistent', sync = '{sync}', max_entries = 16, db = 1 }}"
    ));
    let (mut random, mut checked) = (Rng::with_seed(seed), Checked::default());
    let mut clients = Vec::from_iter((0..CLIENTS).map(Client::new));
    let mut server = site.start();
    for _ in 0..CRASHES {
        let all_writing = &Barrier::new(clients.len() + 1);
        thread::scope(|scope| {
            for (n, client) in clients.iter_mut().enumerate() {
                let mut send = match n % 2 {
                    0 => over_http(server.address),
                    _ => over_redis(server.resp_address()),
                };
                scope.spawn(move || {
                    all_writing.wait();
                    while client.write(&mut send) {}
                });
            }
            all_writing.wait();
            thread::sleep(Duration::from_micros(random.u64(5_000..100_000)));
            server.signal(Signal::KILL);
        });
        server.wait();
        server = site.start();
        clients.iter_mut().for_each(|client| client.check(&server, &mut checked));
    }
    assert!(checked.kept.min(checked.removed).min(checked.expired) >= CRASHES, "{checked:?}");
}

#[test]
fn crashes_lose_and_revive_nothing_when_syncing_every_second() {
    crash_repeatedly("every-second", 1);
}

#[test]
fn crashes_lose_and_revive_nothing_when_syncing_always() {
    crash_repeatedly("always", 2);
}

#[test]
fn a_command_on_several_keys_is_whole_after_a_crash() {
    let site = Site::new("[caches.c]\nstorage = 'persistent'\ndb = 1");
    let (keys, mut random) =
        (Vec::from_iter((0..40).map(|key| format!("k{key}"))), Rng::with_seed(1));
    let mut rounds_seen = std::collections::BTreeSet::new();
    for crash in 0..15 {
        let server = site.start();
        let mut client = super::redis(&server);
        let found = Vec::from_iter(keys.iter().map(|key| client.ask(&format!("GET {key}"))));
        assert!(found.iter().all(|value| *value == found[0]), "{found:?}");
        rounds_seen.insert(found[0].clone());

        let requests = (0..300).map(|round| match round % 3 {
            0 => format!(
                "MSET {}\r\n",
                keys.iter().map(|key| format!("{key} {crash}.{round} ")).collect::<String>()
            ),
            1 => format!(
                "MULTI\r\n{}EXEC\r\n",
                keys.iter().map(|key| format!("APPEND {key} +\r\n")).collect::<String>()
            ),
            _ => format!("DEL {}\r\n", keys.join(" ")),
        });
        let (mut stream, requests) =
            (client.stream().try_clone().unwrap(), requests.collect::<String>());
        thread::spawn(move || stream.write_all(requests.as_bytes()));
        client.receive();
        thread::sleep(Duration::from_micros(random.u64(..20_000)));
    }
    assert!(rounds_seen.len() > 2, "{rounds_seen:?}");
}
