//! Expiry policies, and the one place where their answers become deadlines.

mod decide;
mod entry;
mod expiry;
mod fixed;
mod life;
mod mapped;

use std::any::Any;
use std::fmt;
use std::sync::Arc;

pub(crate) use decide::{Hook, Rules};
pub use entry::Entry;
pub(crate) use entry::History;
pub(crate) use expiry::Answer;
pub use expiry::{Action, ClientTtl, Expiry, Failure, OnFailure};
pub use fixed::FixedRule;
pub(crate) use life::{Life, Source, Terms};

use crate::{LogLine, PluginPolicy};

/// Decides how long entries live. Plugins, fixed rules and native policies all implement this.
///
/// A hook runs while its key is locked, so it must be quick and must not call the cache.
/// A panic counts as a [`Failure::Trap`].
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
    /// [`Expiry::DEFAULT`] when the caller gave a TTL.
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
    /// The plugin behind `hooks`, if they are one's.
    pub(crate) plugin: Option<Arc<PluginPolicy>>,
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

    /// The plugin that answers its hooks, if one does.
    pub fn plugin(&self) -> Option<&PluginPolicy> {
        self.plugin.as_deref()
    }

    /// The same policy, but a plugin gets instances of its own, whose lines go to `log`.
    pub(crate) fn apart(&self, log: impl Fn(LogLine) + Send + Sync + 'static) -> Policy {
        let plugin = self.plugin.as_ref().map(|plugin| Policy::from(plugin.apart(Arc::new(log))));
        Policy { rule: self.rule, ..plugin.unwrap_or_else(|| self.clone()) }
    }
}

impl<P: ExpiryPolicy> From<P> for Policy {
    fn from(policy: P) -> Self {
        match (&policy as &dyn Any).downcast_ref::<FixedRule>() {
            Some(rule) => Policy::none().with_default(*rule),
            None => {
                let hooks = Arc::new(policy);
                let plugin = (Arc::clone(&hooks) as Arc<dyn Any + Send + Sync>).downcast().ok();
                Policy { hooks: Some(hooks), rule: None, plugin }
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
