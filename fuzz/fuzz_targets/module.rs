//! Any bytes are a module or are refused. The complexity check takes any, and reads the valid ones.

#![no_main]

#[path = "../../host/cache/src/plugin/complexity/mod.rs"]
mod complexity;
#[path = "../../host/cache/src/plugin/source.rs"]
mod source;

use wane::PluginLimits;
use wasmparser::{Validator, WasmFeatures};

/// Where those two modules look for these.
mod limits {
    pub(crate) use wane::PluginLimits;
}

mod base {
    pub mod plugin_error {
        pub(crate) use crate::PluginError;
    }
}

/// In place of the library's, which only the library can make.
struct PluginError(String);

impl PluginError {
    fn invalid(problem: impl Into<String>) -> Self {
        PluginError(problem.into())
    }
}

/// In place of the library's, which needs a plugin.
mod log {
    pub fn printable(bytes: &[u8], _limit: usize) -> String {
        bytes.escape_ascii().to_string()
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Ok(binary) = source::to_binary(data, || source::assemble("fuzz", data)) else { return };
    // All that the engine takes, and a little more.
    let features = WasmFeatures::WASM3 - WasmFeatures::GC - WasmFeatures::MEMORY64;
    if let Err(PluginError(refusal)) = complexity::check(&binary, &PluginLimits::default())
        && Validator::new_with_features(features).validate_all(&binary).is_ok()
    {
        assert!(refusal.starts_with("is too complex"), "{refusal}");
    }
});
