//! One line of a tap, and how it is shown to people. Main type: [`Seen`].

use std::fmt;

use console::style;
use gts_gateway_id::{IdBuf, excerpt};
use serde::Deserialize;

#[derive(Debug, Deserialize)]
#[serde(untagged)]
pub(crate) enum Line {
    Verdict(Box<Seen>),
    Missed { missed: u64 },
}

/// A verdict as a tap tells it. It displays as a heading, and an indented line for each fact.
#[derive(Debug, Deserialize)]
pub(crate) struct Seen {
    time: String,
    outcome: String,
    principal: Option<String>,
    #[serde(rename = "type")]
    type_id: Option<IdBuf>,
    rule: Option<String>,
    reason: Option<String>,
    shadow: Option<String>,
    detail: Option<String>,
    #[serde(default)]
    errors: Vec<Error>,
    #[serde(default)]
    deliveries: Vec<Delivered>,
    #[serde(default)]
    undelivered: Vec<Undelivered>,
}

#[derive(Debug, Deserialize)]
struct Error {
    path: String,
    message: String,
}

#[derive(Debug, Deserialize)]
struct Delivered {
    route: String,
    topic: String,
    cast_to: Option<IdBuf>,
}

#[derive(Debug, Deserialize)]
struct Undelivered {
    route: String,
    reason: String,
    detail: String,
}

impl Seen {
    pub(crate) fn is_routed(&self) -> bool {
        self.outcome == "routed"
    }

    pub(crate) fn is_cast(&self) -> bool {
        self.deliveries
            .iter()
            .any(|delivery| delivery.cast_to.is_some())
    }

    /// In UTC, to the millisecond.
    pub(crate) fn time_of_day(&self) -> String {
        plain(
            self.time
                .split_once('T')
                .map_or(&self.time, |(_, time)| time),
        )
    }
}

/// Text that cannot steer a terminal.
fn plain(text: &str) -> String {
    excerpt(text, 1000)
}

fn version(id: &IdBuf) -> String {
    let last = id.as_id().last();
    format!("v{}.{}", last.major, last.minor.unwrap_or_default())
}

impl fmt::Display for Seen {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let outcome = style(format!("{:8}", plain(&self.outcome))).bold();
        let outcome = if self.is_routed() {
            outcome.green()
        } else {
            outcome.red()
        };
        let type_name = self.type_id.as_ref().map_or_else(
            || "(no type)".to_owned(),
            |id| id.as_id().last().to_string(),
        );
        write!(
            f,
            "{outcome} {type_name} from {}",
            plain(self.principal.as_deref().unwrap_or("nobody"))
        )?;
        // A rejection's rule may be the allow that the event passed before it failed.
        if let Some(rule) = self
            .rule
            .as_ref()
            .filter(|_| self.reason.as_ref().is_none_or(|reason| reason == "denied"))
        {
            write!(
                f,
                "{}",
                style(format!(", by the rule {}", plain(rule))).dim()
            )?;
        }

        let mut fact = |label: console::StyledObject<String>, text: &str| {
            write!(f, "\n    {label} {}", plain(text))
        };
        let label = |text: &str| style(format!("{}:", plain(text)));
        if let Some(reason) = &self.reason {
            fact(
                label(reason).red(),
                self.detail.as_deref().unwrap_or_default(),
            )?;
        }
        for Error { path, message } in &self.errors {
            if !self
                .detail
                .as_ref()
                .is_some_and(|detail| detail.contains(message))
            {
                fact(label(path), message)?;
            }
        }
        if let Some(reason) = &self.shadow {
            fact(
                label("shadow mode").yellow(),
                &format!("enforcement would say {reason}"),
            )?;
        }
        for Delivered {
            route,
            topic,
            cast_to,
        } in &self.deliveries
        {
            match cast_to {
                Some(id) => fact(
                    label(route).cyan(),
                    &format!("to {topic}, cast to {}", version(id)),
                )?,
                None => fact(label(route), &format!("to {topic}"))?,
            }
        }
        for Undelivered {
            route,
            reason,
            detail,
        } in &self.undelivered
        {
            fact(label(route).red(), &format!("{reason}, {detail}"))?;
        }
        Ok(())
    }
}
