//! From bytes to a [`Plugin`], compiling as seldom as possible.

use std::collections::HashMap;
use std::fmt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, Weak};
use std::thread;

use sha2::{Digest, Sha256};
use wasmtime::{Engine, InstancePre, Module};

use super::abi::Hook;
use super::artefacts::Artefact;
use super::guest::{Guest, Linker};
use super::limits::PluginLimits;
use super::log::{Log, Sink, printable_name};
use super::{Plugin, PluginDescription, PluginInfo};
use super::{complexity, engine, interface, source};
use crate::base::log_line::LogLine;
use crate::base::plugin_error::PluginError;

/// The caller's stack may be too small for the compiler.
const COMPILER_STACK: usize = 32 << 20;

/// Loads plugins under given limits, and remembers what it has compiled.
///
/// A module is compiled once for as long as any plugin or policy made from it lives. Clones of a
/// loader share that memory.
///
/// ```no_run
/// let loader = wane::PluginLoader::new().cache_dir("/var/lib/shop/compiled");
/// let plugin = loader.load("orders", &std::fs::read("orders.wasm")?)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Default)]
pub struct PluginLoader {
    limits: PluginLimits,
    cache_dir: Option<PathBuf>,
    log_sink: Option<Sink>,
    assembler: Option<Assembler>,
    compiler: Option<Compiler>,
    shared: Arc<LoaderState>,
}

type Assembler = Arc<dyn Fn(&str, &[u8]) -> Result<Vec<u8>, PluginError> + Send + Sync>;
type Compiler = Arc<dyn Fn(&[u8]) -> Result<Vec<u8>, PluginError> + Send + Sync>;

#[derive(Default)]
struct LoaderState {
    linker: OnceLock<Result<Linker, String>>,
    by_sha256: Mutex<HashMap<String, Weak<Compiled>>>,
}

/// A module that is ready to instantiate.
pub(super) struct Compiled {
    pub linked: InstancePre<Guest>,
    pub info: PluginInfo,
    pub limits: PluginLimits,
    /// Unlike `info.size`, the same for a module's `.wat` and its `.wasm`.
    pub binary_size: usize,
}

impl PluginLoader {
    /// A loader with the default limits, which writes nothing to disk.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the limits of the plugins loaded from now on.
    #[must_use]
    pub fn limits(self, limits: PluginLimits) -> Self {
        PluginLoader { limits, shared: Arc::default(), ..self }
    }

    /// Keeps up to 256 MiB of compiled code in `path`, so that a restart need not compile again.
    ///
    /// The directory is created private to the user. What is in it gets executed, so a directory
    /// that is open to others is not used, and neither is any on systems other than Unix. Trouble
    /// with it is logged, and never fails a load.
    #[must_use]
    pub fn cache_dir(self, path: impl Into<PathBuf>) -> Self {
        PluginLoader { cache_dir: Some(path.into()), shared: Arc::default(), ..self }
    }

    /// Hands `sink` every line of the plugins loaded from now on, with no limit on their rate,
    /// instead of keeping them for [`Plugin::logs`] and `tracing`. This suits tests of a plugin.
    ///
    /// `sink` runs inside the hook, so it must be quick and must not call the cache.
    #[must_use]
    pub fn log_to(self, sink: impl Fn(LogLine) + Send + Sync + 'static) -> Self {
        PluginLoader { log_sink: Some(Arc::new(sink)), ..self }
    }

    /// Leaves compilation to `compile`, which is given a checked binary module. A compiler cannot be
    /// interrupted, so a hard bound on its time and memory needs another process.
    ///
    /// # Safety
    ///
    /// What `compile` returns is run as machine code. It must be exactly what
    /// [`PluginLoader::precompile`] gave for the same module, in this same program.
    #[must_use]
    #[allow(unsafe_code)]
    pub unsafe fn compile_with(
        self,
        compile: impl Fn(&[u8]) -> Result<Vec<u8>, PluginError> + Send + Sync + 'static,
    ) -> Self {
        PluginLoader { compiler: Some(Arc::new(compile)), ..self }
    }

    /// The other process's half of [`PluginLoader::compile_with`].
    pub fn precompile(&self, module: &[u8]) -> Result<Vec<u8>, PluginError> {
        on_large_stack(|| self.linker()?.engine().precompile_module(module).map_err(malformed))
    }

    /// Leaves a `.wat` module, with its name, to `assemble`. That can take 80 times its size in memory,
    /// so it too may belong in another process.
    #[must_use]
    pub fn assemble_with(
        self,
        assemble: impl Fn(&str, &[u8]) -> Result<Vec<u8>, PluginError> + Send + Sync + 'static,
    ) -> Self {
        PluginLoader { assembler: Some(Arc::new(assemble)), ..self }
    }

    /// The other process's half of [`PluginLoader::assemble_with`]. `name` is for a syntax error.
    pub fn assemble(&self, name: &str, text: &[u8]) -> Result<Vec<u8>, PluginError> {
        on_large_stack(|| source::assemble(name, text))
    }

