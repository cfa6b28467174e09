//! Parses and formats one line of a tap. Main type: [`TapVerdict`].

use std::fmt;

use console::style;
use gts_gateway_id::{IdBuf, excerpt};
use serde::Deserialize;

#[derive(Debug, Deserialize)]
#[serde(untagged)]
pub(crate) enum Line {
    Verdict(Box<TapVerdict>),
    Missed { missed: u64 },
}

/// A verdict from a tap. It displays as a heading, and an indented line for each detail.
#[derive(Debug, Deserialize)]
pub(crate) struct TapVerdict {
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
    #[serde(default)]
    masked: bool,
}

#[derive(Debug, Deserialize)]
struct Undelivered {
    route: String,
    reason: String,
    detail: String,
}

impl TapVerdict {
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
        sanitize(
            self.time
                .split_once('T')
                .map_or(&self.time, |(_, time)| time),
        )
    }
}

/// Shortens text, and removes the control characters that a terminal would act on.
fn sanitize(text: &str) -> String {
    excerpt(text, 1000)
}

fn version(id: &IdBuf) -> String {
    let last = id.as_id().last();
    format!("v{}.{}", last.major, last.minor.unwrap_or_default())
}

impl fmt::Display for TapVerdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let outcome = style(format!("{:8}", sanitize(&self.outcome))).bold();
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
            sanitize(self.principal.as_deref().unwrap_or("nobody"))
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
                style(format!(", by the rule {}", sanitize(rule))).dim()
            )?;
        }

        let mut fact = |label: console::StyledObject<String>, text: &str| {
            write!(f, "\n    {label} {}", sanitize(text))
        };
        let label = |text: &str| style(format!("{}:", sanitize(text)));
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
            masked,
        } in &self.deliveries
        {
            let major = |id: &IdBuf| id.as_id().last().major;
            let cast = cast_to.as_ref().map(|id| {
                match self.type_id.as_ref().map(major) == Some(major(id)) {
                    true => format!(", cast to {}", version(id)),
                    false => format!(", migrated to {}", version(id)),
                }
            });
            let changes = cast.unwrap_or_default() + if *masked { ", masked" } else { "" };
            let route = if changes.is_empty() {
                label(route)
            } else {
                label(route).cyan()
            };
            fact(route, &format!("to {topic}{changes}"))?;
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
