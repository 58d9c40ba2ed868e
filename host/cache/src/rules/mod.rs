//! What an operation does to an entry, as a pure function: [`Rules::apply`](decide::Rules::apply).
//!
//! Nothing here locks, stores or sends anything, so every mode shares it. `change` says which hook an
//! operation asks and what becomes of the entry, and `decide` turns the hook's answer into a deadline.

pub mod answer;
pub mod change;
pub mod decide;
pub mod entry;
pub mod fixed;
pub mod metadata;
pub mod policy;
pub mod requests;
mod shorten;
pub mod view;
