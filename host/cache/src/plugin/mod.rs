//! The host for WebAssembly plugins, and the only module that names wasmtime.
//!
//! Loading goes `loader` → `source` → `complexity` → the compiler or `artefacts` → `interface`.
//! A hook call goes `policy` → `instance` → the guest, which calls back into `abi` and `toolchain`.

mod abi;
mod artefacts;
mod back_off;
mod complexity;
mod description;
mod engine;
mod guest;
mod instance;
mod interface;
mod lend;
mod limits;
mod loader;
mod log;
mod meter;
mod policy;
mod reads;
mod source;
mod span;
mod stack;
mod toolchain;

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::{Arc, LazyLock};

pub use description::PluginDescription;
pub use limits::PluginLimits;
pub use loader::PluginLoader;
pub use policy::PluginPolicy;

use loader::Compiled;
use log::Log;

use crate::base::log_line::LogLine;
use crate::base::plugin_error::PluginError;

static DEFAULT_LOADER: LazyLock<PluginLoader> = LazyLock::new(PluginLoader::new);

/// A checked and compiled WebAssembly module. Clones share the code and the log.
///
/// ```
/// # use std::time::Duration;
/// let plugin = wane::Plugin::from_bytes(
///     r#"(module (func (export "expiry_for_create") (result i64) (i64.const 5000)))"#,
/// )?;
/// let cache = wane::Cache::builder().policy(plugin.policy("")?).build()?;
/// cache.put("greeting", "gone in five seconds")?;
/// # Ok::<(), wane::Error>(())
/// ```
#[derive(Clone)]
pub struct Plugin {
    compiled: Arc<Compiled>,
    log: Arc<Log>,
}

/// Facts about a plugin's module.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PluginInfo {
    /// The SHA-256 of the bytes that were loaded, in hex.
    pub sha256: String,
    /// The number of bytes that were loaded.
    pub size: usize,
    /// The hooks it exports, such as `expiry_for_create`.
    pub hooks: Vec<&'static str>,
    /// Everything it exports, the hooks included.
    pub exports: Vec<String>,
    /// What it imports, such as `wane_v1.key`.
    pub imports: Vec<String>,
    /// What it says of itself.
    pub about: PluginDescription,
}

impl Plugin {
    /// Loads a `.wasm` or `.wat` file with the default limits. [`PluginLoader`] takes others.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Plugin, PluginError> {
        let path = path.as_ref();
        let enough_to_refuse = PluginLimits::default().max_module_size as u64 + 1;
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(enough_to_refuse).read_to_end(&mut bytes))
            .map_err(|cause| PluginError::Unreadable {
                path: path.to_owned(),
                cause: cause.into(),
            })?;
        DEFAULT_LOADER.load(&path.file_stem().unwrap_or_default().to_string_lossy(), &bytes)
    }

    /// Loads a module, binary or text, with the default limits.
    pub fn from_bytes(bytes: impl AsRef<[u8]>) -> Result<Plugin, PluginError> {
        DEFAULT_LOADER.load("unnamed", bytes.as_ref())
    }

    /// Makes a policy from this plugin and `config`.
    ///
    /// It starts the plugin once, so a refused config or a failing start is reported here.
    pub fn policy(&self, config: impl AsRef<[u8]>) -> Result<PluginPolicy, PluginError> {
        PluginPolicy::new(self.clone(), config.as_ref())
    }

    /// Facts about the module.
    pub fn info(&self) -> &PluginInfo {
        &self.compiled.info
    }

    /// The latest log lines and failures of all this plugin's policies, oldest first.
    pub fn logs(&self) -> Vec<LogLine> {
        self.log.lines()
    }
}

impl fmt::Debug for Plugin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Plugin").field("name", &self.log.name()).field("info", self.info()).finish()
    }
}
