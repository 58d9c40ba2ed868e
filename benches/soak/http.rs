//! An HTTP client on one connection. It never retries, so no failure is hidden.

use std::io::{BufReader, Read, Write};

use anyhow::{Context, Result, ensure};

use crate::run::{Run, Socket, open, read_line};

pub struct Http(BufReader<Box<dyn Socket>>);

#[derive(Debug)]
pub struct Response {
    pub status: u16,
    headers: Vec<String>,
    pub body: String,
}

impl Http {
    pub fn connect(run: &Run) -> Result<Self> {
        Ok(Http::over(Box::new(open(run.http)?)))
    }

    pub fn over(socket: Box<dyn Socket>) -> Self {
        Http(BufReader::new(socket))
    }

    /// Sends a request such as `GET /healthz`, whose status must be one of `expected`.
    pub fn ask(&mut self, request: &str, body: &str, expected: &[u16]) -> Result<Response> {
        self.ask_with(request, "", body, expected)
    }

    /// Each of `headers` ends its line.
    pub fn ask_with(
        &mut self,
        request: &str,
        headers: &str,
        body: &str,
        expected: &[u16],
    ) -> Result<Response> {
        self.0.get_mut().write_all(encode(request, headers, body).as_bytes())?;
        let mut response = self.head().with_context(|| format!("{request} got no answer"))?;
        let length = response.header("content-length").map_or(Ok(0), str::parse)?;
        (&mut self.0).take(length).read_to_string(&mut response.body)?;
        ensure!(expected.contains(&response.status), "{request} got {response:?}");
        Ok(response)
    }

    /// Leaves with the last byte of a request unsent.
    pub fn abandon(mut self, request: &str, body: &str) -> Result<()> {
        let request = encode(request, "", body);
        Ok(self.0.get_mut().write_all(&request.as_bytes()[..request.len() - 1])?)
    }

    /// Opens an event stream, in HTTP/1.0 so that it is not cut into chunks.
    pub fn subscribe(mut self, cache: &str) -> Result<BufReader<Box<dyn Socket>>> {
        let request = format!(
            "GET /v1/caches/{cache}/events?values=true HTTP/1.0\r\nhost: localhost\r\n\r\n"
        );
        self.0.get_mut().write_all(request.as_bytes())?;
        let response = self.head()?;
        ensure!(response.status == 200, "subscribing got {response:?}");
        Ok(self.0)
    }

    fn head(&mut self) -> Result<Response> {
        let status = read_line(&mut self.0)?.split(' ').nth(1).context("no status")?.parse()?;
        let mut headers = Vec::new();
        loop {
            match read_line(&mut self.0)? {
                end if end.is_empty() => break,
                header => headers.push(header.to_lowercase()),
            }
        }
        Ok(Response { status, headers, body: String::new() })
    }
}

impl Response {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find_map(|header| header.strip_prefix(name)?.strip_prefix(": "))
    }

    pub fn json(&self) -> Result<serde_json::Value> {
        Ok(serde_json::from_str(&self.body)?)
    }
}

fn encode(request: &str, headers: &str, body: &str) -> String {
    format!(
        "{request} HTTP/1.1\r\nhost: localhost\r\n{headers}content-length: {}\r\n\r\n{body}",
        body.len()
    )
}
