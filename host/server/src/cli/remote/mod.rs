//! The commands that talk to a running server, through its HTTP API.

pub mod cache;
mod changes;
mod client;
pub mod entry;
pub mod events;
pub mod explain;
mod flags;
mod freshness;
pub mod plugin;
pub mod purge;
pub mod rollout;
mod words;

use anyhow::Result;
use clap::Args;
use serde_json::Value;
use ureq::http::Method;

use self::client::{Client, Reply};
use super::cache_name::CacheOrDefault;
use super::output;
use crate::auth::Role;
use crate::name::Name;

const DEFAULT_URL: &str = "http://127.0.0.1:7070";

// The flags that all these commands have.
#[derive(Args)]
pub struct Remote {
    /// The server's address. Tokens come from WANE_ADMIN_TOKEN and WANE_DATA_TOKEN
    #[arg(long, value_name = "URL", env = "WANE_URL", hide_env_values = true)]
    #[arg(default_value = DEFAULT_URL, display_order = 100)]
    server: String,
    /// Print JSON
    #[arg(long, display_order = 101)]
    json: bool,
}

#[derive(Args)]
pub struct Target {
    #[command(flatten)]
    cache: CacheOrDefault,
    #[command(flatten)]
    remote: Remote,
}

impl Target {
    fn describe(&self) -> Result<Value> {
        self.remote.cache(&self.cache.name())
    }

    /// Calls one of the cache's admin routes.
    fn call(&self, method: Method, route: &str, body: Option<&str>) -> Result<Value> {
        let path = format!("caches/{}/{route}", self.cache.name());
        self.remote.admin(method, &path, body.map(str::as_bytes))?.json()
    }
}

impl Remote {
    fn client(&self, role: Role) -> Result<Client> {
        let url = self.server.trim();
        Client::new(if url.is_empty() { DEFAULT_URL } else { url }, role)
    }

    /// Calls a route under `/v1/admin`.
    fn admin(&self, method: Method, path: &str, body: Option<&[u8]>) -> Result<Reply> {
        self.client(Role::Admin)?.call(method, &format!("/v1/admin/{path}"), body)?.accepted()
    }

    fn cache(&self, name: &Name) -> Result<Value> {
        self.admin(Method::GET, &format!("caches/{name}"), None)?.json()
    }

    /// Prints a cache's new description; in words, with how its settings differ from those `before`.
    fn print_change(
        &self,
        before: &Value,
        after: &Value,
        in_words: impl FnOnce(&Value) -> Result<()>,
    ) -> Result<()> {
        let mut before = before.clone();
        mask_passwords(&mut before);
        self.print(after, |after| {
            in_words(after)?;
            changes::print(&before["settings"], &after["settings"])
        })
    }

    fn print(&self, json: &Value, in_words: impl FnOnce(&Value) -> Result<()>) -> Result<()> {
        let mut json = json.clone();
        mask_passwords(&mut json);
        if self.json { output::json(&json) } else { in_words(&json) }
    }
}

fn mask_passwords(json: &mut Value) {
    if let Some(Value::String(url)) = json.pointer_mut("/settings/origin/url") {
        *url = crate::origin::mask_password(url);
    }
    match json {
        Value::Array(items) => items.iter_mut().for_each(mask_passwords),
        Value::Object(fields) => fields.values_mut().for_each(mask_passwords),
        _ => {}
    }
}
