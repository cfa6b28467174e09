//! `GET /tap`: live verdicts as JSON Lines, narrowed by a [`Filter`] and by what the caller may read.

use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::extract::rejection::QueryRejection;
use axum::extract::{FromRequestParts, Query, State};
use axum::http::StatusCode;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE};
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use gts_gateway_engine::Reason;
use gts_gateway_id::Pattern;
use gts_gateway_telemetry::{Outcome, Tap, VerdictRef};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::json;
use tokio::time::{Interval, MissedTickBehavior};

use super::Admin;
use super::reader::{Problem, Reader};

/// How often the caller is authenticated again. A blank line is sent each time, so that proxies do
/// not close an idle tap.
const REAUTH_INTERVAL: Duration = Duration::from_secs(2);

/// Selects verdicts. It is both the query of `/tap` and the arguments of the `tap` command.
#[derive(Debug, Serialize, Deserialize, clap::Args)]
#[serde(deny_unknown_fields)]
pub(crate) struct Filter {
    /// Only events of these types, such as 'gts.x.core.events.type.v1~abc.*'
    pattern: Option<Pattern>,
    /// Only this principal's events
    #[arg(long, value_name = "NAME")]
    principal: Option<String>,
    /// Only events that were rejected, or shadowed, for this reason
    #[arg(long)]
    #[serde(default, deserialize_with = "reason")]
    reason: Option<Reason>,
    /// Only events with this outcome
    #[arg(long)]
    outcome: Option<WantedOutcome>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
enum WantedOutcome {
    Routed,
    Rejected,
}

fn reason<'de, D: Deserializer<'de>>(name: D) -> Result<Option<Reason>, D::Error> {
    String::deserialize(name)?
        .parse()
        .map(Some)
        .map_err(serde::de::Error::custom)
}

impl Filter {
    fn accepts(&self, verdict: &VerdictRef<'_>) -> bool {
        let is_rejected = matches!(verdict.outcome, Outcome::Rejected(_));
        let mut ids = verdict.type_id.into_iter().chain(verdict.instance);
        self.outcome
            .is_none_or(|outcome| (outcome == WantedOutcome::Rejected) == is_rejected)
            && self
                .reason
                .is_none_or(|reason| verdict.outcome.reason() == Some(reason))
            && self
                .principal
                .as_ref()
                .is_none_or(|name| verdict.principal.is_some_and(|it| it.name() == name))
            && self
                .pattern
                .as_ref()
                .is_none_or(|pattern| ids.any(|id| pattern.matches(id.as_id())))
    }
}

pub(crate) fn router() -> Router<Admin> {
    Router::new().route("/tap", get(open))
}

async fn open(
    State(admin): State<Admin>,
    reader: Reader,
    filter: Result<Query<Filter>, QueryRejection>,
    request: Parts,
) -> Result<Response, Problem> {
    let Query(filter) = filter?;
    let owner = reader.caller.principal.shared_name().clone();
    let masked_for = reader.clone();
    let wanted = move |verdict: &VerdictRef<'_>| {
        filter.accepts(verdict)
            && reader.sees_verdict(verdict.principal.map(|it| it.name()), verdict.type_id)
    };
    let tap = admin.api.state.telemetry().tap(owner, wanted);
    let tap = tap.ok_or_else(|| {
        Problem(
            StatusCode::TOO_MANY_REQUESTS,
            "too many taps are open; close one".to_owned(),
        )
    })?;
    let mut reauth = tokio::time::interval(REAUTH_INTERVAL);
    reauth.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let lines = futures_util::stream::try_unfold(
        TapStream {
            tap,
            reader: masked_for,
            reauth,
            admin,
            request,
        },
        TapStream::next,
    );
    let headers = [
        (CONTENT_TYPE, "application/x-ndjson"),
        (CACHE_CONTROL, "no-store"),
    ];
    Ok((headers, Body::from_stream(lines)).into_response())
}

/// An open tap, and the request whose credentials keep it open.
struct TapStream {
    tap: Tap,
    reader: Reader,
    reauth: Interval,
    admin: Admin,
    request: Parts,
}

impl TapStream {
    async fn next(mut self) -> serde_json::Result<Option<(Vec<u8>, Self)>> {
        let mut lines = Vec::new();
        tokio::select! {
            biased;
            _ = self.reauth.tick() => {
                if Reader::from_request_parts(&mut self.request, &self.admin).await.is_err() {
                    return Ok(None);
                }
                lines.push(b'\n');
            }
            records = self.tap.next() => {
                let Some(records) = records else { return Ok(None) };
                let snapshot = self.admin.api.state.snapshot();
                for record in records {
                    let record = self.reader.masked(snapshot.policies(), record);
                    serde_json::to_writer(&mut lines, &record)?;
                    lines.push(b'\n');
                }
            }
        }
        if let missed @ 1.. = self.tap.take_missed() {
            lines.extend(format!("{}\n", json!({ "missed": missed })).into_bytes());
        }
        Ok(Some((lines, self)))
    }
}
