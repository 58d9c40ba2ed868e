//! Changing a policy safely: asking what it would do, trying it beside the live one, and
//! applying it to the entries that exist.

pub mod explain;
pub mod reevaluate;
pub mod shadow;