    /// Checks and compiles a `.wasm` or `.wat` module, and blocks until that is done. `name` is
    /// for logs.
    ///
    /// # Complexity
    ///
    /// Compilation cannot be interrupted, so a module beyond these caps is refused first. *Work*
    /// estimates the compiler's effort, in units of about one simple instruction. The *surcharge*
    /// is the part of it that grows faster than the code, in very large functions.
    ///
    /// | in the module | at most |
    /// | --- | --- |
    /// | functions; elements in segments | 50,000 each |
    /// | globals; element segments | 10,000 each |
    /// | data segments, unless all have fixed addresses in the first 16 MiB | 10,000 |
    /// | types | 2,000 |
    /// | imports | 500 |
    /// | tables | 8 |
    /// | constant expressions and element segments | 256 KiB |
    /// | work | 2 for each byte of `max_module_size`, or of 8 MiB if that is more |
    /// | surcharge | half of that |
    ///
    /// | in one function | at most |
    /// | --- | --- |
    /// | work | 500,000 |
    /// | basic blocks | 25,000 |
    /// | locals and stack values, times basic blocks | 4,000,000 |
    /// | nested blocks | 5,000 |
    /// | nested loops | 100 |
    /// | parameters and results | 128 |
    pub fn load(&self, name: &str, bytes: &[u8]) -> Result<Plugin, PluginError> {
        let limit = self.limits.max_module_size;
        if bytes.len() > limit {
            return Err(PluginError::invalid(format!(
                "is larger than max_module_size, {limit} bytes; build it optimised and without debug information"
            )));
        }
        let log = Arc::new(Log::new(name).diverted_to(self.log_sink.clone()));
        let sha256 = format!("{:x}", Sha256::digest(bytes));
        if let Some(compiled) = self.remembered().get(&sha256).and_then(Weak::upgrade) {
            return Ok(Plugin { compiled, log });
        }

        let compiled = Arc::new(on_large_stack(|| self.compile(log.name(), bytes, &sha256))?);
        let mut remembered = self.remembered();
        remembered.retain(|_, compiled| compiled.strong_count() > 0);
        remembered.insert(sha256, Arc::downgrade(&compiled));
        Ok(Plugin { compiled, log })
    }

    fn compile(&self, name: &str, bytes: &[u8], sha256: &str) -> Result<Compiled, PluginError> {
        let linker = self.linker()?;
        let engine = linker.engine();
        let binary = source::to_binary(bytes, || match &self.assembler {
            Some(assemble) => assemble(name, bytes),
            None => source::assemble(name, bytes),
        })?;
        // First, because even validation can take gigabytes for a small module.
        complexity::check(&binary, &self.limits)?;
        Module::validate(engine, &binary).map_err(malformed)?;

        let artefact =
            self.cache_dir.as_deref().and_then(|dir| Artefact::locate(dir, engine, sha256));
        let (module, unsaved) = match artefact.as_ref().and_then(|artefact| artefact.read(engine)) {
            Some(module) => (module, None),
            None => (self.translate(engine, &binary)?, artefact),
        };
        let linked = interface::link(&module, linker, &self.limits)?;
        if let Some(artefact) = unsaved {
            artefact.write(&module);
        }

        let hooks = Hook::ALL.into_iter().map(Hook::export);
        let info = PluginInfo {
            sha256: sha256.to_owned(),
            size: bytes.len(),
            hooks: hooks.filter(|hook| module.get_export(hook).is_some()).collect(),
            exports: module.exports().map(|export| printable_name(export.name())).collect(),
            imports: module.imports().map(|import| interface::import_name(&import)).collect(),
            about: PluginDescription::of(&binary),
        };
        Ok(Compiled { linked, info, limits: self.limits, binary_size: binary.len() })
    }

    #[allow(unsafe_code)]
    fn translate(&self, engine: &Engine, binary: &[u8]) -> Result<Module, PluginError> {
        let Some(compile) = &self.compiler else {
            return Module::from_binary(engine, binary).map_err(malformed);
        };
        // SAFETY: the caller of `compile_with` has promised that this is wasmtime's own output.
        unsafe { Module::deserialize(engine, compile(binary)?) }
            .map_err(|error| PluginError::Host { reason: format!("{error:#}") })
    }

    fn linker(&self) -> Result<&Linker, PluginError> {
        let create = || engine::linker(&self.limits).map_err(|error| format!("{error:#}"));
        self.shared
            .linker
            .get_or_init(create)
            .as_ref()
            .map_err(|reason| PluginError::Host { reason: reason.clone() })
    }

    fn remembered(&self) -> MutexGuard<'_, HashMap<String, Weak<Compiled>>> {
        self.shared.by_sha256.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl fmt::Debug for PluginLoader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PluginLoader")
            .field("limits", &self.limits)
            .field("cache_dir", &self.cache_dir)
            .finish_non_exhaustive()
    }
}

fn on_large_stack<T: Send>(
    compile: impl FnOnce() -> Result<T, PluginError> + Send,
) -> Result<T, PluginError> {
    thread::scope(|scope| {
        thread::Builder::new()
            .name("wane-compile".into())
            .stack_size(COMPILER_STACK)
            .spawn_scoped(scope, compile)
            .map_err(|error| PluginError::Host {
                reason: format!("no thread to compile on: {error}"),
            })?
            .join()
            .unwrap_or_else(|_panic| Err(PluginError::invalid("made the compiler fail")))
    })
}

fn malformed(error: wasmtime::Error) -> PluginError {
    source::malformed(&format!("{error:#}"))
}
