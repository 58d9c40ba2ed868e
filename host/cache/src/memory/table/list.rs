//! Doubly linked lists of `u32` ids, whose links live in the entries themselves.
//!
//! Each list is a ring through a sentinel, so an entry can be unlinked or moved without knowing
//! which list it is in.

use bytemuck::{Pod, Zeroable};

/// Names an entry within its shard. Ids from [`Id::LIMIT`] up name sentinels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Pod, Zeroable)]
#[repr(transparent)]
pub(crate) struct Id(pub u32);

impl Id {
    pub const LIMIT: u32 = 0xFFFE_0000;

    fn sentinel(list: usize) -> Id {
        Id(Id::LIMIT + list as u32)
    }

    /// The list whose sentinel this is.
    fn list(self) -> Option<usize> {
        self.0.checked_sub(Id::LIMIT).map(|list| list as usize)
    }
}

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Link {
    prev: Id,
    next: Id,
}

impl Link {
    #[inline]
    pub fn next(self) -> Option<Id> {
        entry(self.next)
    }

    pub fn previous(self) -> Option<Id> {
        entry(self.prev)
    }
}

/// Where the links of one family of lists are kept.
pub(crate) trait Nodes {
    fn link(&mut self, id: Id) -> &mut Link;
}

/// A family of lists, numbered from zero. A list exists from its first use.
#[derive(Default)]
pub(crate) struct Lists {
    sentinels: Vec<Link>,
}

impl Lists {
    #[inline]
    pub fn push_back(&mut self, nodes: &mut impl Nodes, list: usize, id: Id) {
        if list >= self.sentinels.len() {
            self.extend_to(list);
        }
        let last = std::mem::replace(&mut self.sentinels[list].prev, id);
        self.link(nodes, last).next = id;
        *nodes.link(id) = Link { prev: last, next: Id::sentinel(list) };
    }

    /// Takes `id` out of its list, and returns that list if it is now empty.
    #[inline]
    pub fn unlink(&mut self, nodes: &mut impl Nodes, id: Id) -> Option<usize> {
        let Link { prev, next } = *nodes.link(id);
        self.link(nodes, prev).next = next;
        self.link(nodes, next).prev = prev;
        if prev == next { prev.list() } else { None }
    }

    pub fn move_to_back(&mut self, nodes: &mut impl Nodes, list: usize, id: Id) {
        self.unlink(nodes, id);
        self.push_back(nodes, list, id);
    }

    /// Points the neighbours of an entry that has just been copied to `id` at its new place.
    pub fn relink(&mut self, nodes: &mut impl Nodes, id: Id) {
        let Link { prev, next } = *nodes.link(id);
        self.link(nodes, prev).next = id;
        self.link(nodes, next).prev = id;
    }

    /// Moves all of `from`, which is not empty, to `to`, which is empty and numbered lower.
    pub fn transfer(&mut self, nodes: &mut impl Nodes, from: usize, to: usize) {
        let ends = std::mem::replace(&mut self.sentinels[from], empty(from));
        self.sentinels[to] = ends;
        nodes.link(ends.next).prev = Id::sentinel(to);
        nodes.link(ends.prev).next = Id::sentinel(to);
    }

    #[inline]
    pub fn front(&self, list: usize) -> Option<Id> {
        entry(self.sentinels.get(list)?.next)
    }

    pub fn back(&self, list: usize) -> Option<Id> {
        entry(self.sentinels.get(list)?.prev)
    }

    /// Every entry, list by list from the front.
    pub fn ids(&self, nodes: &mut impl Nodes) -> Vec<Id> {
        let mut ids = Vec::new();
        for list in 0..self.sentinels.len() {
            ids.extend(std::iter::successors(self.front(list), |&id| entry(nodes.link(id).next)));
        }
        ids
    }

    #[inline]
    fn link<'a>(&'a mut self, nodes: &'a mut impl Nodes, id: Id) -> &'a mut Link {
        match id.list() {
            Some(list) => &mut self.sentinels[list],
            None => nodes.link(id),
        }
    }

    #[cold]
    fn extend_to(&mut self, list: usize) {
        self.sentinels.extend((self.sentinels.len()..=list).map(empty));
    }
}

fn empty(list: usize) -> Link {
    Link { prev: Id::sentinel(list), next: Id::sentinel(list) }
}

fn entry(id: Id) -> Option<Id> {
    id.list().is_none().then_some(id)
}
