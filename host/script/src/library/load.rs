//! `loadstring` and `load`, which take source text and never bytecode.

use std::ffi::CString;

use crate::lua::{Index, Kind, Stack};
use crate::{reply, syntax};

/// The compiler cannot be interrupted or metered, so it is charged in advance: this much time and
/// memory for each token that the source might have, and this much native stack.
const NANOSECONDS_PER_TOKEN: usize = 3000;
const MEMORY_PER_TOKEN: usize = 1000;
const NATIVE_STACK: usize = 768 * 1024;

/// How much of a chunk's name its errors show.
const MAX_NAME_LEN: usize = 43;

pub fn load_string(stack: &mut Stack) -> Index {
    let source = stack.expect_text(1);
    let name = stack.text(2).unwrap_or(source);
    compile(stack, source, name)
}

pub fn load(stack: &mut Stack) -> Index {
    stack.expect_kind(1, Kind::Function);
    let name = stack.text(2).unwrap_or(b"=(load)");
    let mut source = stack.buffer();
    loop {
        stack.push_nil();
        stack.push_copy(1);
        if !stack.try_call(0, None) {
            return 2;
        }
        let piece = stack.argument_count() + 2;
        stack.stringify(piece);
        match stack.string(piece) {
            Some([]) => break,
            Some(text) => source.add(stack, text),
            None if stack.kind(piece).is_missing() => break,
            None => return failure(stack, b"reader function must return a string"),
        }
        stack.pop(stack.top() - stack.argument_count());
    }
    compile(stack, &source, name)
}

fn compile(stack: &mut Stack, source: &[u8], name: &[u8]) -> Index {
    let name = short_name(reply::until_nul(name));
    let compiled = syntax::check_length(source.len()).and_then(|()| {
        if !stack.run().has_native_stack(NATIVE_STACK) {
            return Err(b": C stack overflow".into());
        }
        let tokens = source.len().min(syntax::MAX_TOKENS);
        stack.require_time(tokens * NANOSECONDS_PER_TOKEN);
        let _memory = stack.reserve(tokens * MEMORY_PER_TOKEN);
        syntax::compile(source)
    });
    match compiled {
        Ok(bytecode) => {
            stack.push_chunk(&CString::new([b"=", &*name].concat()).unwrap_or_default(), &bytecode);
            1
        }
        Err(error) => failure(stack, &[name, error].concat()),
    }
}

fn short_name(name: &[u8]) -> Vec<u8> {
    if let [b'=' | b'@', name @ ..] = name {
        return name[..name.len().min(MAX_NAME_LEN)].to_vec();
    }
    let len = name.iter().take(MAX_NAME_LEN).take_while(|byte| !b"\r\n".contains(byte)).count();
    let end: &[u8] = if len < name.len() { b"...\"]" } else { b"\"]" };
    [b"[string \"", &name[..len], end].concat()
}

fn failure(stack: &Stack, message: &[u8]) -> Index {
    stack.push_nil();
    stack.push_string(message);
    2
}
