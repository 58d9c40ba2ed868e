//! The text formats of `/metrics`.

use std::fmt;

use hyper::header::{HeaderMap, HeaderValue};
use prometheus_client::encoding::{prometheus_text, text};
use prometheus_client::registry::Registry;

use super::accept;

#[derive(Clone, Copy)]
pub enum Format {
    OpenMetrics,
    Prometheus,
    /// For a client that names neither, and may feed either parser. The two disagree on a counter's
    /// `TYPE` line, so this is OpenMetrics without those.
    Either,
}

impl Format {
    pub fn wanted(headers: &HeaderMap) -> Self {
        match ["application/openmetrics-text", "text/plain"].map(|it| accept::quality(headers, it))
        {
            [None, None] => Format::Either,
            [Some(open), plain] if open > 0.0 && Some(open) >= plain => Format::OpenMetrics,
            [None, Some(0.0)] => Format::OpenMetrics,
            _ => Format::Prometheus,
        }
    }

    pub fn content_type(self) -> HeaderValue {
        HeaderValue::from_static(match self {
            Format::Prometheus => "text/plain; version=0.0.4; charset=utf-8",
            _ => "application/openmetrics-text; version=1.0.0; charset=utf-8",
        })
    }

    pub fn encode(self, registry: &Registry) -> Result<String, fmt::Error> {
        let mut page = String::new();
        match self {
            Format::OpenMetrics => text::encode(&mut page, registry)?,
            Format::Prometheus => prometheus_text::encode(&mut page, registry)?,
            Format::Either => {
                let typed = Format::Prometheus.encode(registry)?;
                let is_type =
                    |line: &str| line.starts_with("# TYPE") && line.ends_with(" counter\n");
                page.extend(typed.split_inclusive('\n').filter(|line| !is_type(line)));
                text::encode_eof(&mut page)?;
            }
        }
        Ok(page)
    }
}
