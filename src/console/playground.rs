//! Decides a pasted event without publishing it, counting it or using up a rate limit.
//! Main type: [`DecideResponse`].

use axum::Json;
use axum::extract::State;
use axum::extract::rejection::JsonRejection;
use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use gts_gateway_engine::{
    self as engine, Context, Delivery, Reason, Undelivered, Verdict, ViewPlan,
};
use gts_gateway_event::Event;
use gts_gateway_http::envelope;
use gts_gateway_id::{IdBuf, excerpt};
use gts_gateway_policy::{Action, Explanation};
use gts_gateway_schema::{REDACTED, Violation};
use gts_gateway_telemetry::{Outcome, VerdictRef};
use serde::{Deserialize, Serialize};

use crate::admin::Admin;
use crate::admin::reader::{Problem, Reader};

/// Lists the principals that a reader may send as. A principal's verdicts reveal its rules, so only
/// an administrator gets names other than its own.
pub(super) async fn principals(
    State(admin): State<Admin>,
    Reader { caller, .. }: Reader,
) -> Json<Vec<String>> {
    let (snapshot, own) = (admin.api.state.snapshot(), caller.principal.name());
    let mut names: Vec<String> = Vec::new();
    if caller.may_all(Action::Admin) {
        names.extend(
            snapshot
                .policies()
                .names()
                .filter(|name| *name != own)
                .map(str::to_owned),
        );
    }
    names.push(own.to_owned());
    Json(names)
}

#[derive(Deserialize)]
pub(super) struct DecideRequest {
    principal: String,
    event: String,
    #[serde(default)]
    headers: Vec<(String, String)>,
}

impl DecideRequest {
    /// The event that an HTTP source would make of it.
    fn event(&self) -> Result<Event, Problem> {
        let mut headers = HeaderMap::new();
        for (name, value) in &self.headers {
            let header = HeaderName::try_from(name)
                .ok()
                .zip(HeaderValue::from_bytes(value.as_bytes()).ok());
            header
                .and_then(|(name, value)| headers.try_append(name, value).ok())
                .ok_or_else(|| {
                    Problem(
                        StatusCode::BAD_REQUEST,
                        format!("HTTP cannot carry the header `{}`", excerpt(name, 60)),
                    )
                })?;
        }
        Ok(Event {
            body: Some(self.event.clone().into()),
            ..envelope(&headers, None)
        })
    }
}

/// A verdict, stage by stage.
#[derive(Serialize)]
pub(super) struct DecideResponse {
    outcome: &'static str,
    stages: [StageResult; 5],
    #[serde(rename = "type")]
    type_id: Option<IdBuf>,
    /// Why it is rejected, or would be without shadow mode.
    reason: Option<Reason>,
    detail: Option<String>,
    errors: Vec<Violation>,
    explanation: Option<Explanation>,
    deliveries: Vec<DeliverySummary>,
    undelivered: Vec<Undelivered>,
}

#[derive(Clone, Copy, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "lowercase")]
enum Stage {
    Identify,
    Authorize,
    Validate,
    Route,
    Cast,
}

impl Stage {
    fn of_reason(reason: Reason) -> Self {
        use Reason::*;
        match reason {
            Unauthenticated | TooLarge | Loop | Malformed | MissingId | InvalidId => Self::Identify,
            Denied | RateLimited => Self::Authorize,
            UnknownType | SchemaViolation => Self::Validate,
            NoRoute => Self::Route,
            _ => Self::Cast,
        }
    }
}

#[derive(Serialize)]
struct StageResult {
    name: Stage,
    status: &'static str,
}

fn stage_results(outcome: Outcome) -> [StageResult; 5] {
    let failing = outcome.reason().map(Stage::of_reason);
    [
        Stage::Identify,
        Stage::Authorize,
        Stage::Validate,
        Stage::Route,
        Stage::Cast,
    ]
    .map(|name| {
        let status = match outcome {
            _ if failing.is_none_or(|failing| name < failing) => "passed",
            Outcome::Rejected(_) if Some(name) == failing => "failed",
            Outcome::Shadowed(_) if Some(name) == failing => "shadowed",
            Outcome::Shadowed(_) if name == Stage::Route => "passed",
            _ => "skipped",
        };
        StageResult { name, status }
    })
}

