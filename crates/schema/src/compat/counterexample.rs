//! Finds, for a change, a whole event that one version accepts and the other rejects.

use gts_gateway_event::json::scan;
use serde_json::Value;

use super::Change;
use super::diff::Finding;
use super::examples::Examples;
use super::position::{Position, Side, Step};
use super::report::Version;
use crate::Type;
use crate::json::{Validator, budget};
use crate::retag::Retag;

/// How many changes get an event in each direction.
const MAX_EVENTS: usize = 4;
/// The most searches in each direction. Each has a budget of [`SEARCH_STEPS`].
const MAX_SEARCHES: usize = 16;
const SEARCH_STEPS: usize = 1_000_000;
/// The fields in which an event most often names its type.
const TYPE_FIELDS: [&str; 4] = ["gtsId", "gtsType", "typeId", "type"];

/// Returns the changes of `findings`. The first few breaking ones get an event that shows the
/// break.
pub(super) fn add_counterexamples(
    old: &Type,
    new: &Type,
    mut findings: Vec<Finding<'_>>,
) -> Vec<Change> {
    for (version, accepting, rejecting) in [(Version::Old, old, new), (Version::New, new, old)] {
        let mut search = Search {
            version,
            accepting,
            rejecting,
            retag: Retag::new(accepting.id(), rejecting.id()),
            examples: Examples::default(),
        };
        let (mut found, mut searches) = (0, 0);
        for Finding { change, position } in &mut findings {
            let (is_compatible, slot) = match version {
                Version::Old => (change.backward, &mut change.only_old_accepts),
                Version::New => (change.forward, &mut change.only_new_accepts),
            };
            // A warning marks a verdict that is the reverse of what validation does.
            if is_compatible == change.warning.is_some()
                && found < MAX_EVENTS
                && searches < MAX_SEARCHES
            {
                searches += 1;
                *slot = budget::isolated(SEARCH_STEPS, || search.event(position)).flatten();
                found += usize::from(slot.is_some());
            }
        }
    }
    findings.into_iter().map(|finding| finding.change).collect()
}

struct Search<'a> {
    version: Version,
    accepting: &'a Type,
    rejecting: &'a Type,
    retag: Retag,
    examples: Examples,
}

impl Search<'_> {
    /// The side that should accept, and the one that should reject.
    fn sides<'p, 'g>(&self, position: &'p Position<'g>) -> (&'p Side<'g>, &'p Side<'g>) {
        match self.version {
            Version::Old => (&position.old, &position.new),
            Version::New => (&position.new, &position.old),
        }
    }

    fn event(&mut self, position: &Position<'_>) -> Option<Value> {
        let (own, other) = self.sides(position);
        if let Some((object, Step::Property(name))) = &position.parent {
            let (own, other) = self.sides(object);
            if other.effective.required().contains(name) && !own.effective.required().contains(name)
            {
                let lacking = self.examples.around(&own.effective, &other.effective);
                if let Some(event) = self.first(
                    object,
                    lacking
                        .into_iter()
                        .filter(|value| value.is_object() && value.get(name).is_none()),
                ) {
                    return Some(event);
                }
            }
        }
        let values = self.examples.around(&own.effective, &other.effective);
        // Values that fail right here come first, as another change may make any event a counterexample.
        let here = Validator::new(&other.effective).ok()?;
        let (refused, rest): (Vec<_>, Vec<_>) =
            values.into_iter().partition(|value| !here.accepts(value));
        let is_conditional = !other.around.choices().is_empty();
        self.first(
            position,
            refused
                .into_iter()
                .chain(rest.into_iter().filter(|_| is_conditional)),
        )
    }

    /// The first of `values` that, put at `position` of an event, tells the versions apart.
    fn first(
        &mut self,
        position: &Position<'_>,
        mut values: impl Iterator<Item = Value>,
    ) -> Option<Value> {
        values.find_map(|value| {
            let event = budget::spend(200).then(|| self.enclose(position, value))??;
            let tells_apart = |event: &Value| {
                accepts(self.accepting, event)
                    && !accepts(self.rejecting, event)
                    && !accepts(self.rejecting, &self.retag.value(event))
            };
            tells_apart(&event).then(|| {
                name_type(self.accepting, &event, false)
                    .filter(tells_apart)
                    .unwrap_or(event)
            })
        })
    }

    fn enclose(&mut self, mut position: &Position<'_>, mut value: Value) -> Option<Value> {
        while let Some((parent, step)) = &position.parent {
            let (own, _) = self.sides(parent);
            value = self.examples.holding(&own.effective, *step, value)?;
            position = parent;
        }
        Some(value)
    }
}

fn accepts(schema: &Type, event: &Value) -> bool {
    let text = event.to_string();
    scan(text.as_bytes()).is_ok_and(|scanned| schema.validate_chain(scanned.root()).is_ok())
}

/// A small event that fits the whole chain of `schema`, if one can be found.
pub(crate) fn example(schema: &Type) -> Option<Value> {
    let effective = schema.effective().ok().filter(|_| schema.is_json())?;
    let event = budget::isolated(SEARCH_STEPS, || Examples::default().one(&effective))??;
    let named = name_type(schema, &event, false).or_else(|| name_type(schema, &event, true));
    named.or(Some(event)).filter(|event| accepts(schema, event))
}

/// `event` with the identifier of `schema` in a field that it has or, if `may_add`, that it may have.
fn name_type(schema: &Type, event: &Value, may_add: bool) -> Option<Value> {
    TYPE_FIELDS
        .into_iter()
        .filter(|field| may_add || event.get(field).is_some())
        .find_map(|field| {
            let mut named = event.clone();
            named
                .as_object_mut()?
                .insert(field.to_owned(), schema.id().as_str().into());
            accepts(schema, &named).then_some(named)
        })
}
