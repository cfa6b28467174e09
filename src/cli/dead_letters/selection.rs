//! The flags that select dead letters. Main type: [`Selection`].

use std::time::SystemTime;

use gts_gateway_engine::Reason;
use gts_gateway_id::Pattern;
use time::format_description::well_known::Rfc3339;
use time::macros::format_description;
use time::{Date, OffsetDateTime};

use crate::redrive::Filter;

#[derive(clap::Args)]
#[command(next_help_heading = "Filters (a letter must pass each; repeat one for alternatives)")]
pub(super) struct Selection {
    /// Rejected for this reason, such as `denied` or `unknown_type`
    #[arg(long, value_name = "REASON", value_delimiter = ',', value_parser = reason)]
    reason: Vec<Reason>,
    /// Of a type that matches this GTS pattern
    #[arg(long = "type", value_name = "PATTERN", value_parser = Pattern::parse)]
    types: Vec<Pattern>,
    /// Sent by this principal
    #[arg(long, value_name = "NAME")]
    principal: Vec<String>,
    /// Read from this source
    #[arg(long, value_name = "NAME")]
    source: Vec<String>,
    /// Undelivered on this one route
    #[arg(long, value_name = "NAME")]
    route: Vec<String>,
    /// With an id that starts with this prefix
    #[arg(long, value_name = "ID", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    id: Vec<String>,
    /// Rejected at or after this time: `2025-06-01T12:00:00Z`, `2025-06-01` (UTC), or `2h` ago
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    since: Option<SystemTime>,
    /// Rejected before this time
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    until: Option<SystemTime>,
    /// Only the first N that match
    #[arg(long, value_name = "N", default_value_t = usize::MAX, hide_default_value = true)]
    pub(super) limit: usize,
}

impl From<Selection> for Filter {
    fn from(
        Selection {
            reason,
            types,
            principal,
            source,
            route,
            id,
            since,
            until,
            limit: _,
        }: Selection,
    ) -> Self {
        Self {
            reasons: reason,
            types,
            principals: principal,
            sources: source,
            routes: route,
            ids: id,
            since,
            until,
        }
    }
}

fn reason(text: &str) -> Result<Reason, String> {
    let found = Reason::ALL
        .into_iter()
        .find(|reason| reason.as_str() == text);
    found.ok_or_else(|| {
        format!(
            "the reasons are {}",
            Reason::ALL.map(Reason::as_str).join(", ")
        )
    })
}

fn parse_time(text: &str) -> Result<SystemTime, String> {
    parse_time_at(text, SystemTime::now()).ok_or_else(|| {
        "write a time as `2025-06-01T12:00:00Z`, a day as `2025-06-01`, or how long ago as `2h`"
            .to_owned()
    })
}

fn parse_time_at(text: &str, now: SystemTime) -> Option<SystemTime> {
    let day = || {
        Date::parse(text, format_description!("[year]-[month]-[day]"))
            .map(|day| day.midnight().assume_utc())
    };
    match OffsetDateTime::parse(text, &Rfc3339).or_else(|_| day()) {
        Ok(parse_time) => Some(parse_time.into()),
        Err(_) => now.checked_sub(humantime::parse_duration(text).ok()?),
    }
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, UNIX_EPOCH};

    use super::*;

    #[test]
    fn a_time_is_a_timestamp_a_date_or_an_age() {
        let at = |seconds| UNIX_EPOCH + Duration::from_secs(seconds);
        for (text, seconds) in [
            ("1970-01-02T00:00:10Z", Some(86_410)),
            ("1970-01-02T02:00:00+02:00", Some(86_400)),
            ("1970-01-03", Some(172_800)),
            ("1h 30m", Some(1_000_000 - 5400)),
            ("1970-02-30", None),
            ("yesterday", None),
            ("", None),
        ] {
            assert_eq!(
                parse_time_at(text, at(1_000_000)),
                seconds.map(at),
                "{text}"
            );
        }
    }
}
