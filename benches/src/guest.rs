//! The benchmarks' plugin, and wasmtime with nothing of Wane around it.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use wasmtime::{Caller, Config, Engine, Linker, Memory, Module, Store, TypedFunc};

/// Answers an hour to every hook, and reads nothing.
pub const CONSTANT: &str = r#"(module
  (func (export "expiry_for_create") (export "expiry_for_access") (export "expiry_for_update")
    (result i64) (i64.const 3600000)))"#;

/// `key-policy`, compiled from source on first use.
pub static KEY_POLICY: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let target = target_dir().join("wasm");
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(
        "build -q -p key-policy --profile plugin --target wasm32-unknown-unknown --target-dir"
            .split(' '),
    );
    cargo.arg(&target).current_dir(env!("CARGO_MANIFEST_DIR"));
    cargo.envs(std::env::var_os("WANE_WASM_RUSTC").map(|rustc| ("RUSTC", rustc)));
    assert!(
        cargo.status().is_ok_and(|status| status.success()),
        "could not build the plugin; use benches/run"
    );
    std::fs::read(target.join("wasm32-unknown-unknown/plugin/key_policy.wasm"))
        .expect("cargo wrote the plugin")
});

pub fn target_dir() -> PathBuf {
    let default = || Path::new(env!("CARGO_MANIFEST_DIR")).join("../target");
    std::env::var_os("CARGO_TARGET_DIR").map_or_else(default, PathBuf::from)
}

/// A fuel-metered typed call of a module's access hook, with the least `key` import that works.
pub struct BareCall {
    store: Store<Option<Memory>>,
    hook: TypedFunc<(), i64>,
}

impl BareCall {
    pub fn new(module: &[u8], key: &[u8]) -> wasmtime::Result<Self> {
        let engine = Engine::new(Config::new().consume_fuel(true))?;
        let module = Module::new(&engine, wat::parse_bytes(module)?)?;
        let key = key.to_vec();
        let mut linker = Linker::new(&engine);
        linker.func_wrap(
            "wane_v1",
            "key",
            move |mut caller: Caller<'_, Option<Memory>>, _: u32, to: u32, _: u32| {
                let memory = caller.data().expect("the module exports its memory");
                memory.data_mut(&mut caller)[to as usize..][..key.len()].copy_from_slice(&key);
                key.len() as u32
            },
        )?;
        let mut store = Store::new(&engine, None);
        linker.define_unknown_imports_as_default_values(&mut store, &module)?;
        store.set_fuel(1_000_000)?;
        let instance = linker.instantiate(&mut store, &module)?;
        *store.data_mut() = instance.get_memory(&mut store, "memory");
        if let Ok(configure) = instance.get_typed_func::<(), i32>(&mut store, "configure") {
            configure.call(&mut store, ())?;
        }
        let hook = instance.get_typed_func(&mut store, "expiry_for_access")?;
        Ok(BareCall { store, hook })
    }

    #[inline]
    pub fn call(&mut self) -> i64 {
        self.store
            .set_fuel(1_000_000)
            .and_then(|()| self.hook.call(&mut self.store, ()))
            .expect("the hook answers")
    }
}
