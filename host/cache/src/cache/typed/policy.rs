//! Native policies that get keys and values of their own types.

use std::fmt;
use std::sync::Arc;

use super::form::Form;
use crate::base::action::Failure;
use crate::rules::answer::Expiry;
use crate::rules::entry::Entry;
use crate::rules::policy::{ExpiryPolicy, Policy};

type Hook<K, V> = Box<dyn Fn(&K, &V, &Entry<'_>) -> Expiry + Send + Sync>;
type UpdateHook<K, V> = Box<dyn Fn(&K, &V, Option<&V>, &Entry<'_>) -> Expiry + Send + Sync>;

/// An [`ExpiryPolicy`] whose hooks get `&K` and `&V`, for [`TypedBuilder::policy`](crate::TypedBuilder::policy).
///
/// In a [`TypedCache`](crate::TypedCache), each hook that is given costs a decoding, and fails for an entry of other types.
///
/// ```
/// # use std::time::Duration;
/// use wane::{Cache, Expiry, TypedPolicy};
///
/// let by_size = TypedPolicy::on_write(|_: &String, rows: &Vec<u32>, _| {
///     Expiry::after(Duration::from_secs(if rows.is_empty() { 5 } else { 600 }))
/// });
/// let results = Cache::builder().objects().policy(by_size).build()?;
/// results.put("query".to_owned(), Vec::new())?;
/// assert!(results.remaining("query")? <= Some(Duration::from_secs(5)));
/// # Ok::<(), wane::Error>(())
/// ```
#[must_use]
pub struct TypedPolicy<K, V> {
    create: Hook<K, V>,
    access: Option<Hook<K, V>>,
    update: Option<UpdateHook<K, V>>,
    updates_as_it_creates: bool,
}

impl<K: 'static, V: 'static> TypedPolicy<K, V> {
    /// Asks `hook` about a new entry. Reads and updates leave its deadline as it is.
    pub fn on_create(hook: impl Fn(&K, &V, &Entry<'_>) -> Expiry + Send + Sync + 'static) -> Self {
        TypedPolicy {
            create: Box::new(hook),
            access: None,
            update: None,
            updates_as_it_creates: false,
        }
    }

    /// Asks `hook` about a new entry, and about each update.
    pub fn on_write(hook: impl Fn(&K, &V, &Entry<'_>) -> Expiry + Send + Sync + 'static) -> Self {
        TypedPolicy { updates_as_it_creates: true, ..Self::on_create(hook) }
    }

    /// Asks `hook` about each read.
    pub fn on_access(
        self,
        hook: impl Fn(&K, &V, &Entry<'_>) -> Expiry + Send + Sync + 'static,
    ) -> Self {
        TypedPolicy { access: Some(Box::new(hook)), ..self }
    }

    /// Asks `hook` about each update, with the new value and then the old, if that decodes.
    pub fn on_update(
        self,
        hook: impl Fn(&K, &V, Option<&V>, &Entry<'_>) -> Expiry + Send + Sync + 'static,
    ) -> Self {
        TypedPolicy { update: Some(Box::new(hook)), ..self }
    }

    pub(in crate::cache) fn in_form(self, form: Arc<dyn Form<K, V>>) -> Policy {
        Adapter { policy: self, form }.into()
    }
}

struct Adapter<K, V> {
    policy: TypedPolicy<K, V>,
    form: Arc<dyn Form<K, V>>,
}

impl<K: 'static, V: 'static> Adapter<K, V> {
    fn ask(&self, entry: &Entry<'_>, hook: impl Fn(&K, &V, &Entry<'_>) -> Expiry) -> Expiry {
        let answer = self.form.map(entry.key, entry.value, |key, value| hook(key, value, entry));
        answer.unwrap_or(Expiry::failed(Failure::Trap))
    }
}

impl<K: 'static, V: 'static> ExpiryPolicy for Adapter<K, V> {
    fn expiry_for_create(&self, entry: &Entry<'_>) -> Expiry {
        self.ask(entry, &self.policy.create)
    }

    fn expiry_for_access(&self, entry: &Entry<'_>) -> Expiry {
        self.policy.access.as_ref().map_or_else(|| entry.unanswered(), |hook| self.ask(entry, hook))
    }

    fn expiry_for_update(&self, entry: &Entry<'_>) -> Expiry {
        match &self.policy.update {
            Some(hook) => self.ask(entry, |key, value, entry| {
                let with_old = |old| {
                    self.form.map(entry.key, old, |_, old| hook(key, value, Some(old), entry))
                };
                entry.old_value.and_then(with_old).unwrap_or_else(|| hook(key, value, None, entry))
            }),
            None if self.policy.updates_as_it_creates => self.expiry_for_create(entry),
            None => entry.unanswered(),
        }
    }
}

impl<K, V> fmt::Debug for TypedPolicy<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TypedPolicy").finish_non_exhaustive()
    }
}
