//! Lends the entry of a hook call to the imports that the guest calls meanwhile.
//!
//! wasmtime wants a store's data to be `'static`, so a borrowed [`Entry`] cannot travel in it, and
//! copying it would cost every call its key and value. Imports run on the thread of the hook call,
//! so a pointer in a thread-local reaches them.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::ptr;

use crate::rules::entry::Entry;

thread_local! {
    static LENT: Cell<*const ()> = const { Cell::new(ptr::null()) };
}

/// Runs `call`, during which [`with_entry`] on this thread sees `entry`.
#[inline(always)]
pub(super) fn lend<T>(entry: &Entry<'_>, call: impl FnOnce() -> T) -> T {
    struct Restore(*const ());

    impl Drop for Restore {
        #[inline]
        fn drop(&mut self) {
            LENT.set(self.0);
        }
    }

    let _restore = Restore(LENT.replace(ptr::from_ref(entry).cast()));
    call()
}

/// Passes `read` the entry of the hook that is running; there is none while a guest starts.
#[inline]
pub(super) fn with_entry<T>(read: impl FnOnce(Option<&Entry<'_>>) -> T) -> T {
    // SAFETY: the pointer is null unless a `lend` further up this thread's stack is borrowing the
    // entry, since `Restore` takes it back on return and on unwinding. `read` must accept any
    // lifetimes, so nothing that it borrows from the entry can outlive this call.
    read(unsafe { LENT.get().cast::<Entry<'_>>().as_ref() })
}
