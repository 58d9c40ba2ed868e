//! Expiry policies.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use super::answer::Expiry;
use super::decide::Trigger;
use super::entry::Entry;
use super::fixed::FixedRule;
use crate::base::attributes::Attributes;

/// Decides how long entries live. Plugins, fixed rules and native policies all implement this.
///
/// A hook runs while its key is locked, so it must be quick and must not call the cache.
/// A panic counts as a [`Failure::Trap`](crate::Failure::Trap).
///
/// ```
/// # use std::time::Duration;
/// use wane::{Cache, Entry, Expiry, ExpiryPolicy};
///
/// struct Logins;
///
/// impl ExpiryPolicy for Logins {
///     fn expiry_for_create(&self, entry: &Entry<'_>) -> Expiry {
///         let minutes = if entry.key().starts_with(b"admin:") { 1 } else { 30 };
///         Expiry::after(Duration::from_mins(minutes))
///     }
/// }
///
/// let cache = Cache::builder().policy(Logins).build()?;
/// cache.put("admin:ada", "token")?;
/// assert!(cache.remaining("admin:ada")? <= Some(Duration::from_mins(1)));
/// # Ok::<(), wane::Error>(())
/// ```
pub trait ExpiryPolicy: Send + Sync + 'static {
    /// An absent key is being written or loaded.
    fn expiry_for_create(&self, entry: &Entry<'_>) -> Expiry;

    /// A live entry is being read. Left out, it answers [`Expiry::UNCHANGED`], or
    /// [`Expiry::DEFAULT`] when the caller gave a TTL that is [for the policy to grant](crate::ClientTtl::AskPolicy).
    fn expiry_for_access(&self, entry: &Entry<'_>) -> Expiry {
        entry.unanswered()
    }

    /// A live entry is being overwritten. Left out, it answers as the access hook does.
    fn expiry_for_update(&self, entry: &Entry<'_>) -> Expiry {
        entry.unanswered()
    }
}

impl<P: ExpiryPolicy + ?Sized> ExpiryPolicy for Arc<P> {
    fn expiry_for_create(&self, entry: &Entry<'_>) -> Expiry {
        P::expiry_for_create(self, entry)
    }

    fn expiry_for_access(&self, entry: &Entry<'_>) -> Expiry {
        P::expiry_for_access(self, entry)
    }

    fn expiry_for_update(&self, entry: &Entry<'_>) -> Expiry {
        P::expiry_for_update(self, entry)
    }
}

/// An [`ExpiryPolicy`] together with the fixed rule that its [`Expiry::DEFAULT`] stands for.
/// Either may be missing. Any `ExpiryPolicy` converts into one, and clones are cheap.
#[derive(Clone, Default)]
pub struct Policy {
    pub(crate) hooks: Option<Arc<dyn ExpiryPolicy>>,
    pub(crate) rule: Option<FixedRule>,
    /// What `hooks` was made from, so that a plugin can be found in it.
    pub(crate) original: Option<Arc<dyn Any + Send + Sync>>,
}

/// How one handle differs from its cache.
#[derive(Clone, Default)]
pub(crate) struct Overrides {
    pub policy: Option<Policy>,
    /// For what it writes and loads.
    pub tags: Attributes,
}

impl Policy {
    /// No hooks: every answer is [`Expiry::DEFAULT`].
    pub fn none() -> Self {
        Self::default()
    }

    /// Lets `rule` answer when the hooks say [`Expiry::DEFAULT`].
    #[must_use]
    pub fn with_default(mut self, rule: FixedRule) -> Self {
        self.rule = Some(rule);
        self
    }

    /// The same policy, with each answer passed through `map`.
    pub(crate) fn map_answers(
        self,
        map: impl Fn(Expiry) -> Expiry + Send + Sync + 'static,
    ) -> Self {
        Policy { hooks: self.hooks.map(|hooks| Arc::new(Mapped { hooks, map }) as _), ..self }
    }
}

impl<P: ExpiryPolicy> From<P> for Policy {
    fn from(policy: P) -> Self {
        match (&policy as &dyn Any).downcast_ref::<FixedRule>() {
            Some(rule) => Policy::none().with_default(*rule),
            None => {
                let hooks = Arc::new(policy);
                Policy { original: Some(Arc::clone(&hooks) as _), hooks: Some(hooks), rule: None }
            }
        }
    }
}

impl fmt::Debug for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Policy")
            .field("has_hooks", &self.hooks.is_some())
            .field("rule", &self.rule)
            .finish()
    }
}

struct Mapped<F> {
    hooks: Arc<dyn ExpiryPolicy>,
    map: F,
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

impl ExpiryPolicy for FixedRule {
    fn expiry_for_create(&self, entry: &Entry<'_>) -> Expiry {
        self.answer(Trigger::Create, entry)
    }

    fn expiry_for_access(&self, entry: &Entry<'_>) -> Expiry {
        self.answer(Trigger::Access, entry)
    }

    fn expiry_for_update(&self, entry: &Entry<'_>) -> Expiry {
        self.answer(Trigger::Update, entry)
    }
}
