//! A VM with Redis's globals, and the course of one run on it.

use std::ffi::{CStr, CString};
use std::time::Duration;

use crate::lua::{Index, Kind, Stack, State};
use crate::run::Run;
use crate::{Host, Limits, Script, Stopped, library, reply};

/// A VM that has grown past this is closed, not pooled. That also bounds the scripts it keeps.
const MAX_IDLE_BYTES: usize = 2 << 20;

/// The registry holds the error handler under this key, and each script under its SHA-1.
const HANDLER: &CStr = c"handler";

pub struct Vm {
    state: State,
}

impl Vm {
    pub fn new(host: &mut dyn Host) -> Result<Self, Stopped> {
        let mut state = State::new()?;
        state.enter(&Run::new(host, Duration::MAX), |stack| {
            library::install(stack);
            let registry = stack.push_registry();
            stack.push_function(HANDLER, handle_error);
            stack.set_field(registry, HANDLER);
        })?;
        Ok(Vm { state })
    }

    /// After an error the VM must not be used again.
    pub fn run(
        &mut self,
        script: &Script,
        keys: &[&[u8]],
        args: &[&[u8]],
        is_resp3: bool,
        limits: Limits,
        host: &mut dyn Host,
    ) -> Result<Vec<u8>, Stopped> {
        self.state.memory().allow(limits.memory);
        self.state.enter(&Run::new(host, limits.time), |stack| {
            set_list(stack, c"KEYS", keys);
            set_list(stack, c"ARGV", args);
            let registry = stack.push_registry();
            library::reset(stack, registry);
            stack.push_field(registry, HANDLER.to_bytes());
            let handler = stack.top();
            push_script(stack, registry, script);
            if stack.try_call(0, Some(handler)) {
                // This is the result if the script returned none.
                stack.push_nil();
                reply::encode(stack, handler + 1, is_resp3)
            } else {
                error_reply(stack, script)
            }
        })
    }

    pub fn is_small(&self) -> bool {
        self.state.memory().used() <= MAX_IDLE_BYTES
    }
}

fn set_list(stack: &mut Stack, name: &CStr, items: &[&[u8]]) {
    let globals = stack.push_globals();
    let list = stack.push_table(items.len());
    for (position, item) in (1..).zip(items) {
        if position % 64 == 0 {
            stack.check_limits();
        }
        stack.push_string(item);
        stack.set_item(list, position);
    }
    stack.set_read_only(globals, false);
    stack.set_field(globals, name);
    stack.set_read_only(globals, true);
}

fn push_script(stack: &mut Stack, registry: Index, script: &Script) {
    if stack.push_field(registry, script.sha()) == Kind::Nil {
        stack.pop(1);
        stack.push_chunk(c"@user_script", script.bytecode());
        stack.push_copy(-1);
        stack.set_field(registry, &CString::new(script.sha()).unwrap_or_default());
    }
}

/// Returns an error's text, and notes where it was raised while the calls are still on the stack.
fn handle_error(stack: &mut Stack) -> Index {
    push_error_text(stack);
    if let Some(caller) = stack.caller(1).filter(|caller| caller.line > 0).or(stack.caller(2)) {
        let location =
            [b", on ", &*caller.source, format!(":{}.", caller.line).as_bytes()].concat();
        stack.run().error_location.set(location);
    }
    1
}

fn push_error_text(stack: &mut Stack) {
    if stack.kind(1) == Kind::Table {
        stack.push_field(1, "err");
        stack.stringify(-1);
        if stack.kind(-1) != Kind::String {
            stack.push_string("ERR unknown error");
        }
        return;
    }
    let globals = stack.push_globals();
    stack.push_string("ERR ");
    stack.push_field(globals, "tostring");
    stack.push_copy(1);
    stack.call(1, 1);
    stack.concatenate();
}

/// The reply for the text on the top of the stack.
fn error_reply(stack: &Stack, script: &Script) -> Vec<u8> {
    let location = stack.run().error_location.take();
    let message = reply::until_nul(stack.string(-1).unwrap_or_default());
    // Of Luau's own messages, this is the one that people search for.
    let (message, ending) = match message.strip_suffix(b"attempt to modify a readonly table") {
        Some(start) => (start, "Attempt to modify a readonly table"),
        None => (message, ""),
    };
    let mut reply = stack.buffer();
    // There is no location, and no code, if the handler itself failed.
    reply.add(stack, if location.is_empty() { "-ERR " } else { "-" });
    for part in [message, ending.as_bytes(), b" script: ", script.sha().as_bytes(), &location] {
        reply.add_one_line(stack, part);
    }
    reply.add(stack, "\r\n");
    reply.into_vec()
}
