//! [`ClientTtl::Shorten`]: the policy and the caller each have a deadline, and the earlier counts.
//!
//! Neither changes the other's. The policy is asked about the entry as if it had only its own, so a hook that
//! extends it on each read never outlasts the caller's TTL, and a caller that renews its TTL never outlasts the
//! policy. The earlier is the entry's deadline, with the source `Request` if it is the caller's. The later is an
//! attribute, unless it is never: its [`Form`] (1 byte), its source (1), and its milliseconds (8).

use std::time::Duration;

use super::answer::ClientTtl;
use super::change::{Change, Context, Operation, WriteMode};
use super::decide::Rules;
use super::metadata::{DeadlineSource, ExpiryState, History, Metadata, Snapshot, Stored};
use crate::base::attributes::Attributes;
use crate::base::time::{Deadline, Time};

/// The deadline that comes second.
#[derive(Clone, Copy)]
struct Later {
    form: Form,
    source: DeadlineSource,
    deadline: Deadline,
}

/// Whose it is, and what it is counted from.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Form {
    CallerFromCreation,
    PolicyFromCreation,
    /// So that a policy that extends it on each read leaves the attribute as it is.
    PolicyFromLastUse,
}

impl Rules {
    #[inline(never)]
    pub(super) fn apply_shortened(
        &self,
        (entry, operation, context): (Option<Stored<'_>>, Operation<'_>, Context<'_>),
    ) -> (Change,) {
        let caller = match (operation, entry) {
            (Operation::Read(ttl @ Some(_)) | Operation::Write(_, WriteMode::Whole { ttl }), _) => {
                self.deadline_to_shorten(ttl, context.now)
            }
            (Operation::SetTtl(ttl), _) => context.now.after(ttl),
            (Operation::Load(_), _) | (_, None) => Deadline::NEVER,
            (_, Some(entry)) => self.caller_deadline(entry),
        };
        let seen = entry.map(|entry| {
            let old = entry.metadata.expiry;
            let expiry = match operation {
                // A new TTL ends a pin from before the cache had this mode.
                Operation::Read(Some(_)) | Operation::SetTtl(_)
                    if old.source() == DeadlineSource::Caller =>
                {
                    ExpiryState {
                        deadline: Deadline::NEVER,
                        ..old.with_source(DeadlineSource::Rule)
                    }
                }
                // It starts afresh, and learns the caller's TTL from this.
                Operation::Reevaluate if caller != Deadline::NEVER => {
                    ExpiryState { deadline: caller, ..old.with_source(DeadlineSource::Request) }
                }
                _ => self.policy_expiry(entry),
            };
            Stored { metadata: Metadata { expiry, ..entry.metadata }, ..entry }
        });
        let mut change = self.apply_policy(seen, operation, context);

        let Metadata { history, expiry: policy, .. } = change.metadata;
        let later = if caller == Deadline::NEVER {
            None
        } else if policy.deadline < caller {
            Some(Later::callers(caller))
        } else {
            change.metadata.expiry =
                ExpiryState { deadline: caller, ..policy.with_source(DeadlineSource::Request) };
            let (source, deadline) = (policy.source(), policy.deadline);
            let form =
                entry.map_or(Form::PolicyFromCreation, |old| form_after(old, history, deadline));
            let is_endless = policy.deadline >= self.cap(Deadline::NEVER, history.updated);
            (!is_endless).then_some(Later { form, source, deadline })
        };
        let (base, encoded) = (context.requests.base, later.map(|later| later.encode(history)));
        let encoded = encoded.as_ref().map_or(&[][..], |encoded| encoded);
        let attributes = change.attributes.as_ref().map_or(base, Attributes::as_ref);
        if attributes.later_deadline() != encoded {
            let new = attributes.with_later_deadline(encoded);
            change.attributes = Some(new).filter(|new| new.as_ref() != base);
        }
        (change,)
    }

    /// The deadline of a caller's `ttl`, if the policy can only shorten it.
    pub fn deadline_to_shorten(&self, ttl: Option<Duration>, now: Time) -> Deadline {
        ttl.filter(|_| self.shortens()).map_or(Deadline::NEVER, |ttl| now.after(ttl))
    }

    /// The deadline that a caller has given the entry, if the policy can only shorten it.
    pub fn caller_deadline(&self, entry: Stored<'_>) -> Deadline {
        match entry.metadata.expiry.source() {
            _ if !self.shortens() => Deadline::NEVER,
            DeadlineSource::Request => entry.metadata.expiry.deadline,
            DeadlineSource::Caller => Deadline::NEVER,
            DeadlineSource::Hook | DeadlineSource::Rule => Later::of(entry)
                .filter(|later| later.form == Form::CallerFromCreation)
                .map_or(Deadline::NEVER, |later| later.deadline),
        }
    }

    /// How the entry would expire without that.
    pub fn policy_expiry(&self, entry: Stored<'_>) -> ExpiryState {
        let expiry = entry.metadata.expiry;
        if !self.shortens() || expiry.source() != DeadlineSource::Request {
            return expiry;
        }
        let later = Later::of(entry).filter(|later| later.form != Form::CallerFromCreation);
        let (deadline, source) =
            later.map_or((Deadline::NEVER, DeadlineSource::Hook), |it| (it.deadline, it.source));
        ExpiryState { deadline, ..expiry.with_source(source) }
    }

    /// Gives an entry a caller's deadline that its backend knows of, if it has none.
    #[allow(dead_code, reason = "only a cluster's nodes can have different policies")]
    pub fn remember_caller_deadline(&self, entry: &mut Snapshot, caller: Deadline) {
        if self.shortens() && self.caller_deadline(entry.as_stored()) == Deadline::NEVER {
            let encoded = Later::callers(caller).encode(entry.metadata.history);
            entry.attributes = entry.attributes.as_ref().with_later_deadline(&encoded);
        }
    }

    pub fn shortens(&self) -> bool {
        self.client_ttl == ClientTtl::Shorten
    }
}

/// The form in which the policy's `new` deadline is least likely to need a change with each read.
fn form_after(old: Stored<'_>, history: History, new: Deadline) -> Form {
    let before = old.metadata.history;
    let is_read_later = history.accessed > before.accessed && history.updated == before.updated;
    match Later::of(old).filter(|later| later.form != Form::CallerFromCreation) {
        Some(later) if !is_read_later => later.form,
        Some(later) if later.deadline != new => Form::PolicyFromLastUse,
        _ => Form::PolicyFromCreation,
    }
}

impl Later {
    fn callers(deadline: Deadline) -> Self {
        Later { form: Form::CallerFromCreation, source: DeadlineSource::Request, deadline }
    }

    fn of(entry: Stored<'_>) -> Option<Self> {
        let [form, source, ms @ ..] =
            <[u8; 10]>::try_from(entry.attributes.later_deadline()).ok()?;
        let forms = [Form::CallerFromCreation, Form::PolicyFromCreation, Form::PolicyFromLastUse];
        let form = *forms.get(usize::from(form))?;
        let deadline = form.start(entry.metadata.history).0.saturating_add(u64::from_le_bytes(ms));
        // It cannot be the earlier, unless the cache has had another mode meanwhile.
        let deadline = Deadline(deadline).max(entry.metadata.expiry.deadline);
        Some(Later { form, source: DeadlineSource::from_bits(source), deadline })
    }

    fn encode(self, history: History) -> [u8; 10] {
        let mut encoded = [self.form as u8, self.source as u8, 0, 0, 0, 0, 0, 0, 0, 0];
        let ms = self.deadline.0.saturating_sub(self.form.start(history).0);
        encoded[2..].copy_from_slice(&ms.to_le_bytes());
        encoded
    }
}

impl Form {
    fn start(self, history: History) -> Time {
        if self == Form::PolicyFromLastUse { history.accessed } else { history.created }
    }
}
