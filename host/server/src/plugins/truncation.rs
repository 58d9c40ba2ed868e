//! The one cut that validation misses.
//!
//! A binary module has no end mark. Cut inside a section, or before its code, it is invalid. Cut
//! after its data, it has only lost names. But cut between its code and its data, it is valid, and
//! would run with zeros in place of its constants.

use anyhow::{Result, ensure};
use wasmparser::{Parser, Payload};

#[derive(Default)]
struct Shape {
    has_memory: bool,
    has_globals: bool,
    has_data: bool,
    ends_with_code: bool,
}

impl Shape {
    fn of(binary: &[u8]) -> Self {
        let mut shape = Shape::default();
        for payload in Parser::new(0).parse_all(binary) {
            match payload {
                Ok(Payload::MemorySection(_)) => shape.has_memory = true,
                Ok(Payload::GlobalSection(_)) => shape.has_globals = true,
                Ok(Payload::DataSection(_)) => shape.has_data = true,
                Ok(Payload::CodeSectionStart { range, .. }) => {
                    shape.ends_with_code = range.end as u64 == binary.len() as u64;
                }
                Ok(_) => {}
                // The loader has the better message.
                Err(_) => return Shape::default(),
            }
        }
        shape
    }
}

/// Refuses `module` if, going by the `running` one, its data is likely to be missing.
pub fn check_whole(module: &[u8], running: &[u8]) -> Result<()> {
    let new = Shape::of(module);
    if !(new.ends_with_code && new.has_memory) {
        return Ok(());
    }
    // Assembling a `.wat` is for the compiler's process, and its text says enough.
    let old = match str::from_utf8(running).ok().filter(|text| !text.starts_with('\0')) {
        Some(text) => {
            let has_data = text.contains("(data");
            Shape { has_data, ends_with_code: !has_data, ..Shape::default() }
        }
        None => Shape::of(running),
    };
    // Compilers keep a stack pointer in a global, and seldom end a module with its code.
    let newly_compiled = new.has_globals && !old.ends_with_code;
    ensure!(
        !old.has_data && !newly_compiled,
        "it ends where its data should begin, so it looks half-written; \
         if it is whole, load it with `wane plugin deploy`"
    );
    Ok(())
}
