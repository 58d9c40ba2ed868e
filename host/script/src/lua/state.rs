//! A Luau VM, its allocator, and the way into it.

use std::alloc::{self, Layout};
use std::ffi::{c_int, c_void};
use std::ptr::{self, NonNull};
use std::sync::Arc;

use mlua::ffi::{self, lua_State};

use super::Stack;
use crate::Stopped;
use crate::memory::Memory;
use crate::run::Run;

const ALIGNMENT: usize = 16;

pub struct State {
    raw: NonNull<lua_State>,
    /// Not a `Box`, which would claim to be the only pointer: the allocator has one too.
    memory: Arc<Memory>,
}

// SAFETY: A Luau VM is tied to no thread, and only the VM shares `memory`.
unsafe impl Send for State {}

impl State {
    pub fn new() -> Result<Self, Stopped> {
        #[expect(clippy::arc_with_non_send_sync, reason = "it moves only along with the VM")]
        let memory = Arc::new(Memory::default());
        // SAFETY: `memory` outlives the VM, which `drop` closes.
        let raw = unsafe { ffi::lua_newstate(allocate, Arc::as_ptr(&memory).cast_mut().cast()) };
        let raw = NonNull::new(raw).ok_or(Stopped::Memory)?;
        let [a, b, c, d] = std::array::from_fn(|_| fastrand::u64(..));
        // SAFETY: The VM is open. The key keeps `tostring({})` from showing a real address.
        unsafe { ffi::lua_setpointerencodekey(raw.as_ptr(), a, b, c, d) };
        Ok(State { raw, memory })
    }

    pub fn memory(&self) -> &Memory {
        &self.memory
    }

    /// Calls `body` on an empty stack. It should catch the errors that scripts raise.
    pub fn enter<'a, T>(
        &'a mut self,
        run: &'a Run<'a>,
        body: impl FnOnce(&mut Stack) -> T,
    ) -> Result<T, Stopped> {
        let (mut body, mut result) = (Some(body), None);
        let mut call = |stack: &mut Stack| result = body.take().map(|body| body(stack));
        let mut call: &mut dyn FnMut(&mut Stack) = &mut call;
        let (raw, context) = (self.raw.as_ptr(), Context { run, memory: &self.memory });
        // SAFETY: `context` and `call` outlive the protected call, and Lua code runs only in one.
        unsafe {
            (*ffi::lua_callbacks(raw)).userdata = ptr::from_ref(&context).cast_mut().cast();
            (*ffi::lua_callbacks(raw)).interrupt = Some(interrupt);
            ffi::lua_cpcall(raw, call_body, ptr::from_mut(&mut call).cast());
            ffi::lua_settop(raw, 0);
        }
        match run.stopped() {
            Some(reason) => Err(reason),
            None => result.filter(|_| !self.memory.is_exceeded()).ok_or(Stopped::Memory),
        }
    }
}

impl Drop for State {
    fn drop(&mut self) {
        // SAFETY: The VM is open, and is not used again. Its context is gone, so no interrupt
        // may look for it.
        unsafe {
            (*ffi::lua_callbacks(self.raw.as_ptr())).interrupt = None;
            ffi::lua_close(self.raw.as_ptr());
        }
    }
}

/// What a callback can find from the VM, during [`State::enter`].
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub run: &'a Run<'a>,
    pub memory: &'a Memory,
}

unsafe extern "C-unwind" fn call_body(raw: *mut lua_State) -> c_int {
    // SAFETY: `enter` passes this pointer as the only argument.
    unsafe {
        let call = ffi::lua_tolightuserdata(raw, 1).cast::<&mut dyn FnMut(&mut Stack)>();
        ffi::lua_settop(raw, 0);
        (*call)(&mut Stack::new(raw));
    }
    0
}

/// Luau calls this at each call, return, turn of a loop and step of a pattern match.
unsafe extern "C-unwind" fn interrupt(raw: *mut lua_State, collector_state: c_int) {
    // The collector calls it too, and cannot survive an error.
    if collector_state < 0 {
        // SAFETY: Lua code runs only within `enter`.
        unsafe { Stack::new(raw) }.check_limits();
    }
}

unsafe extern "C" fn allocate(
    memory: *mut c_void,
    block: *mut c_void,
    old_size: usize,
    new_size: usize,
) -> *mut c_void {
    // SAFETY: This is the pointer that `new` gave to the VM.
    let memory = unsafe { &*memory.cast::<Memory>() };
    let old_size = if block.is_null() { 0 } else { old_size };
    let layout = |size| Layout::from_size_align(size, ALIGNMENT);
    let (Ok(old), Ok(new)) = (layout(old_size), layout(new_size)) else { return ptr::null_mut() };
    if !memory.take(new_size.saturating_sub(old_size)) {
        return ptr::null_mut();
    }
    // SAFETY: Luau passes a block from this function, with the size that it asked for.
    let resized = unsafe {
        match (old_size, new_size) {
            (0, 0) => ptr::null_mut(),
            (0, _) => alloc::alloc(new),
            (_, 0) => {
                alloc::dealloc(block.cast(), old);
                ptr::null_mut()
            }
            _ => alloc::realloc(block.cast(), old, new_size),
        }
    };
    let size_now = if resized.is_null() && new_size > 0 { old_size } else { new_size };
    memory.release(old_size.max(new_size) - size_now);
    resized.cast()
}
