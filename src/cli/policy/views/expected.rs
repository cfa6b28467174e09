//! Holds a reader's view against what a test expects: [`verify`].

use std::collections::BTreeMap;

use gts_gateway_engine::{Reader, Snapshot};
use gts_gateway_event::{Event, Mask};
use gts_gateway_id::Id;
use gts_gateway_policy::{Expectation, Principal};
use serde_json::Value;

use super::explanation::delivered;

/// In an expected view, it stands for any value but the one that was sent.
const MASKED: &str = "<masked>";

/// Verifies `gets`, `masked` and `view` of a test whose event or identifier is `id`.
pub(in crate::cli::policy) fn verify(
    snapshot: &Snapshot,
    principal: &Principal,
    id: Id<'_>,
    case: &Expectation,
) -> Result<(), String> {
    let plan = snapshot.view_plan(Reader::new(principal), id.type_id().as_id());
    if let Some(why) = &plan.withheld {
        return Err(format!("expected a view, but the event is withheld: {why}"));
    }
    if let Some(gets) = case
        .gets
        .as_ref()
        .filter(|it| *it != plan.delivered.as_str())
    {
        return Err(format!(
            "expected `{gets}`, but it gets `{}`",
            plan.delivered
        ));
    }
    if let Some(expected) = &case.masked {
        let expected: BTreeMap<_, _> = expected
            .iter()
            .map(|(path, with)| (path, Mask::from(*with)))
            .collect();
        let found: BTreeMap<_, _> = plan.masks.iter().map(|it| (&it.path, it.with)).collect();
        let mut paths = expected.keys().chain(found.keys());
        if let Some(path) = paths.find(|path| expected.get(*path) != found.get(*path)) {
            let [expected, found] = [&expected, &found]
                .map(|it| it.get(path).map_or("no mask".into(), Mask::to_string));
            return Err(format!(
                "expected {expected} on `{path}`, but it has {found}"
            ));
        }
    }
    let Some(expected) = &case.view else {
        return Ok(());
    };
    let sent = case.event.as_ref().ok_or("`view` needs an `event`")?;
    let mut event = Event::new(sent.to_string());
    if case.id.is_some() {
        event = event.with_type(id.as_str());
    }
    let event = delivered(snapshot, principal, &event)
        .map_err(|why| format!("expected a view, but the event is withheld: {why}"))?;
    let found: Value = serde_json::from_slice(event.body.as_deref().unwrap_or_default())
        .map_err(|error| format!("the view is not JSON: {error}"))?;
    compare("", Some(expected), Some(&found), sent)
}

/// Finds the first difference at or below the JSON Pointer `at`.
fn compare(
    at: &str,
    expected: Option<&Value>,
    found: Option<&Value>,
    sent: &Value,
) -> Result<(), String> {
    let step = |name: &str| format!("{at}/{}", name.replace('~', "~0").replace('/', "~1"));
    let is_same = match (expected, found) {
        (Some(Value::Object(expected)), Some(Value::Object(found))) => {
            let mut names = expected
                .keys()
                .chain(found.keys().filter(|it| !expected.contains_key(*it)));
            return names.try_for_each(|name| {
                compare(&step(name), expected.get(name), found.get(name), sent)
            });
        }
        (Some(Value::Array(expected)), Some(Value::Array(found))) => {
            let mut indexes = 0..expected.len().max(found.len());
            return indexes.try_for_each(|n| {
                compare(&step(&n.to_string()), expected.get(n), found.get(n), sent)
            });
        }
        (Some(expected), Some(found)) if expected == MASKED => !holds(sent, at, found),
        (Some(Value::Number(one)), Some(Value::Number(other)))
            if one.is_f64() || other.is_f64() =>
        {
            one.as_f64() == other.as_f64()
        }
        _ => expected == found,
    };
    let shown = |value: Option<&Value>| value.map_or("nothing".to_owned(), Value::to_string);
    match is_same {
        true => Ok(()),
        false => Err(format!(
            "expected {} at `{at}` of the view, but it has {}",
            shown(expected),
            shown(found)
        )),
    }
}

/// Whether `sent` has `value` at `at` or, if a migration made that field, anywhere.
fn holds(sent: &Value, at: &str, value: &Value) -> bool {
    fn anywhere(sent: &Value, value: &Value) -> bool {
        let members = sent.as_object().into_iter().flat_map(|it| it.values());
        sent == value
            || members
                .chain(sent.as_array().into_iter().flatten())
                .any(|it| anywhere(it, value))
    }
    sent.pointer(at)
        .map_or_else(|| anywhere(sent, value), |own| own == value)
}
