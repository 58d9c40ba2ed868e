//! What a plugin may use.

use wasmtime::ResourceLimiter;

use super::span::Span;

/// The bounds on a plugin's time and space.
///
/// Fuel counts work: about one unit for each instruction, and one for each byte copied or filled.
///
/// ```
/// let mut limits = wane::PluginLimits::default();
/// limits.max_memory = 8 << 20;
/// let loader = wane::PluginLoader::new().limits(limits);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PluginLimits {
    /// The fuel that every call gets, and start-up too. Default: 1,000,000.
    pub fuel_per_call: u64,
    /// More fuel for each byte of key, value, old value and config; at start-up, of module and
    /// config. Default: 200.
    pub fuel_per_byte: u64,
    /// The most fuel that a call gets, however large its input. Default: 200,000,000.
    pub max_fuel: u64,
    /// Bytes of memory for each instance. Default: 64 MiB.
    pub max_memory: usize,
    /// Elements in all of an instance's tables together. Default: 100,000.
    pub max_table_elements: usize,
    /// Bytes of stack, of which at most 64 MiB count. Up to 512 KiB come out of the stack of the thread
    /// that uses the cache, which must have that much to spare. For more, a call gets a stack of its
    /// own if need be, which takes some microseconds. Default: 128 KiB.
    pub max_stack: usize,
    /// Bytes of `.wasm` or `.wat`. Default: 8 MiB.
    pub max_module_size: usize,
}

impl Default for PluginLimits {
    fn default() -> Self {
        PluginLimits {
            fuel_per_call: 1_000_000,
            fuel_per_byte: 200,
            max_fuel: 200_000_000,
            max_memory: 64 << 20,
            max_table_elements: 100_000,
            max_stack: 128 << 10,
            max_module_size: 8 << 20,
        }
    }
}

impl PluginLimits {
    #[inline]
    pub(super) fn fuel_for(&self, input_bytes: usize) -> u64 {
        let allowance = self.fuel_per_byte.saturating_mul(input_bytes as u64);
        self.fuel_per_call.saturating_add(allowance).min(self.max_fuel)
    }
}

/// Bounds one instance's memory and tables, and notes when it is time to replace it.
pub(super) struct Limiter {
    memory: usize,
    max_memory: usize,
    /// Growing past this size wears the instance out.
    high_water: usize,
    spare_table_elements: usize,
    /// The guest may be leaking, and should be replaced before it runs out.
    pub worn_out: bool,
    /// The last request for memory was refused, which explains a trap that follows.
    pub starved: bool,
    /// Where the memory is, if an import has looked since it last grew.
    pub span: Option<Span>,
}

impl Limiter {
    pub fn new(limits: &PluginLimits) -> Self {
        Limiter {
            memory: 0,
            max_memory: limits.max_memory,
            high_water: usize::MAX,
            spare_table_elements: limits.max_table_elements,
            worn_out: false,
            starved: false,
            span: None,
        }
    }

    pub fn memory(&self) -> usize {
        self.memory
    }

    pub fn max_memory(&self) -> usize {
        self.max_memory
    }

    /// Takes the present size as normal: a guest that needs much memory to start is not leaking.
    pub fn start_watching(&mut self) {
        self.high_water = self.memory.midpoint(self.max_memory);
    }
}

impl ResourceLimiter for Limiter {
    fn memory_growing(
        &mut self,
        _current: usize,
        desired: usize,
        declared_max: Option<usize>,
    ) -> wasmtime::Result<bool> {
        self.span = None;
        self.max_memory = self.max_memory.min(declared_max.unwrap_or(usize::MAX));
        self.starved = desired > self.max_memory;
        if !self.starved {
            self.memory = desired;
            self.worn_out = desired > self.high_water;
        }
        Ok(!self.starved)
    }

    fn table_growing(
        &mut self,
        current: usize,
        desired: usize,
        declared_max: Option<usize>,
    ) -> wasmtime::Result<bool> {
        let added = desired.saturating_sub(current);
        let fits =
            added <= self.spare_table_elements && declared_max.is_none_or(|max| desired <= max);
        if fits {
            self.spare_table_elements -= added;
        }
        Ok(fits)
    }
}
