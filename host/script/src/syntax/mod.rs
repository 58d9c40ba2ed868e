//! Compiles Lua 5.1 by translating it to Luau.
//!
//! The translation keeps each token on its line. It does four things:
//!
//! - It accepts only Lua 5.1, with that version's escapes and error messages.
//! - It bounds the height of the syntax tree, over which Luau's compiler recurses.
//! - It turns `..` into a call, since Luau would print numbers with more digits.
//! - It adds calls to straight-line code. Luau interrupts only calls and loops, and a single `<`
//!   or `+` can take milliseconds on a long string.

mod expression;
mod lexer;
mod statement;
mod translator;

use std::ffi::CStr;

use mlua::chunk::Compiler;

/// Scripts may not use names that start so, or they could shadow the two below.
const RESERVED_PREFIX: &[u8] = b"__wane_";

/// The global function that stands in for `..`.
pub const CONCAT: &CStr = c"__wane_concat";

/// The global function that checks the limits and returns its argument.
pub const CHECKPOINT: &CStr = c"__wane_check";

/// Compiling cannot be interrupted, and these two are what bound it.
const MAX_SOURCE_LEN: usize = 256 * 1024;
pub const MAX_TOKENS: usize = 64 * 1024;

/// The compiler's output. Luau trusts bytecode, so it must come from nowhere else.
pub struct Bytecode(Box<[u8]>);

impl Bytecode {
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

/// An error lacks only the chunk's name, as in `:1: unexpected symbol near '+'`.
pub fn compile(source: &[u8]) -> Result<Bytecode, Vec<u8>> {
    check_length(source.len())?;
    let luau = translator::translate(source)?;
    // Higher levels call built-in functions directly, past their guards.
    match Compiler::new().set_optimization_level(0).compile(luau) {
        Ok(bytecode) => Ok(Bytecode(bytecode.into())),
        Err(mlua::Error::SyntaxError { message, .. }) => Err(format!(":{message}").into()),
        Err(error) => Err(format!(": {error}").into()),
    }
}

pub fn check_length(len: usize) -> Result<(), Vec<u8>> {
    if len > MAX_SOURCE_LEN {
        return Err(format!(": script is longer than {MAX_SOURCE_LEN} bytes").into());
    }
    Ok(())
}
