//! The boundary with the host, and all of the SDK's `unsafe`.
//!
//! It rests on one rule of the ABI: an instance has one thread, and the host makes one call into
//! it at a time. So at most one [`Source`] exists, and it has the static buffers to itself.
#![allow(unsafe_code)]

use core::cell::{Cell, OnceCell};
use core::fmt::{self, Write};
use core::marker::PhantomData;
use core::mem::MaybeUninit;
use core::panic::Location;
use core::slice;

use crate::entry::Part;
use crate::{Entry, Expiry, Policy};

mod imports {
    #[link(wasm_import_module = "wane_v1")]
    unsafe extern "C" {
        pub fn key(offset: usize, dst: *mut u8, cap: usize) -> isize;
        pub fn value(offset: usize, dst: *mut u8, cap: usize) -> isize;
        pub fn old_value(offset: usize, dst: *mut u8, cap: usize) -> isize;
        pub fn config(offset: usize, dst: *mut u8, cap: usize) -> isize;
        pub fn log(text: *const u8, len: usize);
        pub safe fn now() -> i64;
        pub safe fn created_at() -> i64;
        pub safe fn updated_at() -> i64;
        pub safe fn accessed_at() -> i64;
        pub safe fn remaining() -> i64;
        pub safe fn hits() -> i64;
        pub safe fn is_edit() -> i64;
        pub safe fn can_only_shorten() -> i64;
        pub safe fn changed() -> i64;
        pub safe fn previous_lifetime() -> i64;
        pub safe fn previous_age() -> i64;
        pub safe fn previous_hits() -> i64;
        pub safe fn requested_ttl() -> i64;
        pub safe fn random() -> i64;
        pub safe fn set_action(action: i32);
        pub safe fn no_stale();
        pub safe fn refresh_after(ms: i64);
        pub safe fn stale_for(while_revalidate_ms: i64, if_error_ms: i64);
        pub fn tag(text: *const u8, len: usize);
        pub fn reason(text: *const u8, len: usize);
        pub safe fn unreadable();
        pub fn fail(text: *const u8, len: usize);
    }
}

/// An import that copies up to `cap` bytes and returns the full length, or -1 for none.
type Reader = unsafe extern "C" fn(offset: usize, dst: *mut u8, cap: usize) -> isize;

/// Holds the configured policy, for the exports that [`export!`](crate::export) writes.
pub struct Instance<P>(OnceCell<P>);

// SAFETY: an instance has one thread.
unsafe impl<P> Sync for Instance<P> {}

impl<P: Policy> Instance<P> {
    /// An instance whose hooks trap until `configure` has succeeded.
    pub const fn unconfigured() -> Self {
        Instance(OnceCell::new())
    }

    /// # Safety
    /// Only an export may call this, as the whole of its body.
    pub unsafe fn configure(&self) -> i32 {
        #[cfg(feature = "std")]
        std::panic::set_hook(std::boxed::Box::new(|panic| {
            log_panic(&panic.payload_as_str().unwrap_or("no message"), panic.location());
        }));
        // SAFETY: no hook is running, so the value's buffer is free, and the policy cannot keep
        // the borrow.
        let config = unsafe { VALUE.fill(imports::config) };
        match P::configure(config.unwrap_or_default()) {
            Ok(policy) => self.0.set(policy).is_err().into(),
            Err(refusal) => {
                log_text(refusal.message());
                1
            }
        }
    }

    /// # Safety
    /// Only an export may call this, as the whole of its body.
    #[inline(always)]
    pub unsafe fn answer(&self, hook: impl FnOnce(&P, &Entry) -> Expiry) -> i64 {
        let Some(policy) = self.0.get() else { core::arch::wasm32::unreachable() };
        let source = Source {
            key: Cell::new(None),
            value: Cell::new(None),
            old_value: Cell::new(None),
            call: PhantomData,
        };
        let expiry = hook(policy, &Entry(source));
        if let Some(action) = expiry.action {
            imports::set_action(action as i32);
        }
        if expiry.no_stale {
            imports::no_stale();
        }
        expiry.answer
    }
}

