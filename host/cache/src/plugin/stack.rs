//! Making sure that a guest has the stack that it is allowed. wasmtime runs it on the caller's.

/// A larger `max_stack` counts as this, since the guest may really use it on every thread.
pub(super) const MAX_STACK: usize = 64 << 20;
/// Any ordinary thread has this much to spare.
const ORDINARY: usize = 512 << 10;
/// For the imports that the deepest function calls, which may decode a value.
const FOR_THE_HOST: usize = 1 << 20;

#[inline(always)]
pub(super) fn with_stack<T>(max_stack: usize, call: impl FnOnce() -> T) -> T {
    if max_stack <= ORDINARY { call() } else { with_large_stack(max_stack, call) }
}

#[cold]
#[inline(never)]
fn with_large_stack<T>(max_stack: usize, call: impl FnOnce() -> T) -> T {
    let needed = max_stack.min(MAX_STACK) + FOR_THE_HOST;
    stacker::maybe_grow(needed, needed, call)
}
