//! A policy whose answers pass through a function.

use std::sync::Arc;

use super::{Entry, Expiry, ExpiryPolicy, Policy};

struct Mapped<F> {
    hooks: Arc<dyn ExpiryPolicy>,
    map: F,
}

impl Policy {
    pub(crate) fn map_answers(
        self,
        map: impl Fn(Expiry) -> Expiry + Send + Sync + 'static,
    ) -> Self {
        Policy { hooks: self.hooks.map(|hooks| Arc::new(Mapped { hooks, map }) as _), ..self }
    }
}

impl<F: Fn(Expiry) -> Expiry + Send + Sync + 'static> ExpiryPolicy for Mapped<F> {
    fn expiry_for_create(&self, entry: &Entry<'_>) -> Expiry {
        (self.map)(self.hooks.expiry_for_create(entry))
    }

    fn expiry_for_access(&self, entry: &Entry<'_>) -> Expiry {
        (self.map)(self.hooks.expiry_for_access(entry))
    }

    fn expiry_for_update(&self, entry: &Entry<'_>) -> Expiry {
        (self.map)(self.hooks.expiry_for_update(entry))
    }
}
