//! A real Redis whose scripts read a manual clock, through a proxy that rewrites their call of `TIME`.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{SystemTime, UNIX_EPOCH};

use wane::{Clock, Cluster, ManualClock};

pub struct Redis {
    process: Child,
    url: String,
    clock: Arc<Mutex<ManualClock>>,
}

impl Redis {
    /// `WANE_TEST_REDIS` names another program, such as Valkey's.
    pub fn start() -> Self {
        let (process, port) = (0..5).find_map(|_| try_start()).expect("redis-server starts");
        let (proxy, clock) =
            (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::<Mutex<ManualClock>>::default());
        let redis = Redis {
            process,
            url: format!("redis://{}", proxy.local_addr().unwrap()),
            clock: Arc::clone(&clock),
        };
        // Redis removes keys by its real clock, so the scripts' must not be behind that.
        let start = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_millis() + 86_400_000;
        thread::spawn(move || -> io::Result<()> {
            loop {
                let (client, server) =
                    (proxy.accept()?.0, TcpStream::connect(("127.0.0.1", port))?);
                client.set_nodelay(true).and(server.set_nodelay(true))?;
                let (mut replies, mut to_client, clock) =
                    (server.try_clone()?, client.try_clone()?, clock.lock().unwrap().clone());
                thread::spawn(move || {
                    (io::copy(&mut replies, &mut to_client), to_client.shutdown(Shutdown::Both))
                });
                thread::spawn(move || {
                    (
                        forward(&client, &server, || start + clock.elapsed().as_millis()),
                        server.shutdown(Shutdown::Both),
                    )
                });
            }
        });
        redis
    }

    /// A node's connection to a cluster of this name. It and all later ones go by `clock`.
    pub fn cluster(&self, name: &str, clock: &ManualClock) -> Cluster {
        *self.clock.lock().unwrap() = clock.clone();
        Cluster::builder([&self.url]).namespace(name).partitions(2).build().unwrap()
    }
}

impl Drop for Redis {
    fn drop(&mut self) {
        _ = (self.process.kill(), self.process.wait());
    }
}

/// Another test may take the port that was free.
fn try_start() -> Option<(Child, u16)> {
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let mut command =
        Command::new(std::env::var_os("WANE_TEST_REDIS").unwrap_or("redis-server".into()));
    command
        .args(["--bind", "127.0.0.1", "--port", &port.to_string(), "--save", ""])
        .stdout(Stdio::piped());
    let mut process = command.spawn().expect("redis-server is installed");
    let mut log = BufReader::new(process.stdout.as_mut().unwrap()).lines().map_while(Result::ok);
    if !log.any(|line| line.contains("Ready to accept")) {
        process.wait().unwrap();
        return None;
    }
    Some((process, port))
}

/// Gives each script the time in milliseconds, as a last argument.
fn forward(client: &TcpStream, mut server: &TcpStream, now: impl Fn() -> u128) -> Option<()> {
    let mut requests = BufReader::new(client);
    loop {
        let mut words = Vec::new();
        for _ in 0..read_length(&mut requests)? {
            let mut word = vec![0; read_length(&mut requests)?];
            requests.read_exact(&mut word).and_then(|()| requests.read_exact(&mut [0; 2])).ok()?;
            words.push(word);
        }
        if words[0] == b"EVAL" {
            let script = str::from_utf8(&words[1]).unwrap();
            words[1] = script.replace("redis.call('TIME')", "{ 0, ARGV[#ARGV] * 1000 }").into();
            words.push(now().to_string().into());
        }
        let mut request = format!("*{}\r\n", words.len()).into_bytes();
        for word in words {
            request.extend([format!("${}\r\n", word.len()).as_bytes(), &word, b"\r\n"].concat());
        }
        server.write_all(&request).ok()?;
    }
}

fn read_length(requests: &mut impl BufRead) -> Option<usize> {
    requests.lines().next()?.ok()?[1..].parse().ok()
}
