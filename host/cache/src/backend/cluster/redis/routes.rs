//! Which server each request goes to, by the latest report from each. There is no I/O here.
//!
//! A partition has one primary: the one that the Redis Cluster names, the one that the Sentinel
//! with the latest configuration names, or the standalone server that was promoted last. If two
//! standalone servers have an equal claim, neither is used. While a slot is moving, requests for
//! its partition wait up to `timeout`.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use super::election::Election;
use super::report::{Claim, Report, Role, SlotMap};
use super::server::{Address, Problem};

/// A new primary is not used for this long, which is time enough for every node to leave the old one.
const SETTLING_TIME: Duration = Duration::from_millis(750);

pub(super) struct Routes {
    seeds: BTreeSet<Address>,
    /// For each server that is watched. `None` before its first answer or failure.
    pub reports: BTreeMap<Address, Option<Result<Report, Problem>>>,
    layout: Layout,
    election: Election,
}

enum Layout {
    Standalone(Result<Primary, Problem>),
    Cluster(SlotMap),
}

#[derive(Clone)]
pub(super) struct Primary {
    pub address: Address,
    /// What a new connection must find there, since a restart may have made it an old primary.
    pub run: Option<String>,
    pub usable_from: Option<Instant>,
}

impl Routes {
    pub fn new(seeds: BTreeSet<Address>) -> Self {
        let reports = seeds.iter().map(|seed| (seed.clone(), None)).collect();
        let layout = Layout::Standalone(Err(Problem::Away("no answer yet".to_owned())));
        Routes { seeds, reports, layout, election: Election::default() }
    }

    pub fn is_cluster(&self) -> bool {
        matches!(self.layout, Layout::Cluster(_))
    }

    /// Whether more reports would be of no use to a node that is starting.
    pub fn is_decided(&self) -> bool {
        self.is_cluster() || self.reports.values().all(Option::is_some)
    }

    /// Whether a standalone primary may be one of several servers.
    pub fn has_choice(&self) -> bool {
        self.reports.len() > 1
    }

    pub fn primary_of(&self, slot: u16) -> Result<Primary, Problem> {
        match &self.layout {
            Layout::Standalone(primary) => primary.clone(),
            Layout::Cluster(map) => {
                let unserved =
                    || Problem::Away(format!("no node of the Redis Cluster serves slot {slot}"));
                let address = map.primary_of(slot).ok_or_else(unserved)?.clone();
                Ok(Primary { address, run: None, usable_from: None })
            }
        }
    }

    pub fn report(&self, address: &str) -> Option<&Result<Report, Problem>> {
        self.reports.get(address)?.as_ref()
    }

    /// The claim that `address` should have, and lacks.
    pub fn missing_claim(&self, address: &str) -> Option<&Claim> {
        let (_, wanted) =
            self.election.chosen.as_ref().filter(|(chosen, _)| **chosen == *address)?;
        let Ok(Report { role: Role::Primary(found), run, .. }) = self.report(address)? else {
            return None;
        };
        (self.has_choice() && *run == wanted.run && found.term < wanted.term).then_some(wanted)
    }

    /// The servers that answer, and that hear every notice.
    pub fn publishers(&self) -> Result<Vec<Address>, Problem> {
        let Layout::Cluster(map) = &self.layout else {
            return self.primary_of(0).map(|primary| vec![primary.address]);
        };
        let is_member = |address: &&Address| matches!(self.report(address), Some(Ok(Report { role: Role::ClusterNode(own), .. })) if !own.primaries.is_empty());
        let members = Vec::from_iter(BTreeSet::from_iter(map.nodes().filter(is_member).cloned()));
        if members.is_empty() { Err(self.explain(None)) } else { Ok(members) }
    }

    /// Afterwards `reports` has the servers that are to be watched.
    pub fn take_in(&mut self, address: &Address, report: Result<Report, Problem>) {
        self.reports.insert(address.clone(), Some(report));
        if let Some(map) = self.commonest_map() {
            self.layout = Layout::Cluster(map);
        }
        let mut watched = self.seeds.clone();
        if let Layout::Cluster(map) = &self.layout {
            watched.extend(map.nodes().cloned());
        }
        watched.extend(self.answering().filter_map(|(_, report)| match &report.role {
            Role::Sentinel { primary, .. } => Some(primary.clone()),
            _ => None,
        }));
        watched.extend(self.election.chosen.iter().map(|(chosen, _)| chosen.clone()));
        self.reports.retain(|address, _| watched.contains(address));
        watched.into_iter().for_each(|address| _ = self.reports.entry(address).or_default());

        // The first choice waits for every server's word.
        if !self.is_cluster() && (self.is_decided() || self.election.chosen.is_some()) {
            self.layout = Layout::Standalone(self.choose());
        }
    }

    fn answering(&self) -> impl Iterator<Item = (&Address, &Report)> {
        self.reports
            .iter()
            .filter_map(|(address, report)| Some((address, report.as_ref()?.as_ref().ok()?)))
    }

    /// A node that has been cut off or taken out has its own idea of the cluster, so most of them decide.
    fn commonest_map(&self) -> Option<SlotMap> {
        let maps = Vec::from_iter(self.answering().filter_map(|(_, report)| match &report.role {
            Role::ClusterNode(map) if !map.primaries.is_empty() => Some(map),
            _ => None,
        }));
        let mut alike = BTreeMap::<_, Vec<&SlotMap>>::new();
        maps.into_iter().for_each(|map| alike.entry(&map.primaries).or_default().push(map));
        let is_current =
            |it| matches!(&self.layout, Layout::Cluster(current) if current.primaries == it);
        let (primaries, maps) = alike
            .into_iter()
            .max_by_key(|(primaries, maps)| (maps.len(), is_current((*primaries).clone())))?;
        let replicas = BTreeSet::from_iter(maps.iter().flat_map(|map| &map.replicas).cloned());
        Some(SlotMap { primaries: primaries.clone(), replicas: replicas.into_iter().collect() })
    }

    fn choose(&mut self) -> Result<Primary, Problem> {
        let previous = self.primary_of(0).ok();
        let mut election = std::mem::take(&mut self.election);
        let winner = election.hold(&self.answering().collect());
        self.election = election;
        match (winner, previous) {
            (Ok(winner), previous) => Ok(Primary {
                run: self
                    .election
                    .chosen
                    .as_ref()
                    .filter(|_| self.has_choice())
                    .map(|(_, it)| it.run.clone()),
                usable_from: match winner.is_new {
                    true => Some(Instant::now() + SETTLING_TIME),
                    false => previous.and_then(|previous| previous.usable_from),
                },
                address: winner.address,
            }),
            // With no other to turn to, each request may as well try for itself.
            (Err(_), Some(only)) if !self.has_choice() && self.answering().next().is_none() => {
                Ok(only)
            }
            (Err(problem), _) => Err(self.explain(self.answering().next().map(|_| problem))),
        }
    }

    /// What is wrong with each server.
    fn explain(&self, overall: Option<Problem>) -> Problem {
        let problems = self.reports.values().flatten().filter_map(|report| report.as_ref().err());
        let problems = Vec::from_iter(overall.iter().chain(problems));
        let mut message = Vec::from_iter(problems.iter().map(|it| it.message())).join("; ");
        if message.is_empty() {
            message.push_str("no answer yet");
        }
        let is_unfit = problems.iter().any(|problem| matches!(problem, Problem::Unfit(_)));
        if is_unfit { Problem::Unfit(message) } else { Problem::Away(message) }
    }
}
