//! Asking the policy, with no effect on the cache or on the plugin's instances and log.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, SystemTime};

use crate::backend::choice::Choice;
use crate::base::action::{Action, Failure};
use crate::base::content::ContentRef;
use crate::base::error::Result;
use crate::base::log_line::LogLine;
use crate::base::names::named;
use crate::base::random::Random;
use crate::base::time::{Deadline, Time};
use crate::base::value::Value;
use crate::cache::Cache;
use crate::rules::answer::Expiry;
use crate::rules::change::Context;
use crate::rules::decide::Trigger;
use crate::rules::entry::Entry;
use crate::rules::metadata::{DeadlineSource, ExpiryState, Metadata, Snapshot, Stored};
use crate::rules::policy::Policy;
use crate::rules::requests::Requests;
use crate::rules::view::Views;
use crate::settings::Settings;

/// Log lines kept of one hook call.
const MAX_LINES: usize = 100;

/// Why a live entry will expire when it will, from [`Cache::explain`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Explanation {
    /// The value. Of an object it is the JSON, or empty if it has none.
    pub value: Value,
    /// When it expires; `None` for never.
    pub deadline: Option<SystemTime>,
    /// The time until then; [`Duration::MAX`] for never.
    pub remaining: Duration,
    /// What happens then.
    pub action: Action,
    /// Who set the deadline.
    pub set_by: SetBy,
    /// Whether it may never be served stale.
    pub no_stale: bool,
    /// Its tags, sorted.
    pub tags: Vec<String>,
    /// The time until a read starts to reload it, if the cache has a loader; [`Duration::MAX`] for never.
    pub refresh_in: Duration,
    /// Its own window of that name, or else the cache's.
    pub stale_while_revalidate: Duration,
    /// The same.
    pub stale_if_error: Duration,
    /// When the entry was created.
    pub created_at: SystemTime,
    /// When the value was last written.
    pub updated_at: SystemTime,
    /// When the entry was last read or written.
    pub accessed_at: SystemTime,
    /// Reads since it was created. The count stops at 65,535.
    pub hits: u64,
    /// What the cache's policy would do with it now.
    pub verdicts: Verdicts,
}

/// Where a deadline came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SetBy {
    /// A hook's own answer.
    Policy,
    /// The fixed rule or, without one, the default of never.
    Rule,
    /// A caller's TTL, which has pinned it.
    Caller,
    /// A caller's TTL that the policy let stand, or did not shorten.
    RequestedTtl,
}

named!(SetBy, "origin of a deadline", {
    Policy => "policy",
    Rule => "rule",
    Caller => "caller",
    RequestedTtl => "requested-ttl",
});

/// What each operation would do to one entry's deadline.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Verdicts {
    /// Writing the value under an absent key.
    pub create: Verdict,
    /// Reading the entry.
    pub access: Verdict,
    /// Writing the same value over it.
    pub update: Verdict,
}

/// What one operation would do to an entry's deadline.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Verdict {
    /// The hook's own answer. `None` if there are no hooks, or a pin keeps them from being asked.
    pub answer: Option<Expiry>,
    /// What the hook gave as its [reason](Entry::reason).
    pub reason: Option<String>,
    /// Whether it said that the value is [unreadable](Entry::unreadable).
    pub unreadable: bool,
    /// The lifetime that results; [`Duration::MAX`] for never.
    pub remaining: Duration,
    /// What would happen at its end.
    pub action: Action,
    /// The [tags](Entry::tag) that the hook gave, sorted.
    pub tags: Vec<String>,
    /// What it gave to [`Entry::refresh_after`].
    pub refresh_after: Option<Duration>,
    /// The first window that it gave to [`Entry::stale_for`].
    pub stale_while_revalidate: Option<Duration>,
    /// The second.
    pub stale_if_error: Option<Duration>,
    /// Why the answer could not be used.
    pub failure: Option<Failure>,
    /// The fuel that a plugin spent.
    pub fuel: u64,
    /// What a plugin logged, and the report of its failure.
    pub logs: Vec<LogLine>,
}

