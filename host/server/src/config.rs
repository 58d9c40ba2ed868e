//! The TOML config file.

use std::collections::BTreeMap;
use std::fs;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::{Deserialize, Deserializer, de};

use crate::name::Name;
use crate::plugins::modules::PluginFiles;
use crate::settings::{CacheSettings, ClusterSettings, Limits, number};
use crate::text;
use crate::tls::TlsFiles;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub server: ServerSettings,
    pub cluster: Option<ClusterSettings>,
    pub caches: BTreeMap<Name, CacheSettings>,
    /// The modules that policies name by path.
    #[serde(skip)]
    pub plugin_files: PluginFiles,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ServerSettings {
    pub http: Option<String>,
    pub resp: Option<String>,
    #[serde(deserialize_with = "thread_count")]
    pub resp_threads: Option<NonZeroUsize>,
    /// Whether Redis clients may run Lua. They may unless this is false.
    pub scripts: Option<bool>,
    pub data_dir: Option<PathBuf>,
    pub plugin_dir: Option<PathBuf>,
    pub allowed_hosts: Vec<String>,
    #[serde(deserialize_with = "thread_count")]
    pub expiry_threads: Option<NonZeroUsize>,
    pub limits: Limits,
    pub tls: Option<TlsFiles>,
}

fn thread_count<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<NonZeroUsize>, D::Error> {
    match number::<_, i64>(deserializer)? {
        count @ 1..=256 => Ok(NonZeroUsize::new(count as usize)),
        _ => Err(de::Error::custom(
            "`expiry_threads` and `resp_threads` must be from 1 to 256; for a cache that no thread sweeps, set `expiry = \"lazy\"`",
        )),
    }
}

impl Config {
    /// Reads the file. Paths in it are relative to the directory that it is in.
    pub fn load(path: &Path) -> Result<Self> {
        Self::read(path).with_context(|| format!("cannot use the config file {}", path.display()))
    }

    fn read(path: &Path) -> Result<Self> {
        let mut config: Config = text::from_toml(&text::decode(&fs::read(path)?)?)?;
        let base = path.parent().unwrap_or(Path::new(""));
        let ServerSettings { data_dir, plugin_dir, tls, .. } = &mut config.server;
        let tls_files = tls.iter_mut().flat_map(|tls| [&mut tls.cert, &mut tls.key]);
        for path in data_dir.iter_mut().chain(plugin_dir).chain(tls_files) {
            *path = base.join(&path);
        }
        for (name, settings) in &mut config.caches {
            for plugin in settings.plugins_mut() {
                *plugin = config
                    .plugin_files
                    .resolve(plugin, base)
                    .with_context(|| format!("cache `{name}`"))?;
            }
        }
        Ok(config)
    }
}