/// The host's side of an [`Entry`], with what this call has fetched so far.
pub(crate) struct Source<'a> {
    key: Cell<Option<&'static [u8]>>,
    value: Cell<Option<&'static [u8]>>,
    old_value: Cell<Option<&'static [u8]>>,
    /// Matches the native source, which borrows a test's bytes.
    call: PhantomData<&'a ()>,
}

macro_rules! forward {
    ($($import:ident),+) => {$(
        #[inline(always)]
        pub fn $import(&self) -> i64 {
            imports::$import()
        }
    )+};
}

macro_rules! forward_text {
    ($($import:ident),+) => {$(
        #[inline(always)]
        pub fn $import(&self, text: &str) {
            // SAFETY: the host only reads these bytes.
            unsafe { imports::$import(text.as_ptr(), text.len()) }
        }
    )+};
}

impl Source<'_> {
    forward!(
        now,
        created_at,
        updated_at,
        accessed_at,
        remaining,
        hits,
        is_edit,
        can_only_shorten,
        changed,
        previous_lifetime,
        previous_age,
        previous_hits,
        requested_ttl,
        random
    );

    forward_text!(tag, reason, fail);

    #[inline(always)]
    pub fn unreadable(&self) {
        imports::unreadable();
    }

    #[inline(always)]
    pub fn refresh_after(&self, ms: i64) {
        imports::refresh_after(ms);
    }

    #[inline(always)]
    pub fn stale_for(&self, while_revalidate_ms: i64, if_error_ms: i64) {
        imports::stale_for(while_revalidate_ms, if_error_ms);
    }

    #[inline(always)]
    pub fn whole(&self, part: Part) -> Option<&[u8]> {
        let fetched = match part {
            Part::Key => &self.key,
            Part::Value => &self.value,
            Part::OldValue => &self.old_value,
        };
        if fetched.get().is_none() {
            let (reader, buffer) = route(part);
            // SAFETY: this source has not lent the buffer out yet, and what it lends ends with it.
            fetched.set(unsafe { buffer.fill(reader) });
        }
        fetched.get()
    }

    #[inline(always)]
    pub fn copy(&self, part: Part, offset: usize, buffer: &mut [u8]) -> Option<usize> {
        // The ABI's integers are signed.
        let offset = offset.min(isize::MAX as usize);
        // SAFETY: the host writes at most `buffer.len()` bytes.
        unsafe { route(part).0(offset, buffer.as_mut_ptr(), buffer.len()) }.try_into().ok()
    }
}

#[inline(always)]
fn route(part: Part) -> (Reader, &'static Buffer) {
    match part {
        Part::Key => (imports::key, &KEY),
        Part::Value => (imports::value, &VALUE),
        Part::OldValue => (imports::old_value, &OLD_VALUE),
    }
}

const FIRST_CAPACITY: usize = 4096;
static mut FIRST_BLOCKS: [MaybeUninit<[u8; FIRST_CAPACITY]>; 3] = [MaybeUninit::uninit(); 3];

static KEY: Buffer = Buffer::first(0);
static VALUE: Buffer = Buffer::first(1);
static OLD_VALUE: Buffer = Buffer::first(2);

/// Uninitialised memory for the host to copy into. It starts as a static block, and keeps the
/// largest size it has needed, so that a fetch is one host call and no allocation.
struct Buffer {
    start: Cell<*mut u8>,
    capacity: Cell<usize>,
}

// SAFETY: an instance has one thread.
unsafe impl Sync for Buffer {}

impl Buffer {
    const fn first(index: usize) -> Self {
        let start = (&raw mut FIRST_BLOCKS).cast::<u8>().wrapping_add(index * FIRST_CAPACITY);
        Buffer { start: Cell::new(start), capacity: Cell::new(FIRST_CAPACITY) }
    }

