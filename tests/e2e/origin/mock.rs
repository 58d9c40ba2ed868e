//! An origin on loopback that records its requests and answers as it is told.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Condvar, Mutex};
use std::thread;

use serde_json::{Value, json};

use crate::support::PATIENCE;

#[derive(Clone)]
pub struct Request {
    /// The method and the target.
    pub line: String,
    pub headers: Vec<String>,
    pub body: String,
}

type BodyFor = Box<dyn Fn(&Request) -> String + Send>;

#[derive(Default)]
struct State {
    requests: Vec<Request>,
    response: Vec<u8>,
    /// In place of `response`.
    body_for: Option<BodyFor>,
    /// The connection ends with a reset.
    resets: bool,
    is_held: bool,
}

pub struct Mock {
    pub address: SocketAddr,
    shared: Arc<(Mutex<State>, Condvar)>,
}

impl Mock {
    /// Answers 200 with `body`, until it is told otherwise.
    pub fn serving(body: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let mock = Mock { address: listener.local_addr().unwrap(), shared: Arc::default() };
        mock.answer(200, body);
        let shared = Arc::clone(&mock.shared);
        thread::spawn(move || {
            for stream in listener.incoming().map_while(Result::ok) {
                let shared = Arc::clone(&shared);
                thread::spawn(move || serve(&stream, &shared.0, &shared.1));
            }
        });
        mock
    }

    pub fn url(&self) -> String {
        format!("http://{}/items/{{key}}", self.address)
    }

    /// The settings of a cache in front of this origin, with `more` beside them.
    pub fn settings(&self, mut more: Value) -> Value {
        more["origin"]["url"] = json!(self.url());
        more
    }

    pub fn answer(&self, status: u16, body: &str) {
        self.answer_with(status, "", body);
    }

    /// Each of `headers` ends with CRLF.
    pub fn answer_with(&self, status: u16, headers: &str, body: &str) {
        self.answer_raw(&response(status, headers, body));
    }

    /// From now on, answers 200 with what `body_for` gives.
    pub fn answer_by(&self, body_for: impl Fn(&Request) -> String + Send + 'static) {
        self.shared.0.lock().unwrap().body_for = Some(Box::new(body_for));
    }

    pub fn answer_raw(&self, response: &(impl AsRef<[u8]> + ?Sized)) {
        self.shared.0.lock().unwrap().response = response.as_ref().to_vec();
    }

    pub fn end_with_resets(&self) {
        self.shared.0.lock().unwrap().resets = true;
    }

    /// Keeps requests waiting until [`Mock::release`].
    pub fn hold(&self) {
        self.shared.0.lock().unwrap().is_held = true;
    }

    pub fn release(&self) {
        self.shared.0.lock().unwrap().is_held = false;
        self.shared.1.notify_all();
    }

    pub fn requests(&self) -> Vec<Request> {
        self.shared.0.lock().unwrap().requests.clone()
    }

    pub fn count(&self) -> usize {
        self.shared.0.lock().unwrap().requests.len()
    }

    pub fn lines(&self) -> Vec<String> {
        self.requests().into_iter().map(|request| request.line).collect()
    }
}

fn response(status: u16, headers: &str, body: &str) -> String {
    let length = body.len();
    format!(
        "HTTP/1.1 {status} Mock\r\n{headers}Connection: close\r\nContent-Length: {length}\r\n\r\n{body}"
    )
}

fn serve(mut stream: &TcpStream, state: &Mutex<State>, released: &Condvar) {
    let mut reader = BufReader::new(stream);
    let lines = reader.by_ref().lines().map_while(Result::ok);
    let mut headers: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    let line = headers.remove(0).replace(" HTTP/1.1", "");
    let length = headers.iter().find_map(|header| header.strip_prefix("content-length: "));
    let mut body = String::new();
    reader.take(length.map_or(0, |text| text.parse().unwrap())).read_to_string(&mut body).unwrap();

    let mut state = state.lock().unwrap();
    let request = Request { line, headers, body };
    let own = state.body_for.as_ref().map(|body_for| response(200, "", &body_for(&request)));
    state.requests.push(request);
    let (state, _) = released.wait_timeout_while(state, PATIENCE, |state| state.is_held).unwrap();
    // The server may have given up.
    _ = stream.write_all(own.as_ref().map_or(&state.response, |own| own.as_bytes()));
    if state.resets {
        rustix::net::sockopt::set_socket_linger(stream, Some(std::time::Duration::ZERO)).unwrap();
    }
}
