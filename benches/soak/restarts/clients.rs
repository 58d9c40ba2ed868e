//! The clients of the two nodes. Each uses a new connection for every request.

use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};

use super::Pair;
use crate::resp::Reply;
use crate::run::{Count, Run};
use crate::value;

/// Takes one from a hash and gives one to a counter. It answers the counter, or fails if the two differ.
const TRANSFER: &str = "local\ttaken=redis.call('HINCRBY',KEYS[1],'balance',-1);\
                        local\tgiven=redis.call('INCR',KEYS[2]);assert(taken==-given);return(given)";
/// A copy on the other node must have gone by then.
const PROPAGATION: Duration = Duration::from_secs(10);

/// A script is all or nothing, and runs once if it is answered: in the cluster on either node, and on one node's disk.
pub fn transfer(run: &Run, pair: &Pair) -> Result<()> {
    let mut possible: [RangeInclusive<u64>; 3] = [1..=1, 1..=1, 1..=1];
    loop {
        let (node, is_shared) = (fastrand::usize(..2), fastrand::bool());
        let (db, next) = if is_shared { (1, &mut possible[2]) } else { (2, &mut possible[node]) };
        let reply = pair.attempt(|| {
            let mut resp = pair.resp(node, db)?;
            resp.send([format!("EVAL {TRANSFER} 2 {{a}}from {{a}}to")])?;
            resp.reply()
        })?;
        *next = match reply {
            None => *next.start()..=next.end() + 1,
            Some(Reply::Number(count)) if next.contains(&count) => count + 1..=count + 1,
            Some(reply) => bail!("database {db} of node {node} gave {reply:?}, not {next:?}"),
        };
        run.count(Count::Scripts);
    }
}

/// What one node tags, the other purges.
pub fn purge(run: &Run, pair: &Pair) -> Result<()> {
    for round in 0.. {
        let (writer, purger) = (round % 2, 1 - round % 2);
        let get = |node, key: &str| {
            pair.attempt(|| {
                Ok(pair
                    .http(node)?
                    .ask(&format!("GET /v1/caches/pages/entries/{key}"), "", &[200, 404])?
                    .status)
            })
        };
        let purged = pair.attempt(|| {
            let mut http = pair.http(writer)?;
            for tag in ["old", "other"] {
                let request = format!("PUT /v1/caches/pages/entries/{tag}");
                http.ask_with(&request, &format!("wane-tags: {tag}\r\n"), "page", &[201, 204])?;
            }
            pair.http(purger)?.ask("POST /v1/caches/pages/purge?tag=old", "", &[200])
        })?;
        if purged.is_none() {
            continue;
        }
        ensure!(get(purger, "old")? != Some(200), "the node that purged an entry still has it");
        ensure!(get(writer, "other")? != Some(404), "an entry with another tag has gone");
        let began = Instant::now();
        while get(writer, "old")? == Some(200) {
            ensure!(began.elapsed() < PROPAGATION, "the other node still has a purged entry");
        }
        run.count(Count::Purges);
    }
    Ok(())
}

/// A write or a purge on a node's disk that was answered outlasts the node.
pub fn keep(run: &Run, pair: &Pair) -> Result<()> {
    // For each node's keys, the versions that a read may give. Zero is none.
    let mut possible = vec![vec![vec![0]; 100]; 2];
    for version in 1.. {
        let (node, number) = (fastrand::usize(..2), fastrand::usize(..100));
        let (key, possible) = (format!("key-{number}"), &mut possible[node][number]);
        let ask = |request: &str, body: &str, statuses| {
            let (request, tag) = (request.replace("KEY", &key), format!("wane-tags: {key}\r\n"));
            let tag = if body.is_empty() { "" } else { &tag };
            pair.attempt(|| pair.http(node)?.ask_with(&request, tag, body, statuses))
        };
        let (answer, version) = match fastrand::u8(..10) {
            0 => (ask("POST /v1/caches/kept/purge?tag=KEY", "", &[200])?, 0),
            1..3 => (
                ask("PUT /v1/caches/kept/entries/KEY", &value::make(&key, version), &[201, 204])?,
                version,
            ),
            _ => {
                let Some(read) = ask("GET /v1/caches/kept/entries/KEY", "", &[200, 404])? else {
                    continue;
                };
                let found = if read.status == 200 { value::version(&key, &read.body)? } else { 0 };
                ensure!(
                    possible.contains(&found),
                    "{key} on node {node} is {found}, not {possible:?}"
                );
                run.count(Count::Values);
                continue;
            }
        };
        if answer.is_some() {
            possible.clear();
        }
        possible.push(version);
    }
    Ok(())
}
