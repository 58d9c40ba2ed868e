//! What hooks see in place of a value: the JSON of an object, a collection, or bytes that the cache decodes. A view is
//! made only if a hook asks for it, and once for an operation.

use std::cell::{Cell, OnceCell};
use std::hash::{BuildHasher, Hash};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::base::action::Failure;
use crate::base::content::{ContentRef, Object};
use crate::decode::{Decode, DecodeError};
use crate::freshness::past::Expired;

const MAX_SPARE_BYTES: usize = 64 << 10;

thread_local! {
    /// The last view's buffer. Allocating one takes about as long as filling it.
    static SPARE: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
}

struct View(Vec<u8>);

/// Why a view cannot be made.
#[derive(Clone, Copy)]
pub(crate) enum NoView {
    NotSerialized,
    NotDecoded(#[allow(dead_code, reason = "only plugins need it")] DecodeError),
}

/// One operation's views.
#[derive(Default)]
pub(crate) struct Views {
    decode: Decode,
    made: OnceCell<Box<Made>>,
}

#[derive(Default)]
pub(crate) struct Made {
    /// Of the value, and of the old value. `None` where hooks see the bytes themselves.
    views: [OnceCell<Result<Option<View>, NoView>>; 2],
    /// What has been looked up for a hook, which may ask again and again.
    /// `changed` has one for a hook with an old value, and one for a hook without.
    changed: [OnceCell<Option<bool>>; 2],
    previous: OnceCell<Option<Expired>>,
    /// The bytes that have been made, also on the way to a view.
    pub len: Cell<usize>,
    /// Those that decoding has made since a plugin last paid for them.
    pub unpaid: Cell<usize>,
    /// What the present hook has asked for and not got. It was given no bytes, so its answer is void.
    pub missing: Cell<Option<NoView>>,
}

impl Views {
    #[inline(always)]
    pub fn new(decode: Decode) -> Self {
        Views { decode, made: OnceCell::new() }
    }

    #[inline]
    pub fn value<'a>(&'a self, content: ContentRef<'a>) -> &'a [u8] {
        self.get(0, content)
    }

    #[inline]
    pub fn old_value<'a>(&'a self, content: ContentRef<'a>) -> &'a [u8] {
        self.get(1, content)
    }

    pub fn changed(&self, has_old: bool, compare: impl FnOnce() -> Option<bool>) -> Option<bool> {
        *self.made.get_or_init(Box::default).changed[usize::from(has_old)].get_or_init(compare)
    }

    pub fn previous(&self, recall: impl FnOnce() -> Option<Expired>) -> Option<Expired> {
        *self.made.get_or_init(Box::default).previous.get_or_init(recall)
    }

    /// [`fingerprint`], with the view that a hook may have asked for already.
    pub fn fingerprint(&self, value: ContentRef<'_>) -> Option<u64> {
        if value.is_users_object() { Some(hash(self.value(value))) } else { fingerprint(value) }
    }

    #[inline(always)]
    pub fn made(&self) -> Option<&Made> {
        self.made.get().map(|made| &**made)
    }

    /// How the last hook has failed, if it asked for a view that cannot be made.
    #[inline(always)]
    pub fn take_failure(&self) -> Option<Failure> {
        Some(match self.made()?.missing.take()? {
            NoView::NotSerialized => Failure::Trap,
            NoView::NotDecoded(_) => Failure::Fuel,
        })
    }

    #[inline(always)]
    fn get<'a>(&'a self, which: usize, content: ContentRef<'a>) -> &'a [u8] {
        match content {
            ContentRef::Bytes(bytes) if self.decode == Decode::Off => bytes,
            _ => self.get_view(which, content),
        }
    }

    #[inline(never)]
    fn get_view<'a>(&'a self, which: usize, content: ContentRef<'a>) -> &'a [u8] {
        let made = self.made.get_or_init(Box::default);
        let view = made.views[which].get_or_init(|| match content.string() {
            None => {
                let json = content.collection().map(|collection| View(collection.to_json()));
                let view = json.or_else(|| serialize(content.object()?));
                let view = view.ok_or(NoView::NotSerialized)?;
                made.len.update(|len| len + view.0.len());
                Ok(Some(view))
            }
            Some(_) if self.decode == Decode::Off => Ok(None),
            Some(bytes) => {
                let (decoded, work) = self.decode.run(bytes);
                [&made.len, &made.unpaid].iter().for_each(|count| count.update(|it| it + work));
                match decoded {
                    Ok(decoded) => Ok(Some(View(decoded.json.into_bytes()))),
                    Err(DecodeError::Unrecognized) => Ok(None),
                    Err(error) => Err(NoView::NotDecoded(error)),
                }
            }
        });
        match view {
            Ok(view) => view.as_ref().map_or_else(|| content.bytes(), |view| &view.0),
            Err(cause) => {
                made.missing.set(Some(*cause));
                &[]
            }
        }
    }
}

/// The same for equal values, within this process. `None` for an object that has no JSON.
pub(crate) fn fingerprint(value: ContentRef<'_>) -> Option<u64> {
    match (value.string(), value.collection()) {
        (Some(bytes), _) => Some(hash(bytes)),
        (_, Some(items)) => Some(items.iter().map(hash).fold(0, u64::wrapping_add)),
        _ => serialize(value.object()?).map(|view| hash(&view.0[..])),
    }
}

fn hash(value: impl Hash) -> u64 {
    foldhash::quality::FixedState::default().hash_one(value)
}

fn serialize(object: &Object) -> Option<View> {
    static FAILURES: AtomicU64 = AtomicU64::new(0);
    let key = object.key.as_ref()?;
    // A panic must not unwind through a plugin.
    let mut view = View(SPARE.try_with(Cell::take).unwrap_or_default());
    let made = catch_unwind(AssertUnwindSafe(|| key.view(&*object.value, &mut view.0)))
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
