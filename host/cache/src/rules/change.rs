//! What each operation, and the passing of time, makes of an entry.

use std::time::Duration;

use super::answer::ClientTtl;
use super::decide::{Rules, Trigger};
use super::entry::Entry;
use super::metadata::{DeadlineSource, EntryState, ExpiryState, History, Metadata, Stored};
use super::policy::Policy;
use super::requests::Requests;
use super::view::Views;
use crate::base::action::Failure;
use crate::base::attributes::Attributes;
use crate::base::clock::timeline::Timeline;
use crate::base::content::ContentRef;
use crate::base::random::Random;
use crate::base::time::{Deadline, Time};
use crate::freshness::past::Past;

#[derive(Clone, Copy)]
pub(crate) enum Operation<'a> {
    /// A hit, which may also ask for a TTL.
    Read(Option<Duration>),
    Write(ContentRef<'a>, WriteMode),
    /// Stores what a loader has found for a key, in place of any value that it has.
    Load(ContentRef<'a>),
    SetTtl(Duration),
    /// Asks the policy about an entry that it has not followed from the start.
    Reevaluate,
}

/// How a write treats a deadline that the entry already has.
#[derive(Clone, Copy)]
pub(crate) enum WriteMode {
    Whole { ttl: Option<Duration> },
    InPlace,
    KeepingTtl,
}

/// All that the rules may look at besides the entry and the operation.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub key: &'a [u8],
    pub now: Time,
    pub policy_override: Option<&'a Policy>,
    pub client_ttl: ClientTtl,
    pub timeline: &'a Timeline,
    pub past: &'a Past,
    pub random: &'a Random,
    pub views: &'a Views,
    pub requests: &'a Requests<'a>,
}

/// The entry after an operation. If its deadline has passed, the caller is to expire it, or not
/// to store a new one.
#[derive(Clone)]
pub(crate) struct Change {
    pub metadata: Metadata,
    /// If the hook's requests have changed them.
    pub attributes: Option<Attributes>,
    /// For a read: whether it is to start a reload.
    pub is_refresh_due: bool,
    /// A hook has said that it cannot read the value.
    pub is_unreadable: bool,
    /// Why the hook gave no usable answer.
    pub failure: Option<Failure>,
}

impl Change {
    /// For a write whose hook has failed: takes the attributes that are `kept`, if there are any.
    #[cold]
    pub fn keep_attributes(&mut self, kept: Option<Attributes>) {
        let Some(kept) = kept else { return };
        let later = self.attributes.as_ref().map(|new| new.as_ref().later_deadline());
        self.attributes = Some(kept.as_ref().with_later_deadline(later.unwrap_or_default()));
    }
}

/// What the hooks have made of an entry, and why one gave no usable answer.
type Decision = (History, (ExpiryState, Option<Failure>));

impl<'a> Context<'a> {
    /// What the create hook sees.
    #[inline(always)]
    pub fn new_entry(self, value: ContentRef<'a>, requested_ttl: Option<Duration>) -> Entry<'a> {
        let Context { key, now, client_ttl, timeline, past, random, views, requests, .. } = self;
        Entry {
            key,
            value,
            old_value: None,
            views,
            requests,
            now,
            history: History::starting(now),
            deadline: Deadline::NEVER,
            requested_ttl,
            client_ttl,
            is_edit: false,
            is_retime: false,
            is_reevaluation: false,
            timeline,
            past,
            random,
        }
    }
}

impl Rules {
    /// `entry` is the key's live entry or, for a load, also its stale one. Only writes and loads can do without.
    #[inline(always)]
    pub fn apply(
        &self,
        entry: Option<Stored<'_>>,
        operation: Operation<'_>,
        context: Context<'_>,
    ) -> Change {
        if self.client_ttl == ClientTtl::Shorten {
            // The tuples are copies, which lets the usual path keep its own in registers.
            return self.apply_shortened((entry, operation, context)).0;
        }
        self.apply_policy(entry, operation, context)
    }

