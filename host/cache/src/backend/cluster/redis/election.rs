//! Which standalone server is the primary, when several may say that they are. There is no I/O here.
//!
//! After a failover, the old primary can come back before anything has made it a replica. So nodes
//! that choose a primary write a higher *term* to it, and never go back to a lower one.

use std::collections::{BTreeMap, HashMap};

use super::report::{Claim, Report, Role};
use super::server::{Address, Problem};

#[derive(Default)]
pub(super) struct Election {
    /// The last one chosen, and its claim as it is or is to be.
    pub chosen: Option<(Address, Claim)>,
    /// The run of each server that has been seen as a replica since.
    replicas: HashMap<Address, String>,
    /// The highest that any Sentinel has given.
    epoch: u64,
}

/// The primary to use.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Winner {
    pub address: Address,
    /// Other nodes may still be using another, for as long as they take to hear of this one.
    pub is_new: bool,
}

struct Candidate<'a> {
    address: &'a Address,
    run: &'a String,
    claim: &'a Claim,
    term: u64,
}

impl Election {
    /// `reports` has the servers that answer.
    pub fn hold(&mut self, reports: &BTreeMap<&Address, &Report>) -> Result<Winner, Problem> {
        let mut candidates = Vec::new();
        for (&address, Report { role, run, .. }) in reports {
            match role {
                Role::Replica => _ = self.replicas.insert(address.clone(), run.clone()),
                Role::Primary(claim) => {
                    // A primary that refuses writes has not taken its claim.
                    let own =
                        self.chosen.as_ref().filter(|(at, own)| at == address && own.run == *run);
                    let term = own.map_or(0, |(_, own)| own.term).max(claim.term);
                    candidates.push(Candidate { address, run, claim, term });
                }
                _ => {}
            }
        }
        let winner = match self.named_by_sentinels(reports) {
            Some((named, is_latest)) => candidates
                .iter()
                .find(|it| it.address == named && (is_latest || !self.is_outdated(it)))
                .or_else(|| candidates.iter().find(|it| !is_latest && self.is_chosen(it)))
                .ok_or_else(|| {
                    Problem::Away(format!(
                        "the Sentinels name {named}, which is not a primary that answers"
                    ))
                }),
            None => self.by_evidence(&candidates),
        }?;

        if self.is_chosen(winner) && self.replicas.remove(winner.address).is_none() {
            self.chosen.iter_mut().for_each(|(_, claim)| claim.term = winner.term);
            return Ok(Winner { address: winner.address.clone(), is_new: false });
        }
        let others = candidates.iter().filter(|it| it.address != winner.address).map(|it| it.term);
        let highest = others.chain([self.term()]).max().unwrap_or(0);
        let is_claimed = winner.claim.run == *winner.run && winner.term > highest;
        let term = if is_claimed { winner.term } else { highest.max(winner.term) + 1 };
        let is_new = match &self.chosen {
            Some((previous, _)) => previous != winner.address,
            None => !is_claimed && term > 1,
        };
        self.chosen = Some((winner.address.clone(), Claim { term, run: winner.run.clone() }));
        self.replicas.remove(winner.address);
        self.replicas
            .retain(|address, _| reports.get(address).is_some_and(|it| it.role == Role::Replica));
        Ok(Winner { address: winner.address.clone(), is_new })
    }

