//! The shadow and the re-evaluation that a cache may have. They belong to this node, outlast a
//! change of settings, and end with the cache.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Instant, SystemTime};

use serde::{Deserialize, Serialize};
use tokio::sync::watch;
use wane::{Cache, Reevaluation, ReevaluationCounts, Shadow};

use super::{Error, NamedCache, Registry};
use crate::name::Name;
use crate::plugins::history::Version;
use crate::settings::{CacheSettings, PolicySettings};
use crate::time::unix_ms;

const DEFAULT_SAMPLE: f64 = 0.01;

#[derive(Default)]
pub struct Rollout {
    candidate: Mutex<Option<Arc<Candidate>>>,
    reevaluation: Mutex<Option<watch::Sender<Progress>>>,
}

/// What a shadow is asked to run.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ShadowSettings {
    pub policy: PolicySettings,
    sample: Option<f64>,
    /// In place of the one in service.
    plugin_version: Option<u64>,
}

impl ShadowSettings {
    pub fn sample(&self) -> f64 {
        self.sample.unwrap_or(DEFAULT_SAMPLE)
    }
}

/// A policy that is running in the shadow.
pub struct Candidate {
    pub settings: ShadowSettings,
    pub plugin: Option<Version>,
    pub started_at: SystemTime,
    pub shadow: Shadow,
}

