//! `wane plugin new`.

use std::fmt;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::Args;
use serde::Serialize;

use crate::name::Name;

macro_rules! template {
    ($($path:literal),+) => {
        include_str!(concat!("../../template/", $($path),+))
    };
}

const PROJECT: &[(&str, &str)] = &[
    ("Cargo.toml", template!("manifest.toml")),
    (".cargo/config.toml", template!("cargo-config.toml")),
    (".gitignore", template!("gitignore")),
    ("src/lib.rs", template!("lib.rs")),
    ("{{name}}.scenario", template!("policy.scenario")),
    ("wane-guest/Cargo.toml", template!("sdk-manifest.toml")),
];

/// Start a policy in Rust: a crate with a unit test, a scenario and its own copy of the SDK.
#[derive(Args)]
pub struct New {
    /// Where to put it. The plugin is named after this directory
    dir: PathBuf,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Created {
    name: String,
    dir: String,
}

impl New {
    pub fn run(self) -> Result<()> {
        let dir = self.dir.display().to_string();
        let name = create(&self.dir).with_context(|| format!("cannot start a plugin in {dir}"))?;
        super::print(&Created { name, dir }, self.json)
    }
}

/// Writes the project, and returns its name.
fn create(dir: &Path) -> Result<String> {
    fs::create_dir_all(dir)?;
    let name = crate_name(&dir.canonicalize()?.file_name().unwrap_or_default().to_string_lossy());
    let fill = |text: &str| {
        text.replace("{{name}}", &name).replace("{{version}}", env!("CARGO_PKG_VERSION"))
    };
    let project = PROJECT.iter().map(|&(path, text)| (dir.join(fill(path)), fill(text)));
    let sdk = wane_guest::SOURCE
        .iter()
        .map(|&(file, text)| (dir.join("wane-guest/src").join(file), text.to_owned()));
    let files: Vec<_> = project.chain(sdk).collect();

    if let Some((taken, _)) = files.iter().find(|(path, _)| path.symlink_metadata().is_ok()) {
        bail!("{} exists already; move it, or name a new directory", taken.display());
    }
    for (path, text) in files {
        fs::create_dir_all(path.parent().unwrap_or(dir))
            .and_then(|()| fs::write(&path, text))
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(name)
}

/// The nearest name that suits Cargo as well as the server.
fn crate_name(dir_name: &str) -> String {
    let words = dir_name.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    let name = words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join("-").to_lowercase();
    let usable = name.starts_with(char::is_alphabetic) && name.replace('_', "-") != "wane-guest";
    let name = if usable { name } else { format!("policy-{name}") };
    Name::lossy(name.trim_end_matches('-')).to_string()
}

impl fmt::Display for Created {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Created { name, dir } = self;
        writeln!(f, "Created {name}. Its policy is in src/lib.rs. Next, in {dir}:\n")?;
        writeln!(f, "    cargo test")?;
        writeln!(f, "    wane plugin build")?;
        writeln!(f, "    wane plugin test {name}.wasm {name}.scenario")?;
        write!(f, "    wane plugin deploy {name} {name}.wasm")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_directory_gives_a_name_that_cargo_accepts() {
        for (dir, name) in [
            ("logins", "logins"),
            ("My Policy (v1.2)", "my-policy-v1-2"),
            ("2fa", "policy-2fa"),
            ("wane_guest", "policy-wane_guest"),
            ("期限", "policy"),
        ] {
            assert_eq!(crate_name(dir), name);
        }
    }
}
