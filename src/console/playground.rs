//! Decides on a pasted event, and publishes, counts and spends nothing. Main type: [`Trial`].

use axum::Json;
use axum::extract::State;
use axum::extract::rejection::JsonRejection;
use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use gts_gateway_engine as engine;
use gts_gateway_engine::{Context, Delivery, Reason, Undelivered, Verdict};
use gts_gateway_event::Event;
use gts_gateway_http::envelope;
use gts_gateway_id::{IdBuf, excerpt};
use gts_gateway_policy::{Action, Explanation};
use gts_gateway_schema::Violation;
use gts_gateway_telemetry::{Outcome, VerdictRef};
use serde::{Deserialize, Serialize};

use super::{Reader, Refusal};
use crate::admin::Admin;

/// The names that a reader may send as. Another's verdicts reveal that other's rules, so only an
/// administrator gets more than its own.
pub(super) async fn principals(
    State(admin): State<Admin>,
    Reader(caller): Reader,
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
pub(super) struct Pasted {
    principal: String,
    event: String,
    #[serde(default)]
    headers: Vec<(String, String)>,
}

impl Pasted {
    /// The event that an HTTP source would make of it.
    fn event(&self) -> Result<Event, Refusal> {
        let mut headers = HeaderMap::new();
        for (name, value) in &self.headers {
            let header = HeaderName::try_from(name)
                .ok()
                .zip(HeaderValue::from_bytes(value.as_bytes()).ok());
            header
                .and_then(|(name, value)| headers.try_append(name, value).ok())
                .ok_or_else(|| {
                    Refusal(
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
pub(super) struct Trial {
    outcome: &'static str,
    stages: [Step; 5],
    #[serde(rename = "type")]
    type_id: Option<IdBuf>,
    /// Why it is rejected, or would be but for shadow mode.
    reason: Option<Reason>,
    detail: Option<String>,
    errors: Vec<Violation>,
    explanation: Option<Explanation>,
    deliveries: Vec<Shown>,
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
    fn that_gives(reason: Reason) -> Self {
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
struct Step {
    name: Stage,
    status: &'static str,
}

fn steps(outcome: Outcome) -> [Step; 5] {
    let troubled = outcome.reason().map(Stage::that_gives);
    [
        Stage::Identify,
        Stage::Authorize,
        Stage::Validate,
        Stage::Route,
        Stage::Cast,
    ]
    .map(|name| {
        let status = match outcome {
            _ if troubled.is_none_or(|troubled| name < troubled) => "passed",
            Outcome::Rejected(_) if Some(name) == troubled => "failed",
            Outcome::Shadowed(_) if Some(name) == troubled => "shadowed",
            Outcome::Shadowed(_) if name == Stage::Route => "passed",
            _ => "skipped",
        };
        Step { name, status }
    })
}

/// A delivery, with its body as text so that the page rounds no number.
#[derive(Serialize)]
struct Shown {
    route: String,
    sink: String,
    topic: String,
    key: Option<String>,
    #[serde(rename = "type")]
    type_id: IdBuf,
    cast: bool,
    body: Option<String>,
}

impl From<&Delivery> for Shown {
    fn from(delivery: &Delivery) -> Self {
        let cast = delivery.cast().is_some();
        Self {
            route: delivery.route().to_string(),
            sink: delivery.sink().to_owned(),
            topic: delivery.topic().to_owned(),
            key: delivery
                .key()
                .map(|key| String::from_utf8_lossy(key).into_owned()),
            type_id: delivery.type_id().clone(),
            cast,
            body: cast
                .then(|| delivery.compact_json())
                .flatten()
                .map(|json| json.get().to_owned()),
        }
    }
}

pub(super) async fn decide(
    State(admin): State<Admin>,
    reader: Reader,
    pasted: Result<Json<Pasted>, JsonRejection>,
) -> Result<Json<Trial>, Refusal> {
    let (Json(pasted), Reader(caller), snapshot) = (pasted?, &reader, admin.api.state.snapshot());
    let forbidden = |detail: &str| {
        Refusal(
            StatusCode::FORBIDDEN,
            format!("`{}` {detail}", caller.principal.name()),
        )
    };
    let principal = if pasted.principal == caller.principal.name() {
        caller.principal.clone()
    } else if caller.authorize(Action::Admin, None) {
        snapshot.policies().principal(&pasted.principal)
    } else {
        return Err(forbidden(
            "may send only as itself: another principal takes `admin` on `gts.*`",
        ));
    };

    let event = pasted.event()?;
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
    let Some(subject) = VerdictRef::of(&verdict) else {
        let detail = "this type has not been fetched from the remote registry; the first real event fetches it";
        return Err(Refusal(StatusCode::CONFLICT, detail.to_owned()));
    };

    let mut explanation = engine::explain(
        &snapshot,
        &principal,
        Action::Emit,
        engine::Question::Event(&event),
    )
    .ok();
    // The rules that did not decide may name types that this reader may not know of.
    if let Some(explanation) = explanation
        .as_mut()
        .filter(|_| !caller.may_all(Action::Read))
    {
        explanation.candidates.clear();
    }
    let readable = subject
        .deliveries
        .iter()
        .filter(|delivery| reader.sees(Some(delivery.type_id())));
    Ok(Json(Trial {
        outcome: subject.outcome.outcome(),
        stages: steps(subject.outcome),
        type_id: type_id.cloned(),
        reason: subject.outcome.reason(),
        detail: subject.detail.map(str::to_owned),
        errors: subject.errors.to_vec(),
        explanation,
        deliveries: readable.map(Shown::from).collect(),
        undelivered: subject.undelivered.to_vec(),
    }))
}
