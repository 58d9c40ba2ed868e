//! The same requests go to Wane and to a real Redis 7.0, and the replies must match.

mod commands;
mod compare;

use std::collections::BTreeSet;
use std::net::Shutdown;
use std::time::Instant;

use fastrand::Rng;

use self::commands::{Commands, Words, inline, innermost};
use self::compare::{agree, blank};
use super::client::{Connection, Frame, encode};
use super::{connect, start, start_on_disk};
use crate::support::Redis;
use crate::support::Server;

struct Servers(Server, Redis);

impl Servers {
    fn start() -> Self {
        Servers::with(start(""))
    }

    fn with(wane: Server) -> Self {
        // A hash with a longer value would have no order.
        Servers(wane, Redis::start("--notify-keyspace-events AKE --hash-max-listpack-value 10000"))
    }

    fn open(&self) -> [Connection; 2] {
        [connect(&self.0), Connection::open(self.1.address)]
    }

    fn connect(&self, version: u64) -> Twin {
        let mut twin = Twin { sides: self.open(), queued: Vec::new(), opened: Instant::now() };
        twin.run(&format!("HELLO {version}"));
        twin
    }
}

/// A connection to each server, Wane's first.
struct Twin {
    sides: [Connection; 2],
    queued: Vec<Words>,
    opened: Instant,
}

impl Twin {
    fn exchange(&mut self, request: &[u8]) -> [Frame; 2] {
        self.sides.iter_mut().for_each(|side| side.send(request));
        self.sides.each_mut().map(Connection::receive)
    }

    fn run(&mut self, command: &str) {
        let words = command.split(' ').map(Vec::from).collect();
        self.compare(&words, false).unwrap();
    }

    fn compare(&mut self, command: &Words, is_inline: bool) -> Result<(), String> {
        let request = if is_inline { (inline(command) + "\r\n").into() } else { encode(command) };
        let [mut ours, mut theirs] = self.exchange(&request);
        let (age, name) = (self.opened.elapsed(), command[0].to_ascii_lowercase());
        let complaint = format!("{}\n  Wane:  {ours:?}\n  Redis: {theirs:?}", inline(command));
        let are_alike = match (&name[..], &mut ours, &mut theirs) {
            (b"exec", Frame::List('*', ours), Frame::List('*', theirs)) => {
                ours.len() == theirs.len()
                    && self.queued.iter().zip(ours).zip(theirs).all(|((command, ours), theirs)| {
                        // Wane's statistics are from just before the transaction.
                        if command[0].eq_ignore_ascii_case(b"info") {
                            blank(ours);
                            blank(theirs);
                        }
                        agree(command, ours, theirs, age)
                    })
            }
            _ => agree(command, &ours, &theirs, age),
        };
        match (&name[..], &*theirs.to_string()) {
            (b"multi", "OK") => self.queued.clear(),
            (_, "QUEUED") => self.queued.push(command.clone()),
            _ => {}
        }
        if are_alike { Ok(()) } else { Err(complaint) }
    }
}

/// Runs a sequence over two connections, and `after_each` command, until something differs.
fn run_sequence(
    servers: &Servers,
    seed: u64,
    mut commands: Commands,
    mut after_each: impl FnMut() -> Result<(), String>,
) -> Result<(), String> {
    let (mut rng, mut history) = (Rng::with_seed(!seed), Vec::new());
    let mut twins = [0, 1].map(|_| servers.connect(2 + seed % 2));
    twins[0].run("FLUSHALL");
    (0..300).try_for_each(|_| {
        let (command, which) = (commands.next(), usize::from(rng.u8(..4) == 0));
        history.push(format!("{which}> {}", inline(&command)));
        let mut outcome = twins[which].compare(&command, rng.u8(..8) == 0);
        if innermost(&command).get(1).is_some_and(|key| key == b"past") {
            // Redis counts an expired key until something looks at it.
            outcome =
                outcome.and_then(|()| twins[which].compare(&commands.expand("TYPE past"), false));
        }
        outcome.and_then(|()| after_each()).map_err(|complaint| {
            let recent = history[history.len().saturating_sub(10)..].join("\n");
            format!("seed {seed}, after\n{recent}\ndiffers: {complaint}")
        })
    })
}

