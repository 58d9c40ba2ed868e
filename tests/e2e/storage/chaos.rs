//! Every kind of operation on the real server, mixed with kills, failing writes, a full disk and
//! damaged files, against a model. `wane-disk` has the same on a simulated disk, with losses of power.

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;
use rustix::process::Signal;
use serde_json::json;

use super::damage::{harms, replace};
use super::full_disk::SmallDisk;
use super::{Site, files_under, redis};
use crate::resp::client::{Connection, encode};
use crate::support::{Server, assert_mentions, eventually};

const KEYS: u32 = 30;
const STEPS: usize = 2500;

/// A value, and whether it has a deadline, which is far off.
type Model = BTreeMap<String, (String, bool)>;

struct Run {
    random: Rng,
    server: Option<Server>,
    redis: Connection,
    model: Model,
    is_disk_failing: bool,
    /// How often each kind of step has happened.
    counts: BTreeMap<&'static str, u32>,
    disk: SmallDisk,
    site: Site,
}

#[test]
#[ignore = "needs unshare; tests/run installs it"]
fn nothing_acknowledged_is_lost_and_nothing_removed_comes_back() {
    let seeds = std::env::var("WANE_SEEDS").map_or(2, |seeds| seeds.parse().unwrap());
    for seed in 0..seeds {
        println!("seed {seed}");
        let site = Site::new("");
        let (disk, server) = (SmallDisk::under(&site, "24m"), site.start());
        let mut random = Rng::with_seed(seed);
        create(&server, &mut random);
        let (redis, (model, counts)) = (redis(&server), Default::default());
        let mut run = Run {
            random,
            server: Some(server),
            redis,
            model,
            is_disk_failing: false,
            counts,
            disk,
            site,
        };
        for _ in 0..STEPS {
            let kind = run.step();
            *run.counts.entry(kind).or_default() += 1;
        }
        assert_eq!(run.counts.len(), 10, "{:?}", run.counts);
    }
}

fn create(server: &Server, random: &mut Rng) {
    let (sync, max_entries) = (["always", "every-second"][random.usize(..2)], random.u32(1..KEYS));
    let settings =
        json!({ "storage": "persistent", "db": 1, "sync": sync, "max_entries": max_entries });
    server.put_cache("c", settings).is(201);
}

impl Run {
    fn server(&self) -> &Server {
        self.server.as_ref().unwrap()
    }

