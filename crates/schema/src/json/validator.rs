//! Validates scanned JSON within a budget. The main type is [`Validator`].

use std::fmt;
use std::sync::{Arc, OnceLock};

use gts_gateway_event::json::{Node, scan};
use serde_json::Value;

use super::custom::CustomKeyword;
use super::effective::EffectiveSchema;
use super::emit::{Emitted, emit};
use super::full::{self, Full};
use super::shape::Shape;
use super::{budget, explain};
use crate::Violation;

/// `jsonschema` finds either the first error or all of them. All are asked for only where the size
/// of the event times the errors that one value can have stays under this.
const ALL_ERRORS_BOUND: usize = 128 << 10;
const ALL_ERRORS_STEPS: usize = 50_000;
/// What compiling even the smallest schema costs.
const COMPILE_STEPS: usize = 1000;
/// A longer schema is compiled in full at once, so that no event waits for that.
const MAX_DEFERRED_BYTES: usize = 64 << 10;

/// A compiled schema.
pub(crate) struct Validator {
    compiled: Compiled,
    /// The largest event for which every error is looked for.
    all_errors_bytes: usize,
}

enum Compiled {
    Plain(Shape, Box<Deferred>),
    Full(Box<Full>),
}

/// An emitted schema, which is compiled in full for the first value that it has to explain.
struct Deferred {
    text: Box<str>,
    customs: Arc<[CustomKeyword]>,
    full: OnceLock<Option<Full>>,
}

impl Validator {
    pub(crate) fn new(effective: &EffectiveSchema<'_>) -> Result<Self, String> {
        Self::forbidding(effective, &[])
    }

    /// A validator that also refuses an object with one of `names`.
    pub(crate) fn forbidding(
        effective: &EffectiveSchema<'_>,
        names: &[&str],
    ) -> Result<Self, String> {
        let emitted = budget::for_schemas(|| {
            budget::spend(COMPILE_STEPS).then(|| emit(effective.graph, &effective.members, names))
        });
        let Emitted {
            schema,
            customs,
            most_errors,
        } = emitted
            .flatten()
            .ok_or("its references blow up: merged, they come to too many subschemas")?;
        let (text, customs) = (schema.to_string().into_boxed_str(), Arc::from(customs));
        let shape = (text.len() <= MAX_DEFERRED_BYTES).then(|| Shape::of(&schema, &customs));
        let compiled = match shape.flatten() {
            Some(shape) => {
                let full = OnceLock::new();
                Compiled::Plain(
                    shape,
                    Deferred {
                        text,
                        customs,
                        full,
                    }
                    .into(),
                )
            }
            None => Compiled::Full(full::compile(&schema, customs)?.into()),
        };
        Ok(Self {
            compiled,
            all_errors_bytes: ALL_ERRORS_BOUND / most_errors.max(32),
        })
    }

    #[inline]
    pub(crate) fn is_valid(&self, node: Node<'_>) -> bool {
        self.verdict(node) == Some(true)
    }

    #[inline]
    pub(crate) fn validate(&self, node: Node<'_>) -> Result<(), Vec<Violation>> {
        match self.verdict(node) {
            Some(true) => Ok(()),
            Some(false) => Err(self.violations(node)),
            None => Err(vec![Violation::whole(explain::OVER_BUDGET)]),
        }
    }

    pub(crate) fn validate_value(&self, value: &Value) -> Result<(), Vec<Violation>> {
        let text = value.to_string();
        let scanned =
            scan(text.as_bytes()).map_err(|error| vec![Violation::whole(error.to_string())])?;
        self.validate(scanned.root())
    }

    pub(crate) fn accepts(&self, value: &Value) -> bool {
        let text = value.to_string();
        scan(text.as_bytes()).is_ok_and(|scanned| self.is_valid(scanned.root()))
    }

    #[inline]
    fn verdict(&self, node: Node<'_>) -> Option<bool> {
        budget::for_event(node.raw().len(), || match &self.compiled {
            Compiled::Plain(shape, _) => shape.accepts(node),
            Compiled::Full(full) => full.is_valid(node),
        })
    }

    /// The verdicts of the shape, if there is one, and of `jsonschema`.
    pub(crate) fn fast_and_full_results(&self, node: Node<'_>) -> Option<[bool; 2]> {
        let Compiled::Plain(..) = self.compiled else {
            return None;
        };
        let full = budget::for_event(node.raw().len(), || {
            self.full().is_some_and(|full| full.is_valid(node))
        });
        Some([self.verdict(node)?, full?])
    }

    fn full(&self) -> Option<&Full> {
        match &self.compiled {
            Compiled::Full(full) => Some(full),
            Compiled::Plain(_, deferred) => (deferred.full)
                .get_or_init(|| {
                    let schema = serde_json::from_str(&deferred.text).ok()?;
                    full::compile(&schema, Arc::clone(&deferred.customs)).ok()
                })
                .as_ref(),
        }
    }

    #[cold]
    fn violations(&self, node: Node<'_>) -> Vec<Violation> {
        let unexplained = || vec![Violation::whole("it does not fit its schema")];
        let Some(full) = self.full() else {
            return unexplained();
        };
        let bytes = node.raw().len();
        let all = || {
            budget::isolated(ALL_ERRORS_STEPS, || {
                explain::violations(full.iter_errors(node))
            })
        };
        let first = || budget::for_event(bytes, || explain::violations(full.validate(node).err()));
        (bytes <= self.all_errors_bytes)
            .then(all)
            .flatten()
            .or_else(first)
            .filter(|violations| !violations.is_empty())
            .unwrap_or_else(unexplained)
    }
}

impl fmt::Debug for Validator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Validator").finish_non_exhaustive()
    }
}
