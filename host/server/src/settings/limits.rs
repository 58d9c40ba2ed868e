//! `[server.limits]`: what one client, one plugin or all of the caches may use.

use std::num::{NonZeroU32, NonZeroU64};
use std::time::Duration;

use serde::{Deserialize, Deserializer, de};
use wane::PluginLimits;

use super::scalar::{number, optional_number};
use super::{Lifetime, Size};
use crate::machine::Memory;

/// Enough to compile any built-in plugin.
const LEAST_COMPILE_MEMORY: Size = Size::mib(192);
/// Some seconds of work. Only fuel ends a call, and until then its thread answers no one, not even a signal.
const MOST_FUEL: u64 = 10_000_000_000;

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    pub max_total_memory: Option<Size>,
    pub max_key_size: Size,
    pub max_value_size: Size,
    pub max_settings_size: Size,
    #[serde(deserialize_with = "number")]
    pub max_connections: NonZeroU32,
    #[serde(deserialize_with = "optional_timeout")]
    client_timeout: Option<Duration>,
    #[serde(deserialize_with = "number")]
    pub max_subscribers: u32,
    pub max_event_queue: Size,
    pub max_resp_buffer: Size,
    #[serde(deserialize_with = "timeout")]
    pub event_keep_alive: Duration,
    #[serde(deserialize_with = "number")]
    pub max_caches: usize,
    #[serde(deserialize_with = "number")]
    pub max_plugins: usize,
    #[serde(deserialize_with = "timeout")]
    pub max_compile_time: Duration,
    pub max_compile_memory: Size,
    #[serde(deserialize_with = "timeout")]
    pub max_script_time: Duration,
    pub max_script_memory: Size,
    pub max_script_cache: Size,

    // The library has the defaults for these.
    #[serde(deserialize_with = "optional_number")]
    fuel_per_call: Option<NonZeroU64>,
    #[serde(deserialize_with = "optional_number")]
    fuel_per_byte: Option<u64>,
    #[serde(deserialize_with = "optional_number")]
    max_fuel: Option<NonZeroU64>,
    max_plugin_memory: Option<Size>,
    max_plugin_stack: Option<Size>,
    #[serde(deserialize_with = "optional_number")]
    max_table_elements: Option<usize>,
    max_module_size: Option<Size>,
}

impl Default for Limits {
    fn default() -> Self {
        Limits {
            max_total_memory: None,
            max_key_size: Size::kib(16),
            max_value_size: Size::mib(16),
            max_settings_size: Size::mib(1),
            max_connections: const { NonZeroU32::new(10_000).unwrap() },
            client_timeout: None,
            max_subscribers: 100,
            max_event_queue: Size::mib(8),
            max_resp_buffer: Size::mib(128),
            event_keep_alive: Duration::from_secs(15),
            max_caches: 1000,
            max_plugins: 100,
            max_compile_time: Duration::from_secs(30),
            max_compile_memory: Size::mib(1024),
            max_script_time: Duration::from_secs(2),
            max_script_memory: Size::mib(64),
            max_script_cache: Size::mib(32),
            fuel_per_call: None,
            fuel_per_byte: None,
            max_fuel: None,
            max_plugin_memory: None,
            max_plugin_stack: None,
            max_table_elements: None,
            max_module_size: None,
        }
    }
}

impl Limits {
    pub fn client_timeout(&self) -> Duration {
        // A load balancer must be the one to close an idle connection, and many do so after 60 s.
        self.client_timeout.unwrap_or(Duration::from_secs(75))
    }

    /// How long an HTTP client may leave a reply unread.
    pub fn reply_timeout(&self) -> Duration {
        // Under `--limit-rate`, curl reads for a moment and then sleeps for 100 s.
        self.client_timeout.unwrap_or(Duration::from_mins(2))
    }

    /// Lowers what would let a single request or plugin use up `memory`, which ends the process.
    pub fn fit(&mut self, memory: Memory) {
        // The other half is for the allocator, requests, plugins and the compiler.
        self.max_total_memory = self.max_total_memory.or(memory.limit.map(|limit| Size(limit / 2)));
        // A value is held up to three times on its way in.
        let Some(most) =
            memory.limit.or(memory.installed).map(|all| ((all / 4) >> 20).max(1) << 20)
        else {
            return;
        };
        let (plugins, mut lowered) = (self.for_plugins(), Vec::new());
        for (name, size, least) in [
            ("max_key_size", &mut self.max_key_size, 0),
            ("max_value_size", &mut self.max_value_size, 0),
            ("max_settings_size", &mut self.max_settings_size, 0),
            ("max_event_queue", &mut self.max_event_queue, 0),
            ("max_resp_buffer", &mut self.max_resp_buffer, 0),
            ("max_script_memory", &mut self.max_script_memory, 0),
            ("max_script_cache", &mut self.max_script_cache, 0),
            ("max_compile_memory", &mut self.max_compile_memory, LEAST_COMPILE_MEMORY.0),
            ("max_plugin_memory", self.max_plugin_memory.insert(plugins.max_memory.into()), 0),
            ("max_module_size", self.max_module_size.insert(plugins.max_module_size.into()), 0),
        ] {
            if size.0 > most.max(least) {
                *size = Size(most.max(least));
                lowered.push(format!("{name} to {size}"));
            }
        }
        let most_elements = Size(most).as_usize() / size_of::<usize>();
        if plugins.max_table_elements > most_elements {
            self.max_table_elements = Some(most_elements);
            lowered.push(format!("max_table_elements to {most_elements}"));
        }
        if !lowered.is_empty() {
            tracing::info!("limits are lowered to fit the memory: {}", lowered.join(", "));
        }
    }

    pub fn for_plugins(&self) -> PluginLimits {
        let mut limits = PluginLimits::default();
        limits.fuel_per_call = self.fuel_per_call.map_or(limits.fuel_per_call, NonZeroU64::get);
        limits.fuel_per_byte = self.fuel_per_byte.unwrap_or(limits.fuel_per_byte);
        limits.max_fuel = self.max_fuel.map_or(limits.max_fuel, NonZeroU64::get).min(MOST_FUEL);
        limits.max_memory = self.max_plugin_memory.map_or(limits.max_memory, Size::as_usize);
        limits.max_stack = self.max_plugin_stack.map_or(limits.max_stack, Size::as_usize);
        limits.max_table_elements = self.max_table_elements.unwrap_or(limits.max_table_elements);
        limits.max_module_size =
            self.max_module_size.map_or(limits.max_module_size, Size::as_usize);
        limits
    }
}

fn optional_timeout<'de, D: Deserializer<'de>>(text: D) -> Result<Option<Duration>, D::Error> {
    timeout(text).map(Some)
}

fn timeout<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
    // As good as never, and adding it to an `Instant` cannot overflow.
    const TEN_YEARS: Duration = Duration::from_hours(10 * 365 * 24);
    match Lifetime::deserialize(deserializer)?.duration() {
        Duration::ZERO => {
            Err(de::Error::custom("`now` leaves no time to wait; write a duration like `60s`"))
        }
        timeout => Ok(timeout.min(TEN_YEARS)),
    }
}