#[track_caller]
fn assert_none(differences: impl Iterator<Item = Result<(), String>>) {
    let differences = Vec::from_iter(differences.filter_map(Result::err).take(10));
    assert!(differences.is_empty(), "{}", differences.join("\n\n"));
}

#[test]
#[ignore = "needs redis-server; tests/run installs it"]
fn random_commands_get_the_replies_of_redis() {
    let servers = Servers::start();
    assert_none((0..100).map(|seed| {
        servers.connect(2).run("CONFIG SET notify-keyspace-events AKE");
        run_sequence(&servers, seed, Commands::new(seed), || Ok(()))
    }));
}

#[test]
#[ignore = "needs redis-server; tests/run installs it"]
fn random_commands_get_the_replies_of_redis_from_a_disk() {
    let directory = tempfile::tempdir().unwrap();
    // So few fit in memory that most are read back.
    let servers = Servers::with(start_on_disk(directory.path(), "caches.default.max_entries = 2"));
    assert_none((100..140).map(|seed| {
        // With a disk, a flush counts as a change of every watched key.
        let commands = Commands::with_stable_notifications(seed).without("WATCH");
        run_sequence(&servers, seed, commands, || Ok(()))
    }));
}

#[test]
#[ignore = "needs redis-server; tests/run installs it"]
fn random_commands_send_the_notifications_of_redis() {
    let (servers, mut heard) = (Servers::start(), BTreeSet::new());
    let classes = ["AKE", "AKEn", "Egh", "K$s", "A"].iter().cycle();
    assert_none((1000..1060).zip(classes).map(|(seed, classes)| {
        let mut listener = servers.connect(2 + seed % 2);
        listener.run(&format!("CONFIG SET notify-keyspace-events {classes}"));
        listener.run("SUBSCRIBE __keyevent@0__:expired");
        listener.run("SUBSCRIBE __keyspace@1__:a");
        listener.run("PSUBSCRIBE __key*__:*");
        run_sequence(&servers, seed, Commands::with_stable_notifications(seed), || {
            let [ours, theirs] = listener.sides.each_mut().map(|side| {
                // Only the events of one database have an order, and Redis announces a renamed
                // key's `new` early.
                let mut messages = side.drain();
                messages.sort_by_key(|message| {
                    ["@1__:", "@15__:", "new"].map(|part| message.to_string().contains(part))
                });
                messages
            });
            let channels = ours.iter().filter_map(|message| message.items().get(2));
            heard.extend(channels.filter_map(|channel| {
                channel.to_string().strip_prefix("__keyevent@0__:").map(String::from)
            }));
            (ours == theirs)
                .then_some(())
                .ok_or(format!("\n  Wane:  {ours:?}\n  Redis: {theirs:?}"))
        })
    }));
    assert_eq!(
        Vec::from_iter(heard).join(" "),
        "append copy_to del expire hdel hincrby hincrbyfloat hset incrby incrbyfloat new persist \
         rename_from rename_to sadd sdiffstore set setrange sinterstore spop srem sunionstore"
    );
}

#[test]
#[ignore = "needs redis-server; tests/run installs it"]
fn subscribers_get_the_replies_of_redis() {
    let forms = "SUBSCRIBE <channel>*|PSUBSCRIBE <channel>*|UNSUBSCRIBE <channel>*|\
        PUNSUBSCRIBE <channel>*|UNSUBSCRIBE|PUNSUBSCRIBE|PING <value>*|GET a|GET|<unknown>|\
        CLIENT GETNAME|EXEC|SELECT 1|RESET";
    let (servers, forms) = (Servers::start(), Vec::from_iter(forms.split('|')));
    for seed in 0..60 {
        let (mut commands, mut rng) = (Commands::new(seed), Rng::with_seed(!seed));
        let mut twin = servers.connect(2 + seed % 2);
        for _ in 0..30 {
            let command = commands.expand(rng.choice(&forms).unwrap());
            let [ours, theirs] = twin.sides.each_mut().map(|side| {
                side.send(encode(&command));
                let (mut replies, mut names) = (side.drain(), BTreeSet::new());
                // Leaving everything goes in any order.
                for reply in replies.iter_mut().filter(|_| command.len() == 1) {
                    if let Frame::List(_, parts) = reply {
                        names.insert(parts.remove(1));
                    }
                }
                (replies, names)
            });
            assert_eq!(ours, theirs, "seed {seed}: {}", inline(&command));
        }
    }
}

