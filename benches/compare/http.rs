//! The server's GET, beside a hyper handler that returns the same response and does nothing else.

use std::convert::Infallible;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use http_body_util::Full;
use hyper::Response;
use hyper::header::{HeaderMap, HeaderName};
use hyper_util::rt::TokioIo;
use wane_benches::keys::{VALUE_LEN, zipf};
use wane_benches::processes::{Server, this_program, wane_serve};

use crate::report::Report;
use crate::timing::{best_of, time};

pub const BARE_SERVER: &str = "bare-http";
const RESPONSE: &str = "WANE_BENCH_RESPONSE";

const KEYS: u32 = 10_000;
const CONNECTIONS: usize = 64;
const REQUESTS: usize = 100 * CONNECTIONS;
const ROUNDS: usize = 25;
const PATIENCE: Duration = Duration::from_secs(30);

pub fn run(report: &mut Report) -> Result<()> {
    let wane = Server::start(&mut wane_serve()?, "http://")?;
    let mut wane_client = Client::connect(wane.address)?;
    for id in 0..KEYS {
        let put = request(
            "PUT",
            id,
            &format!("Content-Length: {VALUE_LEN}\r\n\r\n{}", "v".repeat(VALUE_LEN)),
        );
        ensure!(
            wane_client.exchange(&put)?.starts_with("HTTP/1.1 201"),
            "the server refused a PUT"
        );
    }
    let gets: Vec<String> =
        zipf(KEYS, 0.99, REQUESTS, 1).into_iter().map(|id| request("GET", id, "\r\n")).collect();
    let response = wane_client.exchange(&gets[0])?;
    let bare = Server::start(this_program(BARE_SERVER)?.env(RESPONSE, &response), "http://")?;
    let mut bare_client = Client::connect(bare.address)?;
    ensure!(
        bare_client.exchange(&gets[0])?.len() == response.len(),
        "the two responses differ in length"
    );

    let load = |client: &mut Client| time(|| client.load(&gets, response.len()).unwrap());
    let [wane_rate, bare_rate] =
        best_of(ROUNDS, [&mut |_| load(&mut wane_client), &mut |_| load(&mut bare_client)])
            .map(|seconds| REQUESTS as f64 / seconds / 1e3);
    report.add(
        format!("HTTP GET, {CONNECTIONS} connections"),
        "k/s",
        wane_rate,
        &[("bare hyper", bare_rate)],
    );
    Ok(())
}

fn request(method: &str, id: u32, rest: &str) -> String {
    format!(
        "{method} /v1/caches/default/entries/user:{id:015} HTTP/1.1\r\nHost: localhost\r\n{rest}"
    )
}

struct Client(Vec<TcpStream>);

impl Client {
    fn connect(address: SocketAddr) -> Result<Self> {
        let connect = |_| {
            let stream = TcpStream::connect(address)?;
            stream.set_nodelay(true)?;
            stream.set_read_timeout(Some(PATIENCE))?;
            Ok(stream)
        };
        (0..CONNECTIONS).map(connect).collect::<Result<_>>().map(Client)
    }

    /// A short response is written in one piece, and so on loopback is read in one.
    fn exchange(&mut self, request: &str) -> Result<String> {
        let mut buffer = [0; 4096];
        self.0[0].write_all(request.as_bytes())?;
        let len = self.0[0].read(&mut buffer)?;
        Ok(String::from_utf8(buffer[..len].to_vec())?)
    }

    /// Keeps one request under way on each connection. It spins instead of sleeping: in a virtual
    /// machine, waking the client costs a server more than the request does.
    fn load(&mut self, requests: &[String], response_len: usize) -> Result<()> {
        let (mut response, give_up) = (vec![0; response_len], Instant::now() + PATIENCE);
        self.0.iter().try_for_each(|stream| stream.set_nonblocking(true))?;
        for turn in 0..requests.len() + CONNECTIONS {
            let stream = &mut self.0[turn % CONNECTIONS];
            if turn >= CONNECTIONS {
                while stream.read_exact(&mut response).is_err() {
                    ensure!(Instant::now() < give_up, "the server stopped answering");
                    std::thread::yield_now();
                }
                ensure!(
                    response.starts_with(b"HTTP/1.1 200") && response.ends_with(b"vvv"),
                    "an unexpected response"
                );
            }
            if let Some(request) = requests.get(turn) {
                stream.write_all(request.as_bytes())?;
            }
        }
        Ok(())
    }
}

/// The child's side.
#[tokio::main]
pub async fn serve_bare() -> Result<()> {
    let response: &'static str = std::env::var(RESPONSE)?.leak();
    let (head, body) = response.split_once("\r\n\r\n").context("the response has no body")?;
    let mut headers = HeaderMap::new();
    for (name, value) in head.lines().filter_map(|line| line.split_once(": ")) {
        // hyper adds these two itself.
        if !["date", "content-length"].contains(&&*name.to_ascii_lowercase()) {
            headers.insert(
                HeaderName::try_from(name)?,
                hyper::header::HeaderValue::from_static(value),
            );
        }
    }
    let headers: &'static HeaderMap = Box::leak(Box::new(headers));
    let service = hyper::service::service_fn(move |_| async move {
        let mut response = Response::new(Full::new(Bytes::from_static(body.as_bytes())));
        response.headers_mut().clone_from(headers);
        Ok::<_, Infallible>(response)
    });
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    eprintln!("listening on http://{}", listener.local_addr()?);
    loop {
        let (stream, _) = listener.accept().await?;
        stream.set_nodelay(true)?;
        tokio::spawn(
            hyper::server::conn::http1::Builder::new()
                .serve_connection(TokioIo::new(stream), service),
        );
    }
}