    #[inline(always)]
    pub(super) fn apply_policy(
        &self,
        entry: Option<Stored<'_>>,
        operation: Operation<'_>,
        context: Context<'_>,
    ) -> Change {
        let (history, (expiry, failure)) = self.ask_hooks(entry, operation, context);
        let (metadata, requests) = (Metadata::live(history, expiry), context.requests);
        let (mut attributes, mut is_refresh_due, mut is_unreadable) = (None, false, false);
        if !requests.is_plain() || self.refresh_after != u64::MAX {
            std::hint::cold_path();
            if !requests.is_empty() {
                let is_write = matches!(operation, Operation::Write(..) | Operation::Load(_));
                attributes = requests.grant(history.updated, is_write, self.max_ttl);
                is_unreadable = requests.take_unreadable();
            }
            let after = attributes.as_ref().map_or(requests.base, Attributes::as_ref);
            is_refresh_due = matches!(operation, Operation::Read(_))
                && self.refresh_time(metadata, after).has_passed(context.now);
        }
        Change { metadata, attributes, is_refresh_due, is_unreadable, failure }
    }

    #[inline(always)]
    fn ask_hooks(
        &self,
        entry: Option<Stored<'_>>,
        operation: Operation<'_>,
        context: Context<'_>,
    ) -> Decision {
        match (operation, entry) {
            (Operation::Read(ttl), Some(entry)) => {
                let history = entry.metadata.history;
                let read = History {
                    accessed: context.now,
                    hits: history.hits.saturating_add(1),
                    ..history
                };
                (read, self.ask_about(entry, Trigger::Access, entry.value, ttl, context))
            }
            (Operation::SetTtl(ttl), Some(entry)) => {
                let decision =
                    self.ask_about(entry, Trigger::Retime, entry.value, Some(ttl), context);
                (entry.metadata.history, decision)
            }
            (Operation::Write(value, mode), Some(old)) => self.update(old, value, mode, context),
            (Operation::Write(value, WriteMode::Whole { ttl }), None) => {
                self.create(value, ttl, None, context)
            }
            (Operation::Write(value, _), None) => self.create(value, None, None, context),
            (Operation::Load(value), old) => old
                .and_then(|old| self.reload(old, value, context))
                .unwrap_or_else(|| self.create(value, None, None, context)),
            (Operation::Reevaluate, Some(entry)) => self.reevaluate(entry, context),
            (_, None) => unreachable!("only a write or a load applies to an absent key"),
        }
    }

    /// What is left of an entry that has come [due](Metadata::due). That may be due as well.
    /// `window` is the longer of its stale windows.
    pub fn expire(&self, entry: Metadata, window: Duration) -> Option<Metadata> {
        if entry.state == EntryState::Live && !window.is_zero() && !entry.expiry.flags.no_stale() {
            return Some(Metadata { state: EntryState::Stale, ..entry });
        }
        self.carry_out_action(entry, Time(entry.due(window).0))
    }

    /// What is left of an entry at `now`, however long ago it was last looked at.
    pub fn as_of(&self, mut entry: Metadata, window: Duration, now: Time) -> Option<Metadata> {
        while entry.due(window).has_passed(now) {
            entry = self.expire(entry, window)?;
        }
        Some(entry)
    }

    /// What is left of an entry whose value is dropped at `since`.
    pub fn carry_out_action(&self, entry: Metadata, since: Time) -> Option<Metadata> {
        entry.expiry.action().keeps_key().then(|| self.invalidate(entry, since))
    }

    /// The key that stays of an entry that is invalidated at `since`.
    pub fn invalidate(&self, entry: Metadata, since: Time) -> Metadata {
        let by_rule =
            self.policy.rule.and_then(|rule| rule.destroys_at(entry.history.updated, self.action));
        let later =
            by_rule.filter(|deadline| !deadline.has_passed(since)).unwrap_or(Deadline::NEVER);
        let expiry = ExpiryState {
            deadline: later.min(since.after(self.invalidated_ttl)),
            ..ExpiryState::NEVER
        };
        Metadata { state: EntryState::Invalidated, expiry, ..entry }
    }

    /// Whether a stale entry is within `window` of its deadline, and within `max_ttl`.
    pub fn serves_stale(&self, entry: Metadata, window: Duration, now: Time) -> bool {
        !self.cap(entry.due(window), entry.history.updated).has_passed(now)
    }

    #[inline(always)]
    fn create(
        &self,
        value: ContentRef<'_>,
        ttl: Option<Duration>,
        current: Option<ExpiryState>,
        context: Context<'_>,
    ) -> Decision {
        let entry = context.new_entry(value, ttl);
        (
            entry.history,
            self.ask_policy_or_pin(context.policy_override, Trigger::Create, &entry, current),
        )
    }

