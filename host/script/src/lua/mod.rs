//! A safe layer over Luau's C API, as mlua binds it. All of the crate's unsafe code is here.
//!
//! mlua's own safe layer will not do. It hands scripts the errors of Rust functions as userdata,
//! where Redis's scripts expect strings and tables, and it lets them catch a failed allocation
//! without a trace.
//!
//! Luau raises an error as a C++ exception. It unwinds Rust's frames and runs their destructors,
//! so any method of [`Stack`] may fail to return.

mod arguments;
#[allow(unsafe_code)]
mod calls;
mod limits;
#[allow(unsafe_code)]
mod stack;
#[allow(unsafe_code)]
mod state;

pub use calls::{Function, Guard};
pub use limits::Buffer;
pub use stack::{Index, Kind, Stack};
pub use state::State;
