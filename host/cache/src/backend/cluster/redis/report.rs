//! What a server says of itself and of the others, which its watcher asks several times a second.

use std::collections::{BTreeMap, HashMap};

use redis::{Connection, FromRedisValue, RedisError, RedisResult, Value, cmd};

use super::server::{Address, Problem, Server};
use crate::base::error::{Error, Result};

/// With no flags, a script is refused whenever a write would be.
const WRITE_PROBE: &str = "#!lua\nreturn 1";

#[derive(Clone, Debug)]
pub(super) struct Report {
    pub role: Role,
    /// Differs after a restart. It is the address if the server does not say.
    pub run: String,
    /// Why a primary takes no new values.
    pub refusal: Option<Error>,
    /// Its `maxmemory-policy` if that evicts, and whether it has a `maxmemory` to evict at.
    pub eviction: Option<(String, bool)>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Primary(Claim),
    Replica,
    ClusterNode(SlotMap),
    Sentinel { primary: Address, epoch: u64 },
}

/// What the nodes have written to a standalone primary on choosing it. Its replicas inherit it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Claim {
    /// Greater for each new primary, and zero if there has been none.
    pub term: u64,
    pub run: String,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct SlotMap {
    /// By the first slot of each range, with its last.
    pub primaries: BTreeMap<u16, (u16, Address)>,
    pub replicas: Vec<Address>,
}

impl SlotMap {
    pub fn primary_of(&self, slot: u16) -> Option<&Address> {
        let (_, (last, primary)) = self.primaries.range(..=slot).next_back()?;
        (slot <= *last).then_some(primary)
    }

    pub fn nodes(&self) -> impl Iterator<Item = &Address> {
        self.primaries.values().map(|(_, primary)| primary).chain(&self.replicas)
    }
}

/// The fields of `INFO` or, since some users and services do not allow that, those of `HELLO`.
pub(super) struct Greeting(HashMap<String, String>);

impl Greeting {
    /// `may_ask_info` is cleared once that has been refused.
    pub fn ask(connection: &mut Connection, may_ask_info: &mut bool) -> RedisResult<Self> {
        if *may_ask_info {
            match cmd("INFO").query::<String>(connection) {
                Ok(info) => {
                    let fields = info.lines().filter_map(|line| line.split_once(':'));
                    return Ok(Greeting(
                        fields.map(|(name, it)| (name.into(), it.into())).collect(),
                    ));
                }
                Err(error) if matches!(error.code(), Some("NOPERM" | "ERR")) => {
                    *may_ask_info = false
                }
                Err(error) => return Err(error),
            }
        }
        let fields: HashMap<String, Value> = cmd("HELLO").query(connection)?;
        let text = |(name, value)| Some((name, String::from_redis_value(value).ok()?));
        Ok(Greeting(fields.into_iter().filter_map(text).collect()))
    }

    fn field(&self, names: &[&str]) -> &str {
        names.iter().find_map(|name| self.0.get(*name)).map_or("", String::as_str)
    }

    pub fn is_primary(&self) -> bool {
        self.field(&["role"]) == "master"
    }

    pub fn run(&self, address: &str) -> String {
        self.0.get("run_id").map_or(address, String::as_str).to_owned()
    }
}

/// Asks one server, on a connection of its own.
pub(super) struct Inquiry<'a> {
    pub server: &'a Server,
    pub service: Option<&'a str>,
    /// Where a standalone primary has its [`Claim`], if there is any choice of primary.
    pub claim_key: Option<&'a str>,
}