/// A delivery, with its body as text so that the page rounds no number.
#[derive(Serialize)]
struct DeliverySummary {
    route: String,
    sink: String,
    topic: String,
    key: Option<String>,
    #[serde(rename = "type")]
    type_id: IdBuf,
    cast: bool,
    masked: bool,
    view: Option<ViewPlan>,
    body: Option<String>,
}

impl DeliverySummary {
    /// Only an administrator sees a masked view. It would show another caller the reader's rules,
    /// and the hash of any value that it cares to guess.
    fn new(delivery: &Delivery, is_admin: bool) -> Self {
        let cast = delivery.cast().is_some();
        let is_masked = delivery.view().is_some_and(|view| !view.rules.is_empty());
        let is_shown = is_admin || !is_masked;
        let key = delivery.key().filter(|_| is_shown);
        let body = (is_shown && (cast || is_masked)).then(|| delivery.compact_json());
        Self {
            route: delivery.route().to_string(),
            sink: delivery.sink().to_owned(),
            topic: if is_shown { delivery.topic() } else { REDACTED }.to_owned(),
            key: key.map(|key| String::from_utf8_lossy(key).into_owned()),
            type_id: delivery.type_id().clone(),
            cast,
            masked: is_masked,
            view: delivery.view().filter(|_| is_admin).cloned(),
            body: body.flatten().map(|json| json.get().to_owned()),
        }
    }
}

pub(super) async fn decide(
    State(admin): State<Admin>,
    reader: Reader,
    request: Result<Json<DecideRequest>, JsonRejection>,
) -> Result<Json<DecideResponse>, Problem> {
    let (Json(request), Reader { caller, .. }, snapshot) =
        (request?, &reader, admin.api.state.snapshot());
    let forbidden = |detail: &str| {
        Problem(
            StatusCode::FORBIDDEN,
            format!("`{}` {detail}", caller.principal.name()),
        )
    };
    let principal = if request.principal == caller.principal.name() {
        caller.principal.clone()
    } else if caller.authorize(Action::Admin, None) {
        snapshot.policies().principal(&request.principal)
    } else {
        return Err(forbidden(
            "may send only as itself: another principal takes `admin` on `gts.*`",
        ));
    };

    let event = request.event()?;
    let mode = admin.api.state.mode();
    let verdict = engine::decide(
        &snapshot,
        &principal,
        &event,
        &Context {
            mode,
            ..Context::default()
        },
    );
    let type_id = match &verdict {
        Verdict::Routed(routed) => Some(&routed.type_id),
        Verdict::Rejected(rejection) => rejection.type_id.as_ref(),
        Verdict::Pending(id) => Some(id),
        _ => None,
    };
    if type_id.is_some_and(|id| !caller.authorize(Action::Read, Some(id.as_id()))) {
        return Err(forbidden("may not read the type of this event"));
    }
    let Some(summary) = VerdictRef::of(&verdict) else {
        let detail = "this type has not been fetched from the remote registry; the first real event fetches it";
        return Err(Problem(StatusCode::CONFLICT, detail.to_owned()));
    };

    let mut explanation = engine::explain(
        &snapshot,
        &principal,
        Action::Emit,
        engine::ExplainInput::Event(&event),
    )
    .ok();
    // The rules that did not decide may name types that this reader may not know of.
    if let Some(explanation) = explanation
        .as_mut()
        .filter(|_| !caller.may_all(Action::Read))
    {
        explanation.candidates.clear();
    }
    let readable = summary
        .deliveries
        .iter()
        .filter(|delivery| reader.sees(Some(delivery.type_id())));
    Ok(Json(DecideResponse {
        outcome: summary.outcome.outcome(),
        stages: stage_results(summary.outcome),
        type_id: type_id.cloned(),
        reason: summary.outcome.reason(),
        detail: summary.detail.map(str::to_owned),
        errors: summary.errors.to_vec(),
        explanation,
        deliveries: readable
            .map(|it| DeliverySummary::new(it, caller.may_all(Action::Admin)))
            .collect(),
        undelivered: summary.undelivered.to_vec(),
    }))
}
