//! An HTTP client whose replies are easy to assert on.

use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};

use serde_json::Value;
use ureq::Agent;
use ureq::http::{HeaderMap, Request};

use super::events::Events;
use super::{PATIENCE, assert_mentions};

#[derive(Clone)]
pub struct Client {
    pub address: SocketAddr,
    agent: Agent,
    headers: Vec<(String, String)>,
}

impl Client {
    pub fn new(address: SocketAddr) -> Self {
        let config = Agent::config_builder()
            .http_status_as_error(false)
            .proxy(None)
            .timeout_global(Some(PATIENCE));
        Client { address, agent: config.build().into(), headers: Vec::new() }
    }

    /// A client that adds a header to every request.
    pub fn with_header(&self, name: &str, value: &str) -> Client {
        let mut client = self.clone();
        client.headers.push((name.to_owned(), value.to_owned()));
        client
    }

    pub fn with_token(&self, token: &str) -> Client {
        self.with_header("Authorization", &format!("Bearer {token}"))
    }

    pub fn get(&self, path: &str) -> Reply {
        self.call("GET", path)
    }

    pub fn put(&self, path: &str, body: impl AsRef<[u8]>) -> Reply {
        self.send("PUT", path, body.as_ref())
    }

    pub fn post(&self, path: &str, body: impl AsRef<[u8]>) -> Reply {
        self.send("POST", path, body.as_ref())
    }

    pub fn delete(&self, path: &str) -> Reply {
        self.call("DELETE", path)
    }

    /// A request without a body.
    pub fn call(&self, method: &str, path: &str) -> Reply {
        self.send(method, path, b"")
    }

    fn send(&self, method: &str, path: &str, body: &[u8]) -> Reply {
        let mut request =
            Request::builder().method(method).uri(format!("http://{}{path}", self.address));
        for (name, value) in &self.headers {
            request = request.header(name, value);
        }
        let response = match method {
            "GET" | "HEAD" | "DELETE" => self.agent.run(request.body(()).unwrap()),
            _ => self.agent.run(request.body(body).unwrap()),
        };
        let (head, body) = response.unwrap().into_parts();
        Reply {
            status: head.status.as_u16(),
            headers: head.headers,
            body: body.into_with_config().read_to_vec().unwrap(),
        }
    }

    pub fn put_cache(&self, name: &str, settings: Value) -> Reply {
        self.put(&format!("/v1/admin/caches/{name}"), settings.to_string())
    }

    pub fn put_plugin(&self, name: &str, module: impl AsRef<[u8]>) -> Reply {
        self.put(&format!("/v1/admin/plugins/{name}"), module)
    }

    pub fn settings(&self, cache: &str) -> Value {
        self.get(&format!("/v1/admin/caches/{cache}")).is(200).json()["settings"].take()
    }

    pub fn stat(&self, cache: &str, name: &str) -> u64 {
        self.get(&format!("/v1/admin/caches/{cache}")).is(200).json()["stats"][name]
            .as_u64()
            .unwrap()
    }

    /// Returns once the server has sent the response's head.
    #[track_caller]
    pub fn subscribe(&self, cache: &str, query: &str) -> Events {
        self.try_subscribe(cache, query).expect("the subscription was refused")
    }

    pub fn try_subscribe(&self, cache: &str, query: &str) -> Option<Events> {
        let url = format!("http://{}/v1/caches/{cache}/events?{query}", self.address);
        let (head, body) = self.agent.get(url).call().unwrap().into_parts();
        (head.status == 200).then(|| {
            assert_eq!(head.headers["content-type"], "text/event-stream");
            Events::new(body.into_reader())
        })
    }

    /// A bare connection on which `opening` has been sent.
    pub fn connect(&self, opening: &str) -> TcpStream {
        let mut stream = TcpStream::connect(self.address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.write_all(opening.as_bytes()).unwrap();
        stream
    }
}

/// Everything that arrives until the server closes the connection.
#[track_caller]
pub fn read_to_close(mut stream: TcpStream) -> String {
    let mut received = Vec::new();
    if let Err(error) = stream.read_to_end(&mut received) {
        assert_eq!(error.kind(), ErrorKind::ConnectionReset, "the server kept the connection open");
    }
    String::from_utf8_lossy(&received).into_owned()
}

pub struct Reply {
    pub status: u16,
    pub body: Vec<u8>,
    headers: HeaderMap,
}

impl Reply {
    #[track_caller]
    pub fn is(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{}", self.text());
        self
    }

    /// Asserts a problem document whose detail mentions each of `parts`.
    #[track_caller]
    pub fn problem(self, status: u16, parts: &[&str]) -> Self {
        let reply = self.is(status);
        assert_eq!(reply.header("content-type"), Some("application/problem+json"));
        assert_eq!(reply.json()["status"], status);
        assert_mentions(reply.json()["detail"].as_str().unwrap(), parts);
        reply
    }

    /// Asserts the entry's lifetime, in whole hours so that a slow machine does not matter.
    #[track_caller]
    pub fn expires_in_hours(self, hours: u64) -> Self {
        assert_eq!(
            self.expires_in_ms().map(|ms| ms.div_ceil(3_600_000)),
            Some(hours),
            "{}",
            self.text()
        );
        self
    }

    pub fn expires_in_ms(&self) -> Option<u64> {
        self.header("wane-expires-in-ms").map(|ms| ms.parse().unwrap())
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(|value| value.to_str().unwrap())
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap()
    }
}
