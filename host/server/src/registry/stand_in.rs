//! Starting a cache whose plugin was accepted once, and cannot be loaded now. A limit may have been lowered,
//! or its start may depend on the clock. The server must come up, or nobody could replace the plugin.

use std::sync::Arc;

use wane::{PluginError, PluginLoader};

use super::Catalog;
use crate::settings::CacheSettings;

const FAILURE: &str =
    "the plugin could not be loaded when the server started; see the server's log";

impl Catalog {
    /// A copy in which the plugins of `settings` fail every write, so that `on_failure` applies and the
    /// failures are shown. Reads leave the entries as they are.
    pub(super) fn with_stand_ins(&self, settings: &CacheSettings) -> Result<Catalog, PluginError> {
        let module = format!(
            r#"(module (import "wane_v1" "fail" (func $fail (param i32 i32)))
                 (memory (export "memory") 1) (data (i32.const 0) "{FAILURE}")
                 (func (export "expiry_for_create") (export "expiry_for_update") (result i64)
                   (call $fail (i32.const 0) (i32.const {})) (i64.const 0)))"#,
            FAILURE.len()
        );
        let mut catalog = self.clone();
        for plugin in settings.plugins().filter_map(|name| self.plugins.get(name)) {
            let stand_in = PluginLoader::new().load(plugin.name.as_str(), module.as_bytes())?;
            catalog.plugins.insert(plugin.name.clone(), Arc::new(plugin.running(stand_in)));
        }
        Ok(catalog)
    }
}
