//! `[server.limits]`: what one client or one plugin may use.

use std::num::{NonZeroU32, NonZeroU64};
use std::time::Duration;

use serde::{Deserialize, Deserializer, de};
use wane::PluginLimits;

use super::{Lifetime, Size};

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    pub max_key_size: Size,
    pub max_value_size: Size,
    pub max_settings_size: Size,
    pub max_connections: NonZeroU32,
    #[serde(deserialize_with = "timeout")]
    pub client_timeout: Duration,
    pub max_subscribers: u32,
    pub max_event_queue: Size,
    pub max_resp_buffer: Size,
    #[serde(deserialize_with = "timeout")]
    pub event_keep_alive: Duration,
    pub max_caches: usize,
    pub max_plugins: usize,
    #[serde(deserialize_with = "timeout")]
    pub max_compile_time: Duration,
    pub max_compile_memory: Size,
    #[serde(deserialize_with = "timeout")]
    pub max_script_time: Duration,
    pub max_script_memory: Size,
    pub max_script_cache: Size,

    // The library has the defaults for these.
    fuel_per_call: Option<NonZeroU64>,
    fuel_per_byte: Option<u64>,
    max_fuel: Option<NonZeroU64>,
    max_plugin_memory: Option<Size>,
    max_plugin_stack: Option<Size>,
    max_table_elements: Option<usize>,
    max_module_size: Option<Size>,
}

impl Default for Limits {
    fn default() -> Self {
        Limits {
            max_key_size: Size::kib(16),
            max_value_size: Size::mib(16),
            max_settings_size: Size::mib(1),
            max_connections: const { NonZeroU32::new(10_000).unwrap() },
            client_timeout: Duration::from_secs(60),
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
    pub fn for_plugins(&self) -> PluginLimits {
        let mut limits = PluginLimits::default();
        limits.fuel_per_call = self.fuel_per_call.map_or(limits.fuel_per_call, NonZeroU64::get);
        limits.fuel_per_byte = self.fuel_per_byte.unwrap_or(limits.fuel_per_byte);
        limits.max_fuel = self.max_fuel.map_or(limits.max_fuel, NonZeroU64::get);
        limits.max_memory = self.max_plugin_memory.map_or(limits.max_memory, Size::as_usize);
        limits.max_stack = self.max_plugin_stack.map_or(limits.max_stack, Size::as_usize);
        limits.max_table_elements = self.max_table_elements.unwrap_or(limits.max_table_elements);
        limits.max_module_size =
            self.max_module_size.map_or(limits.max_module_size, Size::as_usize);
        limits
    }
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