    /// # Safety
    /// What an earlier call returned must be out of use.
    #[inline(always)]
    unsafe fn fill(&self, reader: Reader) -> Option<&'static [u8]> {
        loop {
            let (start, capacity) = (self.start.get(), self.capacity.get());
            // SAFETY: `start` has room for `capacity` bytes, and nothing else refers to them.
            let len = unsafe { reader(0, start, capacity) } as usize;
            if len <= capacity {
                // SAFETY: the host has just written `len` bytes there.
                return Some(unsafe { slice::from_raw_parts(start, len) });
            }
            if len > isize::MAX as usize {
                return None;
            }
            self.grow(len);
        }
    }

    #[cold]
    #[inline(never)]
    fn grow(&self, len: usize) {
        let (start, capacity) = self.replacement(len);
        assert!(!start.is_null(), "no memory for {len} bytes; raise the plugin's memory limit");
        self.start.set(start);
        self.capacity.set(capacity);
    }

    #[cfg(feature = "alloc")]
    fn replacement(&self, len: usize) -> (*mut u8, usize) {
        use alloc::alloc::{Layout, alloc, dealloc};

        // SAFETY: both sizes are lengths from the host, above zero and at most `isize::MAX`. A
        // block beyond the first came from here with that layout, and `fill` has ended its use.
        unsafe {
            let bytes = |size| Layout::from_size_align_unchecked(size, 1);
            if self.capacity.get() > FIRST_CAPACITY {
                dealloc(self.start.get(), bytes(self.capacity.get()));
            }
            (alloc(bytes(len)), len)
        }
    }

    /// Takes pages from the end of memory. They cannot be given back, so a block that is last
    /// grows in place, and one that must move at least doubles.
    #[cfg(not(feature = "alloc"))]
    fn replacement(&self, len: usize) -> (*mut u8, usize) {
        use core::arch::wasm32::{memory_grow, memory_size};
        const PAGE: usize = 65536;

        let (start, capacity) = (self.start.get(), self.capacity.get());
        let is_last = start.addr() + capacity == memory_size::<0>() * PAGE;
        let (kept, wanted) = if is_last { (capacity, len) } else { (0, len.max(2 * capacity)) };
        let pages = (wanted - kept).div_ceil(PAGE);
        match memory_grow::<0>(pages) {
            usize::MAX => (core::ptr::null_mut(), 0),
            end => (core::ptr::with_exposed_provenance_mut(end * PAGE - kept), kept + pages * PAGE),
        }
    }
}

/// What [`log!`](crate::log) expands to.
#[inline]
pub fn log(message: fmt::Arguments<'_>) {
    if let Some(text) = message.as_str() {
        return log_text(text);
    }
    let mut line = Line { bytes: [0; 1024], len: 0 };
    // An error means that the line is full, and its start is still worth having.
    let _ = line.write_fmt(message);
    log_text(&line.bytes[..line.len]);
}

fn log_text(text: &(impl AsRef<[u8]> + ?Sized)) {
    let text = text.as_ref();
    // SAFETY: the host only reads these bytes.
    unsafe { imports::log(text.as_ptr(), text.len()) }
}

/// Formats without the allocator, which may be absent or be the cause of a panic.
struct Line {
    bytes: [u8; 1024],
    len: usize,
}

impl Write for Line {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let free = &mut self.bytes[self.len..];
        let count = text.floor_char_boundary(free.len());
        free[..count].copy_from_slice(&text.as_bytes()[..count]);
        self.len += count;
        if count == text.len() { Ok(()) } else { Err(fmt::Error) }
    }
}

fn log_panic(message: &dyn fmt::Display, location: Option<&Location<'_>>) {
    match location {
        Some(location) => log(format_args!("panicked at {location}: {message}")),
        None => log(format_args!("panicked: {message}")),
    }
}

#[cfg(not(feature = "std"))]
#[panic_handler]
fn on_panic(panic: &core::panic::PanicInfo<'_>) -> ! {
    log_panic(&panic.message(), panic.location());
    core::arch::wasm32::unreachable()
}
