//! Masks the values of an event, in any format but XML. The main type is [`MaskPlan`], which a
//! [`MaskPlanner`] makes.

mod fit;
mod migration;
mod planner;
mod repeats;
mod replacement;
mod splice;
mod steps;
mod subsets;
mod value_mask;
mod values;

use std::sync::Arc;

use gts_gateway_event::Mask;
use gts_gateway_event::json::Node;
use gts_gateway_id::AttrPath;
use serde::Serialize;

pub use self::planner::MaskPlanner;
pub use self::repeats::{Repeat, Repeats};
use self::replacement::Integer;
pub(crate) use self::steps::{Step, Steps};
pub use self::value_mask::ValueMask;
pub use self::values::{MaskKey, REDACTED};
pub(crate) use self::values::{Masker, NIL_UUID};
use crate::Type;
use crate::formats::CompiledSchema;
use crate::json::budget;

const OVER_BUDGET: &str = "that takes more work than one event is allowed";

/// A reusable plan for masking the events of one type for one reader.
#[derive(Debug)]
pub struct MaskPlan {
    of: Arc<Type>,
    steps: Steps,
    masker: Masker,
    fields: Vec<MaskedField>,
}

/// A field that a reader does not get as it was written.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct MaskedField {
    /// Its dotted path, with `[*]` for every item of an array and `*` for every value of a map.
    pub path: String,
    /// The strictest of its masks.
    pub with: Mask,
    /// The rule of that mask.
    pub rule: Arc<str>,
}

impl MaskedField {
    /// Whether the field at `path` is this one, or a part of it.
    pub fn covers(&self, path: &str) -> bool {
        let rest = path.strip_prefix(&self.path);
        self.path == "*" || rest.is_some_and(|rest| rest.is_empty() || rest.starts_with(['.', '[']))
    }
}

impl MaskPlan {
    /// The masked fields that the type declares. A recursive type is followed once.
    pub fn fields(&self) -> &[MaskedField] {
        &self.fields
    }

    /// Masks a JSON event that is valid for the type. `None` if it holds no masked value.
    #[inline]
    pub fn apply_json(&self, event: Node<'_>) -> Result<Option<Vec<u8>>, String> {
        let splice = || splice::splice(&self.steps, &self.masker, event);
        (budget::for_event(event.raw().len(), splice).unwrap_or(Err(OVER_BUDGET)))
            .map_err(str::to_owned)
    }

    /// Masks a body that is not JSON and is valid for the type. `None` if that changes nothing.
    pub fn apply_bytes(&self, body: &[u8]) -> Result<Option<Vec<u8>>, String> {
        let (steps, masker) = (&self.steps, &self.masker);
        let mask = || match self.of.own_schema()? {
            CompiledSchema::Avro(it) => it.mask(steps, masker, body).map_err(|why| why.describe()),
            CompiledSchema::Protobuf(it) => {
                it.mask(steps, masker, body).map_err(|why| why.describe())
            }
            other => Err(format!("masks do not apply to {}", other.format())),
        };
        let masked = budget::for_event(body.len(), mask).ok_or(OVER_BUDGET)??;
        Ok((masked != body).then_some(masked))
    }

    /// Adds the masked values among an event's attributes to `repeats`.
    pub fn find_values<'a>(&'a self, attributes: Node<'a>, repeats: &mut Repeats<'a>) {
        let find = || repeats.find(self, self.steps.root(), attributes);
        if budget::for_event(attributes.raw().len(), find).is_none() {
            repeats.give_up();
        }
    }

    /// The mask on the value at `path`, or on one that holds it.
    pub fn at(&self, path: &AttrPath) -> Option<ValueMask> {
        let find = || {
            let mut here = vec![self.steps.root()];
            for step in path.steps() {
                let parts = here.iter().flat_map(|it| {
                    let item = step.index.and_then(|index| self.steps.item(it, index));
                    self.steps.member(it, &step.name).into_iter().chain(item)
                });
                here = parts.collect();
            }
            (here
                .iter()
                .filter_map(|it| Some((it.mask?, it.form.integer))))
            .max()
        };
        let found = budget::for_schemas(find).unwrap_or(Some((Mask::Drop, Integer::ANY)));
        found.map(|(with, integer)| ValueMask {
            with,
            integer,
            masker: self.masker.clone(),
        })
    }
}
