//! A plugin under a name: the version in service, the other ones, and their log.

use std::sync::OnceLock;

use wane::{LogLine, Plugin, PluginError, PluginLoader};

use super::Error;
use crate::name::Name;
use crate::plugins::history::{History, Version};

/// How many lines of earlier versions are kept.
const INHERITED_LINES: usize = 256;

/// It is compiled when first needed, so that unused plugins cost nothing at start.
pub struct NamedPlugin {
    pub name: Name,
    /// The one in service.
    pub version: Version,
    pub history: History,
    compiled: OnceLock<Plugin>,
    inherited_log: OnceLock<Vec<(u64, LogLine)>>,
}

impl NamedPlugin {
    pub(super) fn new(name: Name, history: History) -> Result<Self, Error> {
        let Some(version) = history.current().cloned() else {
            let kept = history.versions.iter().map(|version| version.number).collect();
            return Err(Error::NoSuchVersion { plugin: name, number: history.serving, kept });
        };
        let (compiled, inherited_log) = Default::default();
        Ok(NamedPlugin { name, version, history, compiled, inherited_log })
    }

    /// The same running plugin and log, if `history` has the same version in service.
    pub(super) fn with_history(&self, history: &History) -> Option<Self> {
        let (new, old) = (history.current()?, &self.version);
        (new.number == old.number && new.sha256 == old.sha256).then(|| NamedPlugin {
            name: self.name.clone(),
            version: new.clone(),
            history: history.clone(),
            compiled: self.compiled.clone(),
            inherited_log: self.inherited_log.clone(),
        })
    }

    /// A copy that runs `plugin` in place of its own module.
    pub(super) fn running(&self, plugin: Plugin) -> Self {
        NamedPlugin {
            name: self.name.clone(),
            version: self.version.clone(),
            history: self.history.clone(),
            compiled: OnceLock::from(plugin),
            inherited_log: OnceLock::new(),
        }
    }

    /// Blocks on the first call.
    pub(super) fn compile(&self, loader: &PluginLoader) -> Result<&Plugin, PluginError> {
        if let Some(plugin) = self.compiled.get() {
            return Ok(plugin);
        }
        let plugin = loader.load(self.name.as_str(), &self.version.module)?;
        Ok(self.compiled.get_or_init(|| plugin))
    }

    /// The latest lines, oldest first, each with the number of the version that logged it.
    pub fn log(&self) -> Vec<(u64, LogLine)> {
        let own = self.compiled.get().map(Plugin::logs).unwrap_or_default();
        let mut lines = self.inherited_log.get().cloned().unwrap_or_default();
        lines.extend(own.into_iter().map(|line| (self.version.number, line)));
        lines
    }

    pub(super) fn inherit_log(&self, replaced: &NamedPlugin) {
        let mut lines = replaced.log();
        self.inherited_log
            .get_or_init(|| lines.split_off(lines.len().saturating_sub(INHERITED_LINES)));
    }
}