impl Cache {
    /// Describes a live entry, and asks the policy what it would answer now. This changes nothing:
    /// a plugin answers from an instance of its own, and its lines go to the result.
    ///
    /// ```
    /// # use std::time::Duration;
    /// let cache = wane::Cache::builder().ttl(Duration::from_secs(60)).build()?;
    /// cache.put_with_ttl("key", "value", Duration::from_secs(5))?;
    /// let why = cache.explain("key")?.unwrap();
    /// assert_eq!(why.set_by, wane::SetBy::Caller);
    /// assert_eq!(why.verdicts.create.remaining, Duration::from_secs(60));
    /// # Ok::<(), wane::Error>(())
    /// ```
    pub fn explain(&self, key: impl AsRef<[u8]>) -> Result<Option<Explanation>> {
        let key = key.as_ref();
        let (found, now) =
            self.with_cached_entry(key, |entry| Ok((entry.export(), entry.inner.now)))?;
        let Some(found) = found else { return Ok(None) };
        let rules = &self.engine.memory.settings().rules;
        let refresh_in =
            rules.refresh_time(found.metadata, found.attributes.as_ref()).remaining(now);
        let verdicts = self.verdicts(key, found.value.as_ref(), None, now, Some(found.as_stored()));
        let Snapshot { value, attributes, metadata: Metadata { history, expiry, .. } } = found;
        let windows = rules.stale_windows.with(attributes.as_ref());
        let mut tags = Vec::from_iter(attributes.as_ref().tags().map(str::to_owned));
        tags.sort_unstable();
        let calendar = |time| self.engine.memory.timeline.calendar(time, now);
        Ok(Some(Explanation {
            deadline: (expiry.deadline != Deadline::NEVER)
                .then(|| calendar(Time(expiry.deadline.0))),
            remaining: expiry.deadline.remaining(now).unwrap_or(Duration::MAX),
            action: expiry.action(),
            set_by: match expiry.source() {
                DeadlineSource::Hook => SetBy::Policy,
                DeadlineSource::Rule => SetBy::Rule,
                DeadlineSource::Caller => SetBy::Caller,
                DeadlineSource::Request => SetBy::RequestedTtl,
            },
            no_stale: expiry.flags.no_stale(),
            tags,
            refresh_in: refresh_in.unwrap_or(Duration::MAX),
            stale_while_revalidate: windows.while_revalidate,
            stale_if_error: windows.if_error,
            created_at: calendar(history.created),
            updated_at: calendar(history.updated),
            accessed_at: calendar(history.accessed),
            hits: history.hits.into(),
            verdicts,
            value: match value.as_ref().is_users_object() {
                true => Views::default().value(value.as_ref()).into(),
                false => Value::new(value, false),
            },
        }))
    }

    /// What the policy would do with a new entry, and with a read or a write straight afterwards.
    /// Nothing is stored, as in [`Cache::explain`]. `ttl` is the one that the writer would ask for.
    pub fn try_policy(
        &self,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
        ttl: Option<Duration>,
    ) -> Result<Verdicts> {
        self.try_content(key.as_ref(), ContentRef::Bytes(value.as_ref()), ttl)
    }

    pub(in crate::cache) fn try_content(
        &self,
        key: &[u8],
        value: ContentRef<'_>,
        ttl: Option<Duration>,
    ) -> Result<Verdicts> {
        self.engine.memory.check_size(key, value)?;
        Ok(self.verdicts(key, value, ttl, self.engine.now()?, None))
    }