    fn step(&mut self) -> &'static str {
        match self.random.u32(..1000) {
            0..900 => return self.operate(),
            900..930 => self.mend_disk(),
            930..945 => {
                self.is_disk_failing = true;
                let (is_full, limit) = (self.random.bool(), self.random.u64(1000..200_000));
                if is_full {
                    self.disk.fill()
                } else {
                    self.server().limit_file_size(limit)
                }
                return "failing disk";
            }
            945..960 => {
                let signal = [Signal::KILL, Signal::TERM][self.random.usize(..2)];
                self.restart(signal, None);
                // Sometimes with no write between.
                if self.random.bool() {
                    self.restart(Signal::KILL, None);
                }
                return "restart";
            }
            960..975 => {
                let (words, after) = self.command();
                self.redis.send(encode(&words));
                std::thread::sleep(Duration::from_micros(self.random.u64(..400)));
                self.restart(Signal::KILL, Some(after));
                return "kill in mid-command";
            }
            975..982 => {
                self.redis.check("FLUSHDB", "OK");
                self.model.clear();
                return "clear";
            }
            982..989 => {
                self.server().limit_file_size(u64::MAX);
                self.server().delete("/v1/admin/caches/c").is(204);
                self.mend_disk();
                create(self.server.as_ref().unwrap(), &mut self.random);
                self.model.clear();
                return "delete and create";
            }
            _ => return self.damage(),
        }
        "mended disk"
    }

    fn mend_disk(&mut self) {
        self.disk.free();
        self.server().limit_file_size(u64::MAX);
        self.is_disk_failing = false;
    }

    /// A command that is atomic across a crash, and the model after it.
    fn command(&mut self) -> (Vec<String>, Model) {
        let (random, mut after) = (&mut self.random, self.model.clone());
        let key = format!("k{}", random.u32(..KEYS));
        let value = format!("{:016x}", random.u64(..)).repeat(1 << random.usize(..13));
        let words = match random.u8(..10) {
            0..4 => vec!["SET", &key, &value],
            4 => vec!["SETEX", &key, "9999", &value],
            5 => vec!["APPEND", &key, &value[..16]],
            6 => vec!["EXPIRE", &key, "9999"],
            7 => vec!["PERSIST", &key],
            _ => vec!["DEL", &key],
        };
        match words[0] {
            "SET" | "SETEX" => _ = after.insert(key.clone(), (value.clone(), words[0] == "SETEX")),
            "APPEND" => after.entry(key.clone()).or_default().0.push_str(words[2]),
            "DEL" => _ = after.remove(&key),
            command => after.get_mut(&key).into_iter().for_each(|it| it.1 = command == "EXPIRE"),
        }
        (words.into_iter().map(str::to_owned).collect(), after)
    }

    fn operate(&mut self) -> &'static str {
        if self.random.u8(..10) == 0 {
            return self.expire();
        }
        let (words, after) = self.command();
        let reply = self.redis.call(&words).to_string();
        if reply.starts_with('-') {
            assert!(self.is_disk_failing, "{reply}");
            assert_mentions(&reply, &["no more writes"]);
        } else {
            self.model = after;
        }
        assert_eq!(self.read(&words[1]).as_ref(), self.model.get(&words[1]), "after {}", words[0]);
        if reply.starts_with('-') { "refused write" } else { "write" }
    }

    fn expire(&mut self) -> &'static str {
        let key = format!("k{}", self.random.u32(..KEYS));
        if !self.redis.ask(&format!("PEXPIRE {key} 2")).starts_with('-') {
            self.model.remove(&key);
            let (redis, left) = (&mut self.redis, self.model.len().to_string());
            eventually("it expires", || redis.ask("DBSIZE") == left);
        }
        "expiry"
    }

    fn read(&mut self, key: &str) -> Option<(String, bool)> {
        let value = Some(self.redis.call(&["GET", key]).to_string()).filter(|value| value != "nil");
        value.map(|value| (value, self.redis.ask(&format!("TTL {key}")) != "-1"))
    }

    fn stop(&mut self, signal: Signal) {
        let mut server = self.server.take().unwrap();
        server.signal(signal);
        let status = server.wait();
        assert!(signal == Signal::KILL || self.is_disk_failing || status.success(), "{status}");
    }

    /// `after` is the model if the command that was under way has been carried out.
    fn restart(&mut self, signal: Signal, after: Option<Model>) {
        self.stop(signal);
        self.check(self.site.start(), after);
    }

    fn check(&mut self, server: Server, after: Option<Model>) {
        (self.redis, self.server) = (redis(&server), Some(server));
        let keys =
            Vec::from_iter(self.redis.call(&["KEYS", "*"]).items().iter().map(ToString::to_string));
        let found =
            Model::from_iter(keys.into_iter().map(|key| (key.clone(), self.read(&key).unwrap())));
        assert!(found == self.model || Some(&found) == after.as_ref(), "{:?}", found.keys());
        self.redis.check("DBSIZE", &found.len().to_string());
        self.model = found;
    }

    fn damage(&mut self) -> &'static str {
        self.mend_disk();
        self.stop(Signal::TERM);
        let files = files_under(&self.site.data("caches/c"));
        let (path, sound) = self.random.choice(&files).unwrap();
        replace(path, self.random.choice(harms(sound)).unwrap().as_deref());
        let damaged = files_under(&self.site.data(""));
        let server = Server::try_run(&mut self.site.serve()).unwrap_or_else(|message| {
            assert_mentions(&message, &[path.file_name().unwrap().to_str().unwrap()]);
            assert!(files_under(&self.site.data("")) == damaged, "a refused start changed a file");
            replace(path, Some(sound));
            self.site.start()
        });
        self.check(server, None);
        "damage"
    }
}
