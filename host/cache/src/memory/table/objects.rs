//! The objects of a table's entries. An object's place follows from its entry's id, so a get waits
//! for the memory of both at once.
//!
//! A removed object is handed to the shard's guard, which drops it after unlocking.

use super::header::Header;
use super::list::Id;
use super::prefetch::prefetch;
use super::slots::PAGE_WORDS;
use crate::base::content::Object;

/// A page for each page of slots that has objects.
#[derive(Default)]
pub(super) struct Objects(Vec<Page>);

#[derive(Default)]
struct Page {
    places: Vec<Option<Object>>,
    taken: usize,
}

impl Objects {
    #[inline(always)]
    pub fn get(&self, id: Id) -> Option<&Object> {
        let (page, place) = locate(id);
        self.0.get(page)?.places.get(place)?.as_ref()
    }

    #[inline(always)]
    pub fn prefetch(&self, id: Id) {
        let (page, place) = locate(id);
        self.0.get(page).inspect(|page| prefetch(page.places.as_ptr().wrapping_add(place)));
    }

    /// The place must be free.
    pub fn insert(&mut self, id: Id, object: Object) {
        let (page, place) = locate(id);
        if page >= self.0.len() {
            self.0.resize_with(page + 1, Page::default);
        }
        let Page { places, taken } = &mut self.0[page];
        if place >= places.len() {
            let len = (place + 1).next_power_of_two().min(locate(Id(PAGE_WORDS as u32 - 1)).1 + 1);
            places.reserve_exact(len - places.len());
            places.resize(len, None);
        }
        (places[place], *taken) = (Some(object), *taken + 1);
    }

    #[inline]
    pub fn take(&mut self, id: Id) -> Option<Object> {
        let (page, place) = locate(id);
        let page = self.0.get_mut(page)?;
        let object = page.places.get_mut(place)?.take()?;
        page.taken -= 1;
        if page.taken == 0 {
            page.places = Vec::new();
        }
        Some(object)
    }
}

/// No slot is shorter than a header, so each has a place of its own.
#[inline(always)]
fn locate(id: Id) -> (usize, usize) {
    (id.0 as usize / PAGE_WORDS, id.0 as usize % PAGE_WORDS / (size_of::<Header>() / 8))
}
