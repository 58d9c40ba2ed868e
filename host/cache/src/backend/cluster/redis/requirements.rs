//! Checking at start that Redis allows all that a node will ask of it.

use std::collections::BTreeMap;

use super::names::Names;
use super::router::{RequestFailure, Router};
use super::server::Problem;
use crate::base::error::Result;

const SCRIPT: &str = concat!("#!lua flags=no-writes\n", include_str!("lua/requirements.lua"));

/// Asks each primary that answers, and fails if none does.
pub(crate) fn check_requirements(
    router: &Router,
    names: &Names,
    allows_eviction: bool,
) -> Result<()> {
    let by_primary = (0..names.partitions()).map(|it| (router.primary_of(names.slot(it)), it));
    let mut outcome = None;
    for (address, partition) in BTreeMap::from_iter(by_primary) {
        let Some(address) = address else { continue };
        match check_commands(router, names, partition) {
            Ok(missing) if missing.is_empty() => outcome = Some(Ok(())),
            Ok(missing) => {
                let missing = missing.join(", ");
                let problem =
                    format!("{address} does not allow {missing} on Wane's keys and channels");
                return Err(Problem::Unfit(problem).at_start());
            }
            Err(unfit @ Problem::Unfit(_)) => return Err(unfit.at_start()),
            Err(away) => _ = outcome.get_or_insert(Err(away)),
        }
        match router.report_of(&address).and_then(|report| report.eviction) {
            Some((policy, true)) if !allows_eviction => {
                let problem = format!(
                    "{address} has the maxmemory-policy {policy}, and would drop entries and locks without a \
                     word; set it to noeviction, or accept that with `allow_eviction = true`"
                );
                return Err(Problem::Unfit(problem).at_start());
            }
            _ => {}
        }
    }
    let none = || Err(Problem::Away("no partition has a primary".to_owned()));
    outcome.unwrap_or_else(none).map_err(Problem::at_start)
}

/// The commands that are refused.
fn check_commands(
    router: &Router,
    names: &Names,
    partition: usize,
) -> Result<Vec<String>, Problem> {
    let mut call = redis::cmd("EVAL");
    call.arg(SCRIPT).arg(1).arg(names.prefix("any", partition) + "head").arg(names.channel("any"));
    router.try_run(names.slot(partition), |to| call.query(to)).map_err(|failure| match failure {
        RequestFailure::Unreached(problem) => problem,
        RequestFailure::Refused(server, error) => server.problem(&error),
    })
}

impl Router {
    /// What to warn of if a primary may evict.
    pub fn eviction_warning(&self, slot: u16) -> Option<String> {
        let address = self.primary_of(slot)?;
        let (policy, _) = self.report_of(&address)?.eviction?;
        Some(format!(
            "Redis at {address} has the maxmemory-policy {policy}, and nodes do not hear of its evictions; set it to noeviction"
        ))
    }
}
