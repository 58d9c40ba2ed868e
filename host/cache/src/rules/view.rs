//! The bytes that hooks see of values that are not bytes. They are made only if a hook asks, and once for an operation.

use std::cell::{Cell, OnceCell};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::base::content::{ContentRef, Object};

const MAX_SPARE_BYTES: usize = 64 << 10;

thread_local! {
    /// The last view's buffer. Allocating one takes about as long as filling it.
    static SPARE: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
}

struct View(Vec<u8>);

/// One operation's views.
#[derive(Default)]
pub(crate) struct Views {
    /// Of the value, and of the old value. `None` inside where none could be made.
    made: OnceCell<Box<[OnceCell<Option<View>>; 2]>>,
    len: Cell<usize>,
    has_failed: Cell<bool>,
}

impl Views {
    #[inline]
    pub fn value<'a>(&'a self, content: ContentRef<'a>) -> &'a [u8] {
        self.get(0, content)
    }

    #[inline]
    pub fn old_value<'a>(&'a self, content: ContentRef<'a>) -> &'a [u8] {
        self.get(1, content)
    }

    /// The bytes that have been made so far.
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len.get()
    }

    /// Whether the last hook has asked for a view that cannot be made. It got no bytes, so its answer is void.
    #[inline(always)]
    pub fn take_failure(&self) -> bool {
        self.has_failed.take()
    }

    #[inline(always)]
    fn get<'a>(&'a self, which: usize, content: ContentRef<'a>) -> &'a [u8] {
        match content {
            ContentRef::Bytes(bytes) => bytes,
            ContentRef::Object(object) => self.of_object(which, object),
        }
    }

    #[inline(never)]
    fn of_object(&self, which: usize, object: &Object) -> &[u8] {
        let view = self.made.get_or_init(Box::default)[which]
            .get_or_init(|| make(object).inspect(|view| self.len.set(self.len() + view.0.len())));
        self.has_failed.set(self.has_failed.get() || view.is_none());
        view.as_ref().map_or(&[], |view| &view.0)
    }
}

fn make(object: &Object) -> Option<View> {
    static FAILURES: AtomicU64 = AtomicU64::new(0);
    // A panic must not unwind through a plugin.
    let mut view = View(SPARE.try_with(Cell::take).unwrap_or_default());
    let made = catch_unwind(AssertUnwindSafe(|| object.key.view(&*object.value, &mut view.0)))
        .unwrap_or_else(|_| Err("its `Serialize` panicked".into()));
    // Ever more rarely, since every put may fail in this way.
    if let Err(error) = &made
        && (FAILURES.fetch_add(1, Relaxed) + 1).is_power_of_two()
    {
        tracing::warn!(
            "a hook has failed, because the value that it asked for has no JSON: {error}"
        );
    }
    made.ok().map(|()| view)
}

impl Drop for View {
    fn drop(&mut self) {
        if self.0.capacity() <= MAX_SPARE_BYTES {
            self.0.clear();
            _ = SPARE.try_with(|spare| spare.set(std::mem::take(&mut self.0)));
        }
    }
}