#[derive(Clone, Serialize)]
pub struct Progress {
    pub state: ReevaluationState,
    error: Option<String>,
    dry_run: bool,
    started_at: u64,
    progress: f64,
    #[serde(flatten)]
    counts: ReevaluationCounts,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum ReevaluationState {
    Running,
    Done,
    Cancelled,
    Failed,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Rollout {
    pub fn candidate(&self) -> Result<Arc<Candidate>, Error> {
        lock(&self.candidate).clone().ok_or(Error::NoShadow)
    }

    pub fn stop_shadow(&self) -> Result<(), Error> {
        lock(&self.candidate).take().map(drop).ok_or(Error::NoShadow)
    }

    /// Starts a thread that works half of the time, so that requests keep the rest.
    pub fn reevaluate(
        &self,
        cache: &Cache,
        dry_run: bool,
    ) -> Result<watch::Receiver<Progress>, Error> {
        let mut latest = lock(&self.reevaluation);
        if latest.as_ref().is_some_and(|run| run.borrow().state == ReevaluationState::Running) {
            return Err(Error::Reevaluating);
        }
        let (sender, receiver) = watch::channel(Progress {
            state: ReevaluationState::Running,
            error: None,
            dry_run,
            started_at: unix_ms(SystemTime::now()),
            progress: 0.0,
            counts: ReevaluationCounts::default(),
        });
        let (run, progress) = (cache.reevaluation().dry_run(dry_run), sender.clone());
        let thread = std::thread::Builder::new().name("wane-reevaluate".to_owned());
        thread.spawn(move || reevaluate(run, &progress)).map_err(Error::Thread)?;
        *latest = Some(sender);
        Ok(receiver)
    }

    pub fn progress(&self) -> Result<Progress, Error> {
        lock(&self.reevaluation)
            .as_ref()
            .map(|run| run.borrow().clone())
            .ok_or(Error::NoReevaluation)
    }

    /// The batch under way is finished.
    pub fn cancel_reevaluation(&self) {
        if let Some(run) = &*lock(&self.reevaluation) {
            run.send_modify(|progress| progress.end(ReevaluationState::Cancelled));
        }
    }
}

impl Drop for Rollout {
    fn drop(&mut self) {
        self.cancel_reevaluation();
    }
}

impl Progress {
    fn end(&mut self, state: ReevaluationState) {
        if self.state == ReevaluationState::Running {
            self.state = state;
        }
    }
}

fn reevaluate(mut run: Reevaluation, progress: &watch::Sender<Progress>) {
    while progress.borrow().state == ReevaluationState::Running {
        let began = Instant::now();
        let has_more = run.step();
        progress.send_modify(|progress| {
            (progress.progress, progress.counts) = (run.progress(), run.counts().clone());
            match has_more {
                Ok(true) => {}
                Ok(false) => progress.end(ReevaluationState::Done),
                Err(error) => {
                    progress.error = Some(error.to_string());
                    progress.end(ReevaluationState::Failed);
                }
            }
        });
        std::thread::sleep(began.elapsed());
    }
}

impl Registry {
    /// Runs a policy beside the cache's own, in place of any earlier shadow. Returns whether there
    /// was one. This blocks.
    pub fn start_shadow(
        &self,
        name: &Name,
        asked: ShadowSettings,
    ) -> Result<(bool, Arc<Candidate>), Error> {
        let catalog = Arc::clone(&self.catalog());
        let named = catalog.open_cache(name.as_str())?;
        let settings = CacheSettings { policy: asked.policy.clone(), ..named.settings.clone() };
        let plugin = catalog.plugin_of(&asked.policy, asked.plugin_version)?;
        let with_plugin = plugin.as_ref().map(|plugin| catalog.with_plugin(plugin));
        let plan = with_plugin.as_ref().unwrap_or(&catalog).plan(
            name,
            settings,
            &self.loader,
            &self.limits,
        );
        let (plan, sample) = (plan.map_err(Error::Refused)?, asked.sample());

        let mut current = lock(&named.rollout.candidate);
        let shadow = named.cache.shadow(&plan.builder, sample).map_err(|error| match error {
            wane::Error::InvalidSetting(_) => Error::refused(error),
            _ => Error::Cache(error),
        })?;
        let plugin = plugin.map(|plugin| plugin.version.clone());
        let candidate =
            Arc::new(Candidate { settings: asked, plugin, started_at: SystemTime::now(), shadow });
        tracing::info!(cache = %name, sample, "shadow started");
        Ok((current.replace(candidate.clone()).is_some(), candidate))
    }

    /// A shadow's figures are for the settings around its policy, and those have changed.
    pub(super) fn restart_shadow(&self, name: &Name, named: &NamedCache) {
        let old = lock(&named.rollout.candidate).take();
        if let Some(Err(error)) = old.map(|old| self.start_shadow(name, old.settings.clone())) {
            tracing::warn!(cache = %name, "the shadow has ended with the old settings: {error}");
        }
    }

    /// Makes the candidate the cache's policy, as a change of its settings would, and puts the version
    /// of its plugin in service. This blocks.
    pub fn promote_shadow(self: &Arc<Self>, name: &Name) -> Result<Arc<NamedCache>, Error> {
        let mut change = self.begin();
        let named = change.catalog.open_cache(name.as_str())?.clone();
        let mut current = lock(&named.rollout.candidate);
        let Candidate { settings: asked, plugin: tried, .. } =
            &**current.as_ref().ok_or(Error::NoShadow)?;
        let mut new_version = None;
        if let Some((plugin, tried)) = asked.policy.plugin.as_ref().zip(tried.as_ref()) {
            let found = change.catalog.plugin_at(plugin, asked.plugin_version).ok();
            let found = found.filter(|found| found.version.sha256 == tried.sha256);
            let found = found.ok_or_else(|| Error::CandidateChanged(plugin.clone()))?;
            let serving = change.catalog.plugin(plugin)?.version.number;
            new_version = Some(found).filter(|found| found.version.number != serving);
        }
        // An undeclared database has no settings of its own.
        let owner = named.implicit_db.map_or_else(|| name.clone(), |_| Name::default_cache());
        let mut settings = change.catalog.open_cache(owner.as_str())?.settings.clone();
        let old = std::mem::replace(&mut settings.policy, asked.policy.clone());
        if named.implicit_db.is_some() {
            // It has no origin, so its candidate could not have had this.
            settings.policy.refresh_after = old.refresh_after;
        }
        match new_version {
            Some(plugin) => change.swap_with_settings(&plugin, &owner, settings)?,
            None => _ = change.put_cache(&owner, settings)?,
        }
        *current = None;
        change.catalog.cache(name.as_str()).cloned()
    }
}