    /// The primary that the best-informed Sentinel names, and whether none has ever known better.
    fn named_by_sentinels<'a>(
        &mut self,
        reports: &BTreeMap<&Address, &'a Report>,
    ) -> Option<(&'a Address, bool)> {
        let named = reports.values().filter_map(|report| match &report.role {
            Role::Sentinel { primary, epoch } => Some((primary, *epoch)),
            _ => None,
        });
        let is_chosen =
            |address: &Address| self.chosen.as_ref().is_some_and(|(at, _)| at == address);
        let (primary, epoch) = named.max_by_key(|&(primary, epoch)| (epoch, is_chosen(primary)))?;
        self.epoch = self.epoch.max(epoch);
        Some((primary, epoch == self.epoch))
    }

    fn by_evidence<'a>(
        &self,
        candidates: &'a [Candidate<'a>],
    ) -> Result<&'a Candidate<'a>, Problem> {
        // Only a command turns a running replica into a primary. Without a run's id, an empty one has restarted.
        let is_promoted = |it: &Candidate<'_>| {
            self.replicas.get(it.address) == Some(it.run)
                && (it.term > 0 || **it.run != **it.address)
        };
        let eligible = candidates.iter().filter(|it| is_promoted(it) || !self.is_outdated(it));
        let standing = |it: &Candidate<'_>| (is_promoted(it), it.term);
        let best = eligible.clone().map(standing).max();
        let problem = match Vec::from_iter(eligible.filter(|it| Some(standing(it)) == best))[..] {
            [winner] => return Ok(winner),
            [one, other, ..] => format!(
                "both {} and {} say that they are the primary; make one a replica of the other",
                one.address, other.address
            ),
            [] => match (candidates.first(), &self.chosen) {
                (Some(outdated), Some((chosen, _))) => format!(
                    "{} is a primary, but lacks what was written to {chosen}; to use it anyway, restart this node",
                    outdated.address
                ),
                _ => "no server that answers is a primary".to_owned(),
            },
        };
        Err(Problem::Away(problem))
    }

    fn term(&self) -> u64 {
        self.chosen.as_ref().map_or(0, |(_, claim)| claim.term)
    }

    fn is_chosen(&self, candidate: &Candidate<'_>) -> bool {
        self.chosen
            .as_ref()
            .is_some_and(|(at, claim)| at == candidate.address && claim.run == *candidate.run)
    }

    /// The chosen one is never, even if it has restarted empty.
    fn is_outdated(&self, candidate: &Candidate<'_>) -> bool {
        candidate.term < self.term()
            && self.chosen.as_ref().is_some_and(|(at, _)| at != candidate.address)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each server is written as `ADDRESS RUN ROLE`, and a role is `replica`, `TERM:RUN` or `@PRIMARY:EPOCH`.
    fn hold(election: &mut Election, servers: &[&str]) -> String {
        let parse = |server: &&str| {
            let [address, run, role] = server.split(' ').collect::<Vec<_>>()[..] else {
                panic!("{server}")
            };
            let role = match role.split_once(':') {
                None => Role::Replica,
                Some((primary, epoch)) if primary.starts_with('@') => {
                    Role::Sentinel { primary: primary[1..].into(), epoch: epoch.parse().unwrap() }
                }
                Some((term, run)) => {
                    Role::Primary(Claim { term: term.parse().unwrap(), run: run.into() })
                }
            };
            (
                Address::from(address),
                Report { role, run: run.into(), refusal: None, eviction: None },
            )
        };
        let reports = Vec::from_iter(servers.iter().map(parse));
        match election.hold(&reports.iter().map(|(address, report)| (address, report)).collect()) {
            Ok(Winner { address, is_new }) => {
                format!("{address} {}{}", election.term(), if is_new { " new" } else { "" })
            }
            Err(problem) => problem.message().to_owned(),
        }
    }

    #[test]
    fn an_old_primary_that_comes_back_is_not_used() {
        let election = &mut Election::default();
        assert_eq!(hold(election, &["a a1 0:", "b b1 replica"]), "a 1");
        assert_eq!(hold(election, &["b b1 replica"]), "no server that answers is a primary");
        assert_eq!(hold(election, &["b b1 1:a1"]), "b 2 new");
        for old in ["a a1 1:a1", "a a2 1:a1", "a a2 0:"] {
            assert_eq!(hold(election, &[old, "b b1 2:b1"]), "b 2");
            assert_eq!(hold(election, &[old, "b b1 1:a1"]), "b 2", "while b refuses its claim");
            assert!(hold(election, &[old]).contains("lacks what was written to b"));
            assert_eq!(hold(&mut Election::default(), &[old, "b b1 2:b1"]), "b 2");
        }
        assert_eq!(hold(election, &["a a2 replica", "b b1 2:b1"]), "b 2");
        assert_eq!(hold(election, &["a a2 2:b1", "b b1 replica"]), "a 3 new");
    }

    #[test]
    fn a_promotion_wins_over_a_primary_that_is_still_there_and_a_restart_does_not() {
        for (replica, winner) in
            [("b b1 1:a1", "b 2 new"), ("b b1 0:", "b 2 new"), ("b b2 0:", "a 1")]
        {
            let election = &mut Election::default();
            hold(election, &["a a1 1:a1", "b b1 replica"]);
            assert_eq!(hold(election, &["a a1 1:a1", replica]), winner);
        }
    }

    #[test]
    fn a_node_follows_the_choice_of_others_and_makes_none_between_equals() {
        let election = &mut Election::default();
        assert_eq!(hold(election, &["a a1 1:a1"]), "a 1");
        assert!(hold(election, &["a a1 1:a1", "b b1 1:a1"]).starts_with("both a and b"));
        assert_eq!(hold(election, &["a a1 1:a1", "b b1 2:b1"]), "b 2 new");
        assert_eq!(hold(election, &["b b2 0:"]), "b 3");
    }

    #[test]
    fn the_sentinel_with_the_highest_epoch_decides() {
        let election = &mut Election::default();
        assert_eq!(hold(election, &["s s @a:0", "a a1 0:"]), "a 1");
        assert!(hold(election, &["s s @a:0", "t t @b:1", "a a1 1:a1"]).contains("name b"));
        assert_eq!(hold(election, &["s s @a:0", "t t @b:1", "a a1 1:a1", "b b1 0:"]), "b 2 new");
        assert_eq!(hold(election, &["s s @a:0", "a a1 1:a1", "b b1 2:b1"]), "b 2");
        assert_eq!(hold(election, &["b b1 2:b1"]), "b 2");
        assert!(hold(election, &["s s @a:0", "a a1 1:a1"]).contains("name a"));
    }
}