    fn verdicts(
        &self,
        key: &[u8],
        value: ContentRef<'_>,
        requested_ttl: Option<Duration>,
        now: Time,
        stored: Option<Stored<'_>>,
    ) -> Verdicts {
        let (settings, random) = (self.engine.memory.settings(), Random::new(fastrand::u64(..)));
        let trial = Trial::new(&settings, &self.engine.choice, self.overrides().policy.as_ref());
        let (timeline, random, views) =
            (&self.engine.memory.timeline, &random, &Views::new(settings.rules.decode));
        let requests = &Requests::default();
        let (rules, client_ttl) = (&settings.rules, settings.rules.client_ttl);
        let context = Context {
            key,
            now,
            policy_override: None,
            client_ttl,
            timeline,
            past: &self.engine.memory.past,
            random,
            views,
            requests,
        };
        let new = context.new_entry(value, requested_ttl);
        let requested = rules.deadline_to_shorten(requested_ttl, now);
        let (new_expiry, create) = trial.ask(Trigger::Create, &new, None, requested);
        let (history, expiry, caller) = stored.map_or((new.history, new_expiry, requested), |it| {
            (it.metadata.history, rules.policy_expiry(it), rules.caller_deadline(it))
        });
        let old = Entry { history, deadline: expiry.deadline, ..new };
        let (read, written) =
            (Entry { requested_ttl: None, ..old }, Entry { old_value: Some(value), ..old });
        let (_, access) = trial.ask(Trigger::Access, &read, Some(expiry), caller);
        // A write over a pinned entry starts it afresh.
        let update = match expiry.source() {
            DeadlineSource::Caller => create.clone(),
            _ => trial.ask(Trigger::Update, &written, Some(expiry), requested).1,
        };
        Verdicts { create, access, update }
    }
}

/// A policy whose answers and log lines are taken down.
struct Trial<'a> {
    settings: &'a Settings,
    policy: Policy,
    output: Arc<Mutex<TrialOutput>>,
}

#[derive(Default)]
struct TrialOutput {
    answer: Option<Expiry>,
    logs: Vec<LogLine>,
}

impl<'a> Trial<'a> {
    fn new(settings: &'a Settings, choice: &Choice, policy_override: Option<&Policy>) -> Self {
        let output = Arc::<Mutex<TrialOutput>>::default();
        let (for_lines, for_answers) = (Arc::clone(&output), Arc::clone(&output));
        let policy = policy_override.unwrap_or(&settings.rules.policy).isolated(move |line| {
            let logs = &mut for_lines.lock().unwrap_or_else(PoisonError::into_inner).logs;
            if line.failure || logs.len() < MAX_LINES {
                logs.push(line);
            }
        });
        let policy = policy.map_answers(move |answer| {
            for_answers.lock().unwrap_or_else(PoisonError::into_inner).answer = Some(answer);
            answer
        });
        Trial { settings, policy: choice.restrict(policy), output }
    }

    /// `caller` is the deadline that the policy can only shorten.
    fn ask(
        &self,
        hook: Trigger,
        entry: &Entry<'_>,
        current: Option<ExpiryState>,
        caller: Deadline,
    ) -> (ExpiryState, Verdict) {
        let fuel_used = || self.policy.plugin().map_or(0, |plugin| plugin.fuel_used());
        let fuel_before = fuel_used();
        let ((expiry, failure), reason) = entry.with_reason(|| match current {
            Some(pinned) if pinned.source() == DeadlineSource::Caller => (pinned, None),
            _ => self.settings.rules.ask_policy_or_pin(Some(&self.policy), hook, entry, current),
        });
        let TrialOutput { answer, logs } =
            std::mem::take(&mut *self.output.lock().unwrap_or_else(PoisonError::into_inner));
        let remaining = expiry.deadline.min(caller).remaining(entry.now).unwrap_or(Duration::MAX);
        let fuel = fuel_used() - fuel_before;
        let requested = entry.requests.take();
        let verdict = Verdict {
            answer,
            reason,
            unreadable: entry.requests.take_unreadable(),
            remaining,
            action: expiry.action(),
            tags: requested.tags.into_iter().collect(),
            refresh_after: requested
                .refresh_at
                .map(|at| at.remaining(entry.now).unwrap_or(Duration::MAX)),
            stale_while_revalidate: requested.while_revalidate,
            stale_if_error: requested.if_error,
            failure,
            fuel,
            logs,
        };
        (expiry, verdict)
    }
}