impl Inquiry<'_> {
    /// The outer error is of a request, and the inner one of a server that cannot be used.
    pub fn make(
        &self,
        connection: &mut Connection,
        may_ask_info: &mut bool,
    ) -> RedisResult<Result<Report, Problem>> {
        let (greeting, address) = (Greeting::ask(connection, may_ask_info)?, &self.server.address);
        let mode = greeting.field(&["redis_mode", "server_mode", "mode"]);
        let version = greeting.field(&["redis_version", "version"]);
        let unfit = |problem: String| Ok(Err(Problem::Unfit(format!("{address}: {problem}"))));
        let role = match mode {
            "sentinel" => match self.ask_sentinel(connection)? {
                Ok(role) => role,
                Err(problem) => return unfit(problem),
            },
            _ if version.split('.').next().and_then(|major| major.parse().ok()) < Some(7) => {
                return unfit(format!("it is version {version}, and Wane needs 7 or later"));
            }
            "cluster" => Role::ClusterNode(self.ask_slots(connection)?),
            _ if greeting.is_primary() => Role::Primary(self.ask_claim(connection)?),
            _ => Role::Replica,
        };
        let probe = greeting.is_primary() && mode != "sentinel";
        let refusal = match probe.then(|| cmd("EVAL").arg(WRITE_PROBE).arg(0).exec(connection)) {
            Some(Err(error)) if error.code().is_none() => return Err(error),
            Some(Err(error)) => Some(refusal(self.server, &error)),
            _ => None,
        };
        let (policy, bound) =
            (greeting.field(&["maxmemory_policy"]), greeting.field(&["maxmemory"]));
        let eviction =
            (!matches!(policy, "" | "noeviction")).then(|| (policy.to_owned(), bound != "0"));
        Ok(Ok(Report { role, run: greeting.run(address), refusal, eviction }))
    }

    fn ask_claim(&self, connection: &mut Connection) -> RedisResult<Claim> {
        let Some(key) = self.claim_key else { return Ok(Claim::default()) };
        let (term, run): (Option<u64>, Option<String>) =
            cmd("HMGET").arg(key).arg("term").arg("run").query(connection)?;
        Ok(Claim { term: term.unwrap_or(0), run: run.unwrap_or_default() })
    }

    fn ask_slots(&self, connection: &mut Connection) -> RedisResult<SlotMap> {
        let own_host = self.server.address.rsplit_once(':').map_or("", |(host, _)| host);
        let address = |node: Value| {
            let mut fields = node.into_sequence().ok()?.into_iter();
            // No host means the one that was asked, and `?` that it is not known.
            let host = Option::<String>::from_redis_value(fields.next()?).ok()?.unwrap_or_default();
            let (host, port) = (if host.is_empty() { own_host } else { &host }, fields.next()?);
            (host != "?")
                .then_some(Address::from(format!("{host}:{}", u16::from_redis_value(port).ok()?)))
        };
        let mut map = SlotMap::default();
        for range in cmd("CLUSTER").arg("SLOTS").query::<Vec<Vec<Value>>>(connection)? {
            let mut fields = range.into_iter();
            let mut slot = || u16::from_redis_value(fields.next()?).ok();
            if let (Some(first), Some(last)) = (slot(), slot())
                && let Some(primary) = fields.next().and_then(address)
            {
                map.primaries.insert(first, (last, primary));
                map.replicas.extend(fields.filter_map(address));
            }
        }
        Ok(map)
    }

    fn ask_sentinel(&self, connection: &mut Connection) -> RedisResult<Result<Role, String>> {
        let watched: Vec<HashMap<String, String>> =
            cmd("SENTINEL").arg("MASTERS").query(connection)?;
        let names = Vec::from_iter(watched.iter().filter_map(|it| Some(it.get("name")?.as_str())));
        let name = match (self.service, &names[..]) {
            (Some(name), _) if names.contains(&name) => name,
            (None, [only]) => only,
            _ => {
                return Ok(Err(format!(
                    "this Sentinel watches {names:?}; name one, as in redis+sentinel://HOST:PORT/NAME"
                )));
            }
        };
        let fields = watched.iter().find(|it| it.get("name").is_some_and(|own| own == name));
        let epoch = fields.and_then(|it| it.get("config-epoch")?.parse().ok()).unwrap_or(0);
        // This names a promoted replica sooner than the list does.
        let (host, port): (String, u16) =
            cmd("SENTINEL").arg("GET-MASTER-ADDR-BY-NAME").arg(name).query(connection)?;
        Ok(Ok(Role::Sentinel { primary: format!("{host}:{port}").into(), epoch }))
    }
}

/// The error for a request that the server has answered with one.
pub(super) fn refusal(server: &Server, error: &RedisError) -> Error {
    if error.code() == Some("OOM") { Error::ClusterFull } else { server.problem(error).into() }
}
