//! Plugin modules: where they come from, their versions, and compiling them.

pub mod compiler;
pub mod directory;
pub mod history;
pub mod modules;
pub mod truncation;
