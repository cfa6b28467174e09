//! Operations on two minors: `/compatibility` and `/cast`.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use gts_gateway_event::json::scan;
use gts_gateway_registry::RegistryState;
use gts_gateway_schema::{Mode, Report, Rules, Type, compare};
use serde::Serialize;
use serde_json::value::RawValue;
use serde_json::{Map, Value, json};

use super::entities::Stored;
use super::parameters::Parameters;
use crate::blocking::run_blocking;
use crate::error::ApiError;
use crate::redaction::Redactor;
use crate::{Api, Caller};

/// Why an operation has no result. `Refused` is an HTTP error; `Impossible` is a 200 with an
/// `error`.
enum OperationError {
    Refused(ApiError),
    Impossible(String),
}

impl From<ApiError> for OperationError {
    fn from(error: ApiError) -> Self {
        Self::Refused(error)
    }
}

impl From<String> for OperationError {
    fn from(why: String) -> Self {
        Self::Impossible(why)
    }
}

fn find_type(
    caller: &Caller,
    state: &RegistryState,
    id: &str,
) -> Result<Arc<Type>, OperationError> {
    let found = match Stored::find(caller, state, id)?? {
        Stored::Named(definition) => state.catalog().get(definition.id.as_id()).cloned(),
        Stored::Anonymous(_) => None,
    };
    Ok(found.ok_or_else(|| format!("`{id}` must be a type, not an instance"))?)
}

fn compatibility_flags(report: Option<&Report>) -> Map<String, Value> {
    let modes = [
        ("is_backward_compatible", Mode::Backward),
        ("is_forward_compatible", Mode::Forward),
        ("is_fully_compatible", Mode::Full),
    ];
    let holds = |mode| report.is_some_and(|report| report.satisfies(mode));
    modes
        .into_iter()
        .map(|(name, mode)| (name.to_owned(), holds(mode).into()))
        .collect()
}

pub(super) async fn compatibility(
    State(api): State<Api>,
    caller: Caller,
    parameters: Parameters,
) -> Result<Json<Value>, ApiError> {
    let old = parameters.require(&["old_type_id", "old_schema_id"])?;
    let new = parameters.require(&["new_type_id", "new_schema_id"])?;
    let state = api.registry.current();
    let rules = match parameters.get("rules") {
        // An identifier that does not parse is answered below, before any rules apply.
        None => gts_gateway_id::Id::parse(new.trim_start_matches("gts://"))
            .map_or(Rules::Spec, |id| state.rules(id)),
        Some("spec") => Rules::Spec,
        Some("strict") => Rules::Strict,
        Some(_) => return Err(ApiError::invalid("`rules` must be spec or strict")),
    };
    run_blocking(move || {
        let mut response = Map::from_iter([
            ("old".to_owned(), old.as_str().into()),
            ("new".to_owned(), new.as_str().into()),
        ]);
        match explain(&caller, &state, &old, &new, rules) {
            Ok(details) => response.extend(details),
            Err(OperationError::Refused(error)) => return Err(error),
            Err(OperationError::Impossible(why)) => response.extend(
                compatibility_flags(None)
                    .into_iter()
                    .chain([("error".to_owned(), why.into())]),
            ),
        }
        Ok(Json(response.into()))
    })
    .await?
}

fn explain(
    caller: &Caller,
    state: &RegistryState,
    old: &str,
    new: &str,
    rules: Rules,
) -> Result<Map<String, Value>, OperationError> {
    let (old, new) = (
        find_type(caller, state, old)?,
        find_type(caller, state, new)?,
    );
    let redactor = Redactor::new(caller, state, [&**old.definition(), &**new.definition()]);
    let report = compare(&old, &new, rules).map_err(|why| redactor.redact(&why))?;
    let mut details = compatibility_flags(Some(&report));
    // A diff of two unrelated types would reveal the content of their bases.
    let is_shown = redactor.is_complete() || old.id().as_id().parent() == new.id().as_id().parent();
    for (name, mode) in [
        ("backward_errors", Mode::Backward),
        ("forward_errors", Mode::Forward),
        ("incompatibility_reasons", Mode::Full),
    ] {
        let changes = report
            .breaking(mode)
            .filter(|_| is_shown)
            .map(|change| redactor.redact(&change.to_string()));
        details.insert(name.to_owned(), changes.collect());
    }
    if redactor.is_complete() {
        details.insert("changes".to_owned(), json!(report.changes));
        details.insert("counterexample".to_owned(), json!(report.counterexample));
    }
    Ok(details)
}

