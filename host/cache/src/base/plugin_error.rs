//! Why a plugin cannot be used.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

/// Why a plugin could not be loaded or configured. The message is complete in itself.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum PluginError {
    /// The file could not be read.
    #[error("cannot read plugin {}: {cause}", path.display())]
    Unreadable {
        /// The file.
        path: PathBuf,
        /// What the system said.
        cause: Arc<io::Error>,
    },
    /// The module is malformed, too large, or does not follow the ABI.
    #[error("{}", list(problems))]
    Invalid {
        /// Everything found wrong with it.
        problems: Vec<String>,
    },
    /// The plugin's `configure` refused the config.
    #[error("plugin refused its config: {reason}")]
    ConfigRefused {
        /// What the plugin logged.
        reason: String,
    },
    /// The plugin trapped or ran out of fuel while starting.
    #[error("plugin failed to start: {reason}")]
    StartFailed {
        /// Where it stopped, and why.
        reason: String,
    },
    /// The fault is not the module's: a limit is unusable, or the system is out of a resource.
    #[error("cannot load plugins: {reason}")]
    Host {
        /// What went wrong.
        reason: String,
    },
}

impl PluginError {
    /// One problem, worded to follow "plugin".
    #[allow(dead_code, reason = "only plugins need it")]
    pub(crate) fn invalid(problem: impl Into<String>) -> Self {
        PluginError::Invalid { problems: vec![problem.into()] }
    }
}

fn list(problems: &[String]) -> String {
    if let [problem] = problems {
        return format!("plugin {problem}");
    }
    let numbered: Vec<_> =
        problems.iter().zip(1..).map(|(problem, n)| format!("({n}) It {problem}.")).collect();
    format!("plugin has {} problems. {}", problems.len(), numbered.join(" "))
}
