//! Takes the place of this folder in a build without the `wasm` feature.

use crate::base::log_line::LogLine;
use crate::rules::policy::Policy;

pub(crate) enum PluginPolicy {}

#[allow(dead_code, reason = "only a cluster asks for the name")]
impl PluginPolicy {
    pub fn has_access_hook(&self) -> bool {
        match *self {}
    }

    pub fn recalls(&self) -> bool {
        match *self {}
    }

    pub fn fuel_used(&self) -> u64 {
        match *self {}
    }

    pub fn name_and_config(&self) -> Vec<u8> {
        match *self {}
    }
}

impl Policy {
    pub(crate) fn plugin(&self) -> Option<&PluginPolicy> {
        self.original.as_ref()?.downcast_ref()
    }

    pub(crate) fn isolated(&self, _log: impl Fn(LogLine)) -> Policy {
        self.clone()
    }
}
