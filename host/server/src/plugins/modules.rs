//! Plugin modules that are not uploaded: those built into the binary, and those named by a path.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use sha2::{Digest, Sha256};

use crate::name::{self, Name};

/// The shipped plugins.
pub fn built_in() -> impl Iterator<Item = (Name, Bytes)> {
    wane_plugins::ALL.iter().map(|&(name, module)| (Name::lossy(name), Bytes::from_static(module)))
}

/// The module that a command's argument names: a file, or a shipped plugin.
pub fn find(name_or_path: &str) -> Result<(Name, Bytes)> {
    let mut files = PluginFiles::default();
    let wanted = files.resolve(name_or_path, Path::new(""))?;
    let found = files.into_modules().chain(built_in()).find(|(name, _)| name.as_str() == wanted);
    found.with_context(|| {
        let known: Vec<_> = built_in().map(|(name, _)| name).collect();
        format!(
            "there is no plugin named {wanted:?}; give a .wasm or .wat file, or one of: {}",
            name::join(&known)
        )
    })
}

/// A module's SHA-256, in hexadecimal.
pub fn sha256(module: &[u8]) -> String {
    format!("{:x}", Sha256::digest(module))
}

/// Modules read from files, each named after its file.
#[derive(Default)]
pub struct PluginFiles(BTreeMap<Name, Bytes>);

impl PluginFiles {
    /// Turns a plugin's name or path into its name, and reads the file if it is a path.
    pub fn resolve(&mut self, name_or_path: &str, base: &Path) -> Result<String> {
        if !is_path(name_or_path) {
            return Ok(name_or_path.to_owned());
        }
        let path = base.join(name_or_path);
        let module = fs::read(&path)
            .with_context(|| format!("cannot read the plugin {}", path.display()))?;
        let name = name_of(&path);
        ensure!(
            self.0.get(&name).is_none_or(|other| *other == module),
            "{} and another file would both be the plugin `{name}`; rename one of them",
            path.display()
        );
        self.0.insert(name.clone(), module.into());
        Ok(name.to_string())
    }

    pub fn names(&self) -> impl Iterator<Item = &Name> {
        self.0.keys()
    }

    pub fn into_modules(self) -> impl Iterator<Item = (Name, Bytes)> {
        self.0.into_iter()
    }
}

/// The name of the plugin in a file.
pub fn name_of(path: &Path) -> Name {
    Name::lossy(&path.file_stem().unwrap_or_default().to_string_lossy())
}

pub fn is_path(text: &str) -> bool {
    text.contains(std::path::is_separator) || has_module_extension(Path::new(text))
}

pub fn has_module_extension(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
    extension == "wasm" || extension == "wat"
}
