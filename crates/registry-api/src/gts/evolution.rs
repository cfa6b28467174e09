//! Between two minors: `/compatibility` and `/cast`.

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
use super::input::Parameters;
use super::{Disclosure, Refusal, off_thread};
use crate::{Api, Caller};

/// Why an operation has no result: its caller is refused, or it is told why there is none.
enum Stop {
    Refused(Refusal),
    Impossible(String),
}

impl From<Refusal> for Stop {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

impl From<String> for Stop {
    fn from(why: String) -> Self {
        Self::Impossible(why)
    }
}

fn find_type(caller: &Caller, view: &RegistryState, id: &str) -> Result<Arc<Type>, Stop> {
    let found = match Stored::find(caller, view, id)?? {
        Stored::Named(definition) => view.catalog().get(definition.id.as_id()).cloned(),
        Stored::Anonymous(_) => None,
    };
    Ok(found.ok_or_else(|| format!("`{id}` must be a type, not an instance"))?)
}

fn verdicts(report: Option<&Report>) -> Map<String, Value> {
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
) -> Result<Json<Value>, Refusal> {
    let old = parameters.require(&["old_type_id", "old_schema_id"])?;
    let new = parameters.require(&["new_type_id", "new_schema_id"])?;
    let view = api.registry.current();
    let rules = match parameters.get("rules") {
        None => view.rules(),
        Some("spec") => Rules::Spec,
        Some("strict") => Rules::Strict,
        Some(_) => return Err(Refusal::invalid("`rules` must be spec or strict")),
    };
    off_thread(move || {
        let mut answer = Map::from_iter([
            ("old".to_owned(), old.as_str().into()),
            ("new".to_owned(), new.as_str().into()),
        ]);
        match explain(&caller, &view, &old, &new, rules) {
            Ok(details) => answer.extend(details),
            Err(Stop::Refused(refusal)) => return Err(refusal),
            Err(Stop::Impossible(why)) => answer.extend(
                verdicts(None)
                    .into_iter()
                    .chain([("error".to_owned(), why.into())]),
            ),
        }
        Ok(Json(answer.into()))
    })
    .await?
}

fn explain(
    caller: &Caller,
    view: &RegistryState,
    old: &str,
    new: &str,
    rules: Rules,
) -> Result<Map<String, Value>, Stop> {
    let (old, new) = (find_type(caller, view, old)?, find_type(caller, view, new)?);
    let disclosure = Disclosure::new(caller, view, [&**old.definition(), &**new.definition()]);
    let report = compare(&old, &new, rules).map_err(|why| disclosure.word(&why))?;
    let mut details = verdicts(Some(&report));
    // Two unrelated types differ by all that their bases hold.
    let is_shown =
        disclosure.is_complete() || old.id().as_id().parent() == new.id().as_id().parent();
    for (name, mode) in [
        ("backward_errors", Mode::Backward),
        ("forward_errors", Mode::Forward),
        ("incompatibility_reasons", Mode::Full),
    ] {
        let changes = report
            .breaking(mode)
            .filter(|_| is_shown)
            .map(|change| disclosure.word(&change.to_string()));
        details.insert(name.to_owned(), changes.collect());
    }
    if disclosure.is_complete() {
        details.insert("changes".to_owned(), json!(report.changes));
        details.insert("counterexample".to_owned(), json!(report.counterexample));
    }
    Ok(details)
}

#[derive(Serialize)]
struct Casted {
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
) -> Result<Response, Refusal> {
    let from = parameters.require(&["instance_id"])?;
    let to = parameters.require(&["to_type_id", "to_schema_id"])?;
    off_thread(move || match cast_instance(&api, &caller, &from, &to) {
        Ok(casted) => Ok(Json(casted).into_response()),
        Err(Stop::Refused(refusal)) => Err(refusal),
        Err(Stop::Impossible(why)) => Ok(Json(
            json!({"ok": false, "from": from, "to": to, "casted_entity": null, "error": why}),
        )
        .into_response()),
    })
    .await?
}

fn cast_instance(api: &Api, caller: &Caller, from: &str, to: &str) -> Result<Casted, Stop> {
    let view = api.registry.current();
    let instance = Stored::find(caller, &view, from)??;
    if instance.is_type() {
        return Err(format!("`{from}` must be an instance: a type cannot be cast").into());
    }
    let type_id = instance
        .type_id()
        .ok_or_else(|| format!("`{from}` names no GTS type"))?;
    let (source, target) = (
        find_type(caller, &view, type_id.as_str())?,
        find_type(caller, &view, to)?,
    );
    let disclosure = Disclosure::new(
        caller,
        &view,
        [&**source.definition(), &**target.definition()],
    );
    let plan = view
        .catalog()
        .cast_plan(&source, &target)
        .map_err(|why| disclosure.word(&why))?;
    let content = instance.content();
    let before = scan(content.get().as_bytes()).map_err(|error| error.to_string())?;
    let snapshot = api.state.snapshot();
    let cast = plan
        .apply_json(before.root(), &snapshot.events().id_fields)
        .map_err(|error| disclosure.word(&error.detail))?;
    let casted_entity: Box<RawValue> =
        serde_json::from_slice(&cast.body).map_err(|error| error.to_string())?;
    let (before, after) = (
        before.root().to_value(),
        serde_json::from_slice(&cast.body).unwrap_or_default(),
    );
    let minor = |found: &Type| found.id().as_id().last().minor;
    Ok(Casted {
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
    let mut waiting = vec![(String::new(), one, other)];
    while let Some((path, one, other)) = waiting.pop() {
        for (name, value) in one.as_object().into_iter().flatten() {
            let path = if path.is_empty() {
                name.clone()
            } else {
                format!("{path}.{name}")
            };
            match other.get(name) {
                Some(counterpart) => waiting.push((path, value, counterpart)),
                None => paths.push(path),
            }
        }
        let pairs = one
            .as_array()
            .into_iter()
            .flatten()
            .zip(other.as_array().into_iter().flatten());
        waiting.extend(
            pairs
                .enumerate()
                .map(|(index, (one, other))| (format!("{path}[{index}]"), one, other)),
        );
    }
    paths.sort();
    paths
}