#[derive(Serialize)]
struct CastResponse {
    ok: bool,
    from: String,
    to: String,
    /// `up`, `down` or `none`.
    direction: &'static str,
    added_properties: Vec<String>,
    removed_properties: Vec<String>,
    casted_entity: Box<RawValue>,
    error: &'static str,
}

pub(super) async fn cast(
    State(api): State<Api>,
    caller: Caller,
    parameters: Parameters,
) -> Result<Response, ApiError> {
    let from = parameters.require(&["instance_id"])?;
    let to = parameters.require(&["to_type_id", "to_schema_id"])?;
    run_blocking(move || match cast_instance(&api, &caller, &from, &to) {
        Ok(casted) => Ok(Json(casted).into_response()),
        Err(OperationError::Refused(error)) => Err(error),
        Err(OperationError::Impossible(why)) => Ok(Json(
            json!({"ok": false, "from": from, "to": to, "casted_entity": null, "error": why}),
        )
        .into_response()),
    })
    .await?
}

fn cast_instance(
    api: &Api,
    caller: &Caller,
    from: &str,
    to: &str,
) -> Result<CastResponse, OperationError> {
    let state = api.registry.current();
    let instance = Stored::find(caller, &state, from)??;
    if instance.is_type() {
        return Err(format!("`{from}` must be an instance: a type cannot be cast").into());
    }
    let type_id = instance
        .type_id()
        .ok_or_else(|| format!("`{from}` names no GTS type"))?;
    let (source, target) = (
        find_type(caller, &state, type_id.as_str())?,
        find_type(caller, &state, to)?,
    );
    let redactor = Redactor::new(
        caller,
        &state,
        [&**source.definition(), &**target.definition()],
    );
    let plan = state
        .catalog()
        .cast_plan(&source, &target)
        .map_err(|why| redactor.redact(&why))?;
    let content = instance.content();
    let before = scan(content.get().as_bytes()).map_err(|error| error.to_string())?;
    let snapshot = api.state.snapshot();
    let cast = plan
        .apply_json(before.root(), &snapshot.events().id_fields)
        .map_err(|error| redactor.redact(&error.detail))?;
    let casted_entity: Box<RawValue> =
        serde_json::from_slice(&cast.body).map_err(|error| error.to_string())?;
    let (before, after) = (
        before.root().to_value(),
        serde_json::from_slice(&cast.body).unwrap_or_default(),
    );
    let minor = |found: &Type| found.id().as_id().last().minor;
    Ok(CastResponse {
        ok: true,
        from: from.to_owned(),
        to: target.id().to_string(),
        direction: match minor(&source).cmp(&minor(&target)) {
            std::cmp::Ordering::Less => "up",
            std::cmp::Ordering::Equal => "none",
            std::cmp::Ordering::Greater => "down",
        },
        added_properties: only_in(&after, &before),
        removed_properties: only_in(&before, &after),
        casted_entity,
        error: "",
    })
}

/// The paths of the properties that `one` has and `other` has not.
fn only_in(one: &Value, other: &Value) -> Vec<String> {
    let mut paths = Vec::new();
    let mut pending = vec![(String::new(), one, other)];
    while let Some((path, one, other)) = pending.pop() {
        for (name, value) in one.as_object().into_iter().flatten() {
            let path = if path.is_empty() {
                name.clone()
            } else {
                format!("{path}.{name}")
            };
            match other.get(name) {
                Some(counterpart) => pending.push((path, value, counterpart)),
                None => paths.push(path),
            }
        }
        let pairs = one
            .as_array()
            .into_iter()
            .flatten()
            .zip(other.as_array().into_iter().flatten());
        pending.extend(
            pairs
                .enumerate()
                .map(|(index, (one, other))| (format!("{path}[{index}]"), one, other)),
        );
    }
    paths.sort();
    paths
}
