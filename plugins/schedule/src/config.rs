//! The config's two forms: a bare expression with an optional zone, or a JSON object.

use croner::Cron;
use croner::parser::{CronParser, FixedTimeRule, Year};
use jiff::tz::{TimeZone, TimeZoneDatabase};
use serde::Deserialize;
use wane_guest::ConfigError;
use wane_plugin_common::{config_text, parse_json};

use super::timetable::Timetable;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Config {
    cron: String,
    zone: Option<String>,
}

pub fn parse(config: &[u8]) -> Result<Timetable, ConfigError> {
    let text = config_text(config)?;
    let Config { cron, zone } =
        if text.starts_with(['{', '[']) { parse_json(config)? } else { split_bare(text) };
    let zone = zone.as_deref().map_or(Ok(TimeZone::UTC), find_zone)?;
    let timetable = Timetable::new(parse_cron(&cron)?, zone);
    if !timetable.ever_fires() {
        return Err(format!("`{cron}` never fires: no date or local time matches it").into());
    }
    Ok(timetable)
}

/// The zone comes last, or first as a crontab writes it.
fn split_bare(text: &str) -> Config {
    let setting = text.strip_prefix("CRON_TZ=").or(text.strip_prefix("TZ="));
    if let Some((zone, cron)) = setting.and_then(|rest| rest.split_once(char::is_whitespace)) {
        return Config { cron: cron.trim().into(), zone: Some(zone.into()) };
    }
    match text.rsplit_once(char::is_whitespace) {
        Some((cron, last)) if is_meant_as_zone(last) => {
            Config { cron: cron.trim().into(), zone: Some(last.into()) }
        }
        _ => Config { cron: text.into(), zone: None },
    }
}

/// The last field of an expression starts with a letter only when it names a weekday.
fn is_meant_as_zone(word: &str) -> bool {
    let is_weekday = |start: &str| {
        let days = ["sun", "mon", "tue", "wed", "thu", "fri", "sat"];
        days.iter().any(|day| start.eq_ignore_ascii_case(day))
    };
    word.starts_with(|c: char| c.is_ascii_alphabetic()) && !word.get(..3).is_some_and(is_weekday)
}

fn find_zone(name: &str) -> Result<TimeZone, String> {
    let zone = TimeZoneDatabase::bundled().get(name.trim()).ok().filter(|zone| !zone.is_unknown());
    zone.ok_or_else(|| {
        format!("unknown time zone `{name}`; give an IANA name like `Europe/Berlin`")
    })
}

fn parse_cron(expression: &str) -> Result<Cron, String> {
    let form = "write minute, hour, day, month and weekday, like `0 3 * * *`";
    let fields = expression.split_whitespace().count();
    if !matches!(fields, 5 | 6) && !expression.trim_start().starts_with('@') {
        return Err(format!("the expression `{expression}` has {fields} fields; {form}"));
    }
    let parser = CronParser::builder()
        .year(Year::Disallowed)
        .sloppy_ranges(true)
        .fixed_time_rule(FixedTimeRule::NoWildcard)
        .build();
    parser.parse(expression).map_err(|cause| {
        format!("cannot read `{expression}` ({}); {form}", cause.to_string().trim_end_matches('.'))
    })
}
