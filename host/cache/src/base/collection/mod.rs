//! Hashes and sets, as the value of one entry.

mod item;
#[cfg(test)]
mod tests;
mod trie;

use std::borrow::Cow;
use std::fmt;

use self::item::{Item, Items};
use self::trie::Node;
use super::names::named;

/// What a [`Collection`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum CollectionKind {
    /// Fields, each with a value. As JSON it is an object of strings.
    Hash = 1,
    /// Members, which have no values. As JSON it is an array of strings.
    Set = 2,
}

named!(CollectionKind, "kind of collection", { Hash => "hash", Set => "set" });

/// A hash or a set that is the value of one entry, and so has one deadline. Hooks, and reads of bytes, get its JSON.
///
/// Clones share their memory. Cloning one, or changing one of its items, takes about as long whatever its size.
///
/// ```
/// # use wane::{Cache, Collection, CollectionKind};
/// # let cache = Cache::builder().build()?;
/// cache.with_entry("session:7", |entry| {
///     let new = || Collection::new(CollectionKind::Hash);
///     let mut session = entry.collection().cloned().unwrap_or_else(new);
///     session.insert(b"role", b"admin");
///     entry.edit_collection(session)
/// })?;
/// assert_eq!(cache.get("session:7")?.unwrap(), r#"{"role":"admin"}"#);
/// # Ok::<(), wane::Error>(())
/// ```
#[derive(Clone)]
pub struct Collection {
    kind: CollectionKind,
    root: Node,
}

impl Collection {
    /// An empty one.
    pub fn new(kind: CollectionKind) -> Self {
        Collection { kind, root: Node::default() }
    }

    /// Whether it is a hash or a set.
    pub fn kind(&self) -> CollectionKind {
        self.kind
    }

    /// How many fields or members it has.
    pub fn len(&self) -> usize {
        self.root.totals().items
    }

    /// Whether it has none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The value of a field. A set's member has an empty one.
    pub fn get(&self, name: &[u8]) -> Option<&[u8]> {
        self.root.get(name)
    }

    /// Sets a field or, ignoring `value`, adds a member. Returns whether it is new.
    pub fn insert(&mut self, name: &[u8], value: &[u8]) -> bool {
        let value = if self.kind == CollectionKind::Set { &[] } else { value };
        !self.root.set(name, Some(value))
    }

    /// Removes a field or a member, and returns whether it was there.
    pub fn remove(&mut self, name: &[u8]) -> bool {
        self.get(name).is_some() && self.root.set(name, None)
    }

    /// The names and values. A small collection keeps the order in which they were added.
    pub fn iter(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        self.root.items().map(Item::parts)
    }

    /// What [`Collection::iter`] gives at `index`, without going through those before it.
    pub fn nth(&self, index: usize) -> Option<(&[u8], &[u8])> {
        self.root.nth(index).map(Item::parts)
    }

    /// Visits about `count` items from `cursor` on, and returns the next cursor. The first is zero.
    ///
    /// Following the cursors to the end visits every item that was present throughout, some perhaps
    /// twice. A cursor has 48 bits, and means something only to this process.
    pub fn scan<'a>(
        &'a self,
        cursor: u64,
        count: usize,
        mut visit: impl FnMut(&'a [u8], &'a [u8]),
    ) -> Option<u64> {
        let (mut next, mut seen) = (Some(cursor), 0);
        while let Some(cursor) = next.filter(|_| seen < count.max(1)) {
            let items;
            (items, next) = self.root.leaf_at(cursor);
            for item in items {
                visit(item.name, item.value);
                seen += 1;
            }
        }
        next
    }

    /// The length of [`Collection::pack`], which is what `max_value_size` limits.
    pub(crate) fn size(&self) -> usize {
        self.root.totals().size
    }

    pub(crate) fn memory(&self) -> usize {
        self.root.totals().memory
    }

    /// As a backend stores it: the items, one after another.
    #[allow(dead_code, reason = "only backends need it")]
    pub(crate) fn pack(&self) -> Vec<u8> {
        let mut packed = Vec::with_capacity(self.size());
        self.root.items().for_each(|item| packed.extend(item.packed));
        packed
    }

    #[allow(dead_code, reason = "only backends need it")]
    pub(crate) fn unpack(kind: CollectionKind, packed: &[u8]) -> Self {
        Collection { kind, root: Node::root_of(Items(packed).collect()) }
    }

    pub(crate) fn to_json(&self) -> Vec<u8> {
        let is_hash = self.kind == CollectionKind::Hash;
        let mut json = Vec::with_capacity(self.size() + 4 * self.len() + 2);
        json.push(if is_hash { b'{' } else { b'[' });
        for (at, (name, value)) in self.iter().enumerate() {
            json.extend((at > 0).then_some(b','));
            write_string(name, &mut json);
            if is_hash {
                json.push(b':');
                write_string(value, &mut json);
            }
        }
        json.push(if is_hash { b'}' } else { b']' });
        json
    }
}

/// Bytes that are not UTF-8 become one character each, as in Latin-1.
fn write_string(bytes: &[u8], json: &mut Vec<u8>) {
    let latin1 = |_| Cow::Owned(bytes.iter().copied().map(char::from).collect());
    let text = str::from_utf8(bytes).map_or_else(latin1, Cow::Borrowed);
    serde_json::to_writer(json, &text).expect("a vector takes any string");
}

/// Order does not count.
impl PartialEq for Collection {
    fn eq(&self, other: &Self) -> bool {
        (self.kind, self.len(), self.size()) == (other.kind, other.len(), other.size())
            && self.iter().all(|(name, value)| other.get(name) == Some(value))
    }
}

impl Eq for Collection {}

impl fmt::Debug for Collection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&String::from_utf8_lossy(&self.to_json()))
    }
}
