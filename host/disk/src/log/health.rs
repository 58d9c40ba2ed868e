//! Whether the disk is failing, and telling the log when that changes. Its lock is never held during I/O.

use std::io;
use std::path::PathBuf;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use crate::{Error, Result, lock};

/// A write or a sync that takes this long counts as a failure while it lasts.
const STALL: Duration = Duration::from_secs(5);
/// Damage counts as a failure for this long after it is found. Other entries are not affected, so it
/// must not keep a server out of service for good.
const DAMAGE_ALARM: Duration = Duration::from_secs(60);

pub(super) struct Health {
    directory: PathBuf,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// Why writes are refused, and the length of the one that failed.
    refusal: Option<(Error, usize)>,
    damage: Option<(Error, Instant)>,
    /// When each piece of I/O that is under way began.
    under_way: Vec<Instant>,
    is_stall_logged: bool,
}

/// I/O that is under way until this is dropped.
pub(super) struct Busy<'a>(&'a Health, Instant);

impl Health {
    pub fn new(directory: PathBuf) -> Self {
        Health { directory, state: Mutex::default() }
    }

    pub fn check(&self, has_damaged_entries: bool) -> Result<()> {
        let mut state = lock(&self.state);
        if let Some(waited) = state.under_way.first().map(Instant::elapsed).filter(|&it| it > STALL)
        {
            let (directory, seconds) = (self.directory.display(), waited.as_secs());
            let stall =
                format!("the directory {directory} has not finished a write in {seconds} s");
            if !std::mem::replace(&mut state.is_stall_logged, true) {
                tracing::error!("{stall}");
            }
            return Err(Error::Other(stall));
        }
        match (&state.refusal, &state.damage) {
            (Some((error, _)), _) => Err(error.clone()),
            (_, Some((error, found))) if has_damaged_entries && found.elapsed() < DAMAGE_ALARM => {
                Err(error.clone())
            }
            _ => Ok(()),
        }
    }

    /// The length of the write that failed, while writes are refused.
    pub fn failed_len(&self) -> Option<usize> {
        lock(&self.state).refusal.as_ref().map(|(_, len)| *len)
    }

    pub fn note_failure(&self, cause: &io::Error, len: usize) -> Error {
        let error = Error::Other(format!(
            "the directory {} takes no more writes until its disk has room or works again: {cause}",
            self.directory.display()
        ));
        let refusal = &mut lock(&self.state).refusal;
        if refusal.is_none() {
            tracing::error!("{error}");
        }
        *refusal = Some((error.clone(), refusal.as_ref().map_or(len, |(_, first)| *first)));
        error
    }

    pub fn note_recovery(&self) {
        if lock(&self.state).refusal.take().is_some() {
            tracing::info!("the directory {} takes writes again", self.directory.display());
        }
    }

    pub fn note_damage(&self, error: &Error) {
        let damage = &mut lock(&self.state).damage;
        // A damaged file can hold thousands of entries.
        if damage.as_ref().is_none_or(|(_, found)| found.elapsed() > Duration::from_secs(1)) {
            tracing::error!("{error}");
            *damage = Some((error.clone(), Instant::now()));
        }
    }

    pub fn busy(&self) -> Busy<'_> {
        let began = Instant::now();
        lock(&self.state).under_way.push(began);
        Busy(self, began)
    }
}

impl Drop for Busy<'_> {
    fn drop(&mut self) {
        let (Busy(health, began), mut state) = (&self, lock(&self.0.state));
        if let Some(at) = state.under_way.iter().position(|other| other == began) {
            state.under_way.remove(at);
        }
        if began.elapsed() > STALL {
            state.is_stall_logged = false;
            let (directory, seconds) = (health.directory.display(), began.elapsed().as_secs());
            tracing::warn!("the directory {directory} took {seconds} s for a write");
        }
    }
}
