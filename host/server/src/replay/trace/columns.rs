//! What a CSV column or a JSON field holds, going by its name.

use std::str::FromStr;

use clap::ValueEnum;

use super::TimeUnit;

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Role {
    Key,
    Time,
    Op,
    Value,
    Ttl,
    /// The key, in a web server's log.
    Url,
    Method,
    Status,
    Host,
    Query,
    /// The day, where the time has a column of its own.
    #[value(skip)]
    Date,
    /// A name such as `type`, which is the operation only if it holds one.
    #[value(skip)]
    MaybeOp,
    #[value(skip)]
    Size,
    /// CacheLib's number of like requests.
    #[value(skip)]
    Count,
}

pub const ROLES: usize = NAMES.len();

/// In lower case and without punctuation. Of two columns with one role, the earlier here counts.
const NAMES: [(Role, &str); 14] = [
    (Role::Key, "key cachekey keys keyname anonymizedkey objid objectid"),
    (
        Role::Time,
        "timestamp optime timeiso8601 timelocal datetime eventtime unixtime clocktime ts msec \
         epoch startutc edgestarttimestamp time createdat seconds t",
    ),
    (Role::Op, "op operation cmd command"),
    (Role::Value, "value val"),
    (Role::Ttl, "ttl timetolive"),
    (Role::Url, "requesturi requesturl clientrequesturi url request req uri requestpath path"),
    (Role::Method, "method requestmethod httpmethod clientrequestmethod verb"),
    (
        Role::Status,
        "status statuscode httpstatus responsestatus downstreamstatus edgeresponsestatus",
    ),
    (Role::Host, "vhost httphost requesthost clientrequesthost host servername"),
    (Role::Query, "args querystring query"),
    (Role::Date, "date day"),
    (Role::MaybeOp, "optype action event eventtype type kind"),
    (Role::Size, "size valuesize"),
    (Role::Count, "opcount"),
];

const UNITS: [(TimeUnit, &str); 4] = [
    (TimeUnit::Seconds, "s sec secs seconds"),
    (TimeUnit::Milliseconds, "ms millis milliseconds"),
    (TimeUnit::Microseconds, "us micros microseconds"),
    (TimeUnit::Nanoseconds, "ns nanos nanoseconds"),
];

/// `--column key=product_id`. With no name, no column has the role.
#[derive(Clone)]
pub struct ColumnChoice {
    pub role: Role,
    pub name: String,
}

impl FromStr for ColumnChoice {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FORM: &str = "write ROLE=NAME, where ROLE is key, time, op, value or ttl, or for a \
            web server's log url, method, status, host or query";
        let (role, name) = text.split_once('=').ok_or(FORM)?;
        let role = <Role as ValueEnum>::from_str(role.trim(), true).map_err(|_| FORM)?;
        Ok(ColumnChoice { role, name: name.trim().to_owned() })
    }
}

#[derive(Clone, Copy)]
pub struct Column {
    pub role: Role,
    /// Of two columns with one role, the lower counts.
    pub rank: usize,
    /// As in `time_ms`.
    pub unit: Option<TimeUnit>,
}

impl Column {
    pub fn named(name: &[u8], choices: &[ColumnChoice]) -> Option<Self> {
        let name = simplify(name);
        let stems = UNITS.iter().flat_map(|&(unit, suffixes)| {
            let name = &name;
            suffixes.split(' ').filter_map(move |it| Some((name.strip_suffix(it)?, unit)))
        });
        let is_chosen = |choice: &&ColumnChoice| !name.is_empty() && choice.is_for(&name);
        let measured = stems.filter_map(|(stem, unit)| {
            let column = Column::known(stem).filter(|it| matches!(it.role, Role::Time | Role::Ttl));
            column.filter(|_| stem.len() > 1).map(|column| Column { unit: Some(unit), ..column })
        });
        let known = Column::known(&name).or_else(|| measured.min_by_key(|column| column.rank));
        match choices.iter().find(is_chosen) {
            Some(choice) => {
                Some(Column { role: choice.role, rank: 0, unit: known.and_then(|it| it.unit) })
            }
            None => known.filter(|it| !choices.iter().any(|choice| choice.replaces(it.role))),
        }
    }

    fn known(name: &str) -> Option<Self> {
        NAMES.iter().find_map(|&(role, names)| {
            let rank = names.split(' ').position(|known| known == name)?;
            Some(Column { role, rank, unit: None })
        })
    }

    pub fn is_key(self) -> bool {
        matches!(self.role, Role::Key | Role::Url)
    }
}

impl ColumnChoice {
    fn is_for(&self, simple_name: &str) -> bool {
        simplify(self.name.as_bytes()) == simple_name
    }

    fn replaces(&self, role: Role) -> bool {
        self.role == role
            || matches!(
                (self.role, role),
                (Role::Op, Role::MaybeOp | Role::Method)
                    | (Role::Time, Role::Date)
                    | (Role::Url, Role::Key)
            )
    }
}

fn simplify(name: &[u8]) -> String {
    let name = String::from_utf8_lossy(name);
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}
