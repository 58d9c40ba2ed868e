//! A hash trie whose leaves are short runs of packed items.
//!
//! A change copies one leaf and the branches above it, and shares the rest. So a reader, a hook's old value
//! and a transaction that may be undone each keep the collection as it was, at no cost. A library's
//! persistent map would do that too, but takes some hundred bytes for each field.

use std::hash::BuildHasher;
use std::sync::{Arc, LazyLock};

use foldhash::quality::RandomState;

use super::item::{Item, Items, pack};

const BITS_PER_LEVEL: u32 = 4;
const WIDTH: usize = 1 << BITS_PER_LEVEL;
/// Few enough that a cursor is exact as a double, as JavaScript and Lua have it.
const HASH_BITS: u32 = 48;

/// The most items and bytes in the only leaf. Redis keeps a hash of up to this size in order.
const ROOT_LEAF: (usize, usize) = (128, 128 * 130);
/// The same in any other leaf, unless it has only one item.
const LEAF: (usize, usize) = (32, 2048);

/// Reference counts and the allocator's bookkeeping.
const ALLOCATION_OVERHEAD: usize = 32;

#[derive(Clone)]
pub(super) enum Node {
    Leaf { packed: Option<Arc<[u8]>>, items: u32 },
    Branch(Arc<Branch>),
}

#[derive(Clone)]
pub(super) struct Branch {
    children: [Node; WIDTH],
    totals: Totals,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Totals {
    pub items: usize,
    /// Of the packed items.
    pub size: usize,
    pub memory: usize,
}

impl Default for Node {
    fn default() -> Self {
        Node::Leaf { packed: None, items: 0 }
    }
}

impl Node {
    pub fn root_of(items: Vec<Item<'_>>) -> Node {
        Node::of(items, 0)
    }

    pub fn totals(&self) -> Totals {
        match self {
            Node::Leaf { packed: None, .. } => Totals::default(),
            Node::Leaf { packed: Some(packed), items } => Totals {
                items: *items as usize,
                size: packed.len(),
                memory: packed.len() + ALLOCATION_OVERHEAD,
            },
            Node::Branch(branch) => branch.totals,
        }
    }

    pub fn get(&self, name: &[u8]) -> Option<&[u8]> {
        let position = if let Node::Leaf { .. } = self { 0 } else { hash(name) };
        self.leaf_at(position).0.find(|item| item.name == name).map(|item| item.value)
    }

    /// Gives `name` a value, or none. Returns whether it had one.
    pub fn set(&mut self, name: &[u8], value: Option<&[u8]>) -> bool {
        let new = value.map(|value| pack(name, value));
        self.replace(name, new.as_deref().unwrap_or_default(), hash(name), 0)
    }

    pub fn items(&self) -> impl Iterator<Item = Item<'_>> {
        let first = self.leaf_at(0);
        std::iter::successors(Some(first), |(_, next)| next.map(|next| self.leaf_at(next)))
            .flat_map(|(items, _)| items)
    }

    pub fn nth(&self, mut index: usize) -> Option<Item<'_>> {
        let Node::Branch(branch) = self else { return self.leaf_at(0).0.nth(index) };
        for child in &branch.children {
            match index.checked_sub(child.totals().items) {
                Some(rest) => index = rest,
                None => return child.nth(index),
            }
        }
        None
    }

    /// The leaf for a hash, and the least hash of the next leaf.
    pub fn leaf_at(&self, hash: u64) -> (Items<'_>, Option<u64>) {
        let (mut node, mut depth) = (self, 0);
        loop {
            match node {
                Node::Branch(branch) => node = &branch.children[child_index(hash, depth)],
                Node::Leaf { packed, .. } => {
                    let last = hash | ((1 << (HASH_BITS - depth * BITS_PER_LEVEL)) - 1);
                    let next = last.checked_add(1).filter(|next| next >> HASH_BITS == 0);
                    return (Items(packed.as_deref().unwrap_or_default()), next);
                }
            }
            depth += 1;
        }
    }

    /// Puts `new`, which is one packed item or none, in the place of the item of that name.
    fn replace(&mut self, name: &[u8], new: &[u8], hash: u64, depth: u32) -> bool {
        match self {
            Node::Branch(branch) => {
                let branch = Arc::make_mut(branch);
                let child = &mut branch.children[child_index(hash, depth)];
                let was_present = child.replace(name, new, hash, depth + 1);
                branch.totals = totals_of(&branch.children);
                // Well below the limit, so that one item coming and going does not split and join it each time.
                if branch.totals.items <= LEAF.0 / 2 && branch.totals.size <= LEAF.1 / 2 {
                    *self = Node::of(self.items_below(), depth);
                }
                was_present
            }
            Node::Leaf { packed, items } => {
                let old = packed.as_deref().unwrap_or_default();
                let mut rest = Items(old);
                let found = rest.find(|item| item.name == name);
                let (was_present, after) = (found.is_some(), rest.0);
                let before = old.len() - after.len() - found.map_or(0, |item| item.packed.len());
                let packed = [&old[..before], new, after].concat();
                let items = *items + u32::from(!new.is_empty()) - u32::from(was_present);
                *self = match fits_leaf(items as usize, packed.len(), depth) {
                    true => Node::leaf(packed, items),
                    false => Node::of(Items(&packed).collect(), depth),
                };
                was_present
            }
        }
    }

    /// [`Node::items`] goes by hashes, and so works only from the root.
    fn items_below(&self) -> Vec<Item<'_>> {
        match self {
            Node::Branch(branch) => branch.children.iter().flat_map(Node::items_below).collect(),
            Node::Leaf { packed, .. } => Items(packed.as_deref().unwrap_or_default()).collect(),
        }
    }

    fn of(items: Vec<Item<'_>>, depth: u32) -> Node {
        let size = items.iter().map(|item| item.packed.len()).sum();
        if fits_leaf(items.len(), size, depth) {
            let mut packed = Vec::with_capacity(size);
            items.iter().for_each(|item| packed.extend(item.packed));
            return Node::leaf(packed, items.len() as u32);
        }
        let mut parts: [Vec<Item<'_>>; WIDTH] = Default::default();
        items.into_iter().for_each(|item| parts[child_index(hash(item.name), depth)].push(item));
        let children = parts.map(|part| Node::of(part, depth + 1));
        Node::Branch(Arc::new(Branch { totals: totals_of(&children), children }))
    }

    fn leaf(packed: Vec<u8>, items: u32) -> Node {
        Node::Leaf { packed: (items > 0).then(|| packed.into()), items }
    }
}

fn fits_leaf(items: usize, size: usize, depth: u32) -> bool {
    let (max_items, max_size) = if depth == 0 { ROOT_LEAF } else { LEAF };
    items <= 1 || (items <= max_items && size <= max_size) || depth * BITS_PER_LEVEL == HASH_BITS
}

fn totals_of(children: &[Node]) -> Totals {
    let own = Totals { memory: size_of::<Branch>() + ALLOCATION_OVERHEAD, ..Totals::default() };
    children.iter().map(Node::totals).fold(own, |sum, child| Totals {
        items: sum.items + child.items,
        size: sum.size + child.size,
        memory: sum.memory + child.memory,
    })
}

fn child_index(hash: u64, depth: u32) -> usize {
    (hash >> (HASH_BITS - (depth + 1) * BITS_PER_LEVEL)) as usize % WIDTH
}

/// With random secrets, so that no list of names collides in every process.
fn hash(name: &[u8]) -> u64 {
    static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::default);
    HASHER.hash_one(name) >> (u64::BITS - HASH_BITS)
}