    #[inline(always)]
    fn update(
        &self,
        old: Stored<'_>,
        value: ContentRef<'_>,
        mode: WriteMode,
        context: Context<'_>,
    ) -> Decision {
        let Metadata { history, expiry, .. } = old.metadata;
        let history = History { updated: context.now, accessed: context.now, ..history };
        let (trigger, ttl) = match mode {
            WriteMode::KeepingTtl => return (history, (expiry, None)),
            WriteMode::InPlace => (Trigger::Edit, None),
            // No hook has been following a pinned entry, so it starts afresh.
            WriteMode::Whole { ttl }
                if expiry.source() == DeadlineSource::Caller && self.pinning(ttl).is_none() =>
            {
                return self.create(
                    value,
                    ttl,
                    Some(expiry.with_source(DeadlineSource::Hook)),
                    context,
                );
            }
            WriteMode::Whole { ttl } => (Trigger::Update, ttl),
        };
        (history, self.ask_about(old, trigger, value, ttl, context))
    }

    /// Asks the update hook about a loaded value that replaces another. `None` if the old deadline was
    /// pinned. The create hook decides if this one would keep the deadline, which the load is there to renew.
    fn reload(
        &self,
        old: Stored<'_>,
        value: ContentRef<'_>,
        context: Context<'_>,
    ) -> Option<Decision> {
        let Metadata { history, expiry, .. } = old.metadata;
        if expiry.source() == DeadlineSource::Caller {
            return None;
        }
        let (old_value, deadline, now) = (Some(old.value), expiry.deadline, context.now);
        let entry = Entry { old_value, history, deadline, ..context.new_entry(value, None) };
        // A deadline that no answer gives, so that "unchanged" can be told from "now".
        let kept = ExpiryState { deadline: Deadline(0), ..expiry };
        let (expiry, failure) =
            self.ask_policy(context.policy_override, Trigger::Update, &entry, Some(kept));
        if expiry.deadline != kept.deadline {
            return Some((History { updated: now, accessed: now, ..history }, (expiry, failure)));
        }
        context.requests.take();
        let (history, (expiry, on_create)) = self.create(value, None, None, context);
        Some((history, (expiry, on_create.or(failure))))
    }

    /// The create hook as of the last write, and then the access hook as of the last read, if there
    /// was one since.
    fn reevaluate(&self, stored: Stored<'_>, context: Context<'_>) -> Decision {
        let Metadata { history, expiry: old, .. } = stored.metadata;
        let History { created, updated, accessed, hits } = history;
        if old.source() == DeadlineSource::Caller {
            return (history, (old, None));
        }
        // A caller's TTL is not kept, but where the policy let it stand, the deadline tells it.
        let requested = (old.source() == DeadlineSource::Request)
            .then(|| old.deadline.remaining(updated).unwrap_or(Duration::MAX));
        let written = Context { now: updated, ..context }.new_entry(stored.value, requested);
        let written = Entry { is_reevaluation: true, ..written };
        let (expiry, failure) =
            self.ask_policy(context.policy_override, Trigger::Create, &written, None);
        let was_read_since = accessed > updated || (hits > 0 && created == updated);
        if failure.is_some() || !was_read_since {
            return (history, (expiry, failure));
        }
        let before_read = History { accessed: updated, hits: hits.saturating_sub(1), ..history };
        let read = Entry {
            now: accessed,
            history: before_read,
            deadline: expiry.deadline,
            requested_ttl: None,
            ..written
        };
        (history, self.ask_policy(context.policy_override, Trigger::Access, &read, Some(expiry)))
    }

    /// Runs the access or the update hook on a live entry, unless its deadline is pinned.
    #[inline(always)]
    fn ask_about(
        &self,
        stored: Stored<'_>,
        trigger: Trigger,
        value: ContentRef<'_>,
        ttl: Option<Duration>,
        context: Context<'_>,
    ) -> (ExpiryState, Option<Failure>) {
        let Metadata { history, expiry, .. } = stored.metadata;
        if expiry.source() == DeadlineSource::Caller && ttl.is_none() {
            return (expiry, None);
        }
        let entry = Entry {
            old_value: (trigger != Trigger::Access).then_some(stored.value),
            history,
            deadline: expiry.deadline,
            is_edit: trigger == Trigger::Edit,
            is_retime: trigger == Trigger::Retime,
            ..context.new_entry(value, ttl)
        };
        self.ask_policy_or_pin(context.policy_override, trigger, &entry, Some(expiry))
    }
}