#[test]
#[ignore = "needs redis-server; tests/run installs it"]
fn published_messages_arrive_as_from_redis() {
    let listening =
        "SUBSCRIBE <channel>*|PSUBSCRIBE <channel>*|UNSUBSCRIBE a b|PUNSUBSCRIBE * c|RESET";
    let publishing = "PUBLISH <channel> <value>|PUBLISH <channel> <value>|PUBLISH a|\
        PUBSUB CHANNELS <channel>*|PUBSUB NUMSUB <channel>*|PUBSUB NUMPAT <channel>?|PUBSUB <unknown>?";
    let [listening, publishing] = [listening, publishing].map(|it| Vec::from_iter(it.split('|')));
    let (servers, mut messages) = (Servers::start(), 0);
    for seed in 0..20 {
        let (mut commands, mut rng) = (Commands::new(seed), Rng::with_seed(!seed));
        let [mut publisher, mut listeners @ ..] =
            [0, 0, 1].map(|n| servers.connect(2 + (seed + n) % 2));
        for _ in 0..30 {
            let command = commands.expand(rng.choice(&listening).unwrap());
            let [ours, theirs] = listeners[rng.usize(..2)].sides.each_mut().map(|side| {
                side.send(encode(&command));
                side.drain()
            });
            assert_eq!(ours, theirs, "seed {seed}: {}", inline(&command));
            let command = commands.expand(rng.choice(&publishing).unwrap());
            publisher.compare(&command, false).unwrap();
            for listener in &mut listeners {
                let [mut ours, mut theirs] = listener.sides.each_mut().map(Connection::drain);
                // Patterns match in any order.
                [&mut ours, &mut theirs].into_iter().for_each(|heard| heard.sort());
                assert_eq!(ours, theirs, "seed {seed}: {}", inline(&command));
                messages += ours.len();
            }
        }
        listeners.iter_mut().for_each(|listener| listener.run("RESET"));
    }
    assert!(messages > 50, "{messages}");
}

#[test]
#[ignore = "needs redis-server; tests/run installs it"]
fn malformed_input_gets_the_errors_of_redis() {
    let pieces = Vec::from_iter(
        "*|*1\r\n|*2\r\n$4\r\necho\r\n|*0\r\n|*-1\r\n|*01\r\n|*x\r\n|*3000000000\r\n|$|$1\r\na\r\n|\
         $0\r\n\r\n|$-1\r\n|$+1\r\n|$600000000\r\n|:1\r\n|\r\n|\n|echo |echo |ping|quit\r\n| |\t|\x0b|\
         \x0c|\"|'|\\|\\x4|\\n|1|a|é"
            .split('|'),
    );
    let (servers, mut rng) = (Servers::start(), Rng::with_seed(1));
    let random = (0..1500).map(|_| {
        (0..rng.usize(1..7)).map(|_| *rng.choice(&pieces).unwrap()).collect::<String>() + "\r\n"
    });
    assert_none(random.chain(["a".repeat((64 << 10) + 1)]).map(|input| {
        let [ours, theirs] = servers.open().map(|mut side| {
            side.send(&input);
            // The server may have closed already.
            _ = side.stream().shutdown(Shutdown::Write);
            side.read_to_close()
        });
        (ours == theirs)
            .then_some(())
            .ok_or(format!("{input:?}\n  Wane:  {ours:?}\n  Redis: {theirs:?}"))
    }));
}
