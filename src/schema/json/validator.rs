//! Validates scanned JSON with `jsonschema`, within a budget. The main type is [`Validator`].

use std::fmt;

use jsonschema::{Draft, PatternOptions, ValidationError};
use serde_json::Value;

use super::emit::{CHECK_KEYWORD, Emitted, emit};
use super::pattern::{BACKTRACK_LIMITS, MAX_COMPILED_BYTES};
use super::view::View;
use super::{budget, explain};
use crate::event::json::{Node, Scanned, scan};
use crate::schema::Violation;

/// `jsonschema` finds either the first error or all of them. All are asked for only where the size
/// of the event times the errors that one value can have stays under this.
const ALL_ERRORS_BOUND: usize = 128 << 10;
const ALL_ERRORS_STEPS: usize = 50_000;
/// What compiling even the smallest schema costs.
const COMPILE_STEPS: usize = 1000;

/// A compiled schema.
pub(crate) struct Validator {
    compiled: jsonschema::Validator<Scanned>,
    /// The largest event for which every error is looked for.
    all_errors_bytes: usize,
}

impl Validator {
    pub(crate) fn new(view: &View<'_>) -> Result<Self, String> {
        Self::forbidding(view, &[])
    }

    /// A validator that also refuses an object with one of `names`.
    pub(crate) fn forbidding(view: &View<'_>, names: &[&str]) -> Result<Self, String> {
        let emitted = budget::for_schemas(|| {
            budget::spend(COMPILE_STEPS).then(|| emit(view.graph, &view.members, names))
        });
        let Emitted {
            schema,
            checks,
            most_errors,
        } = emitted
            .flatten()
            .ok_or("its references blow up: merged, they come to too many subschemas")?;
        let [.., backtrack_limit] = BACKTRACK_LIMITS;
        let compiled = jsonschema::options_for::<Scanned>()
            .offline()
            .with_draft(Draft::Draft202012)
            .should_validate_formats(true)
            .with_pattern_options(
                PatternOptions::fancy_regex()
                    .backtrack_limit(backtrack_limit)
                    .size_limit(4 * MAX_COMPILED_BYTES),
            )
            .with_keyword(CHECK_KEYWORD, move |_, operand, _| {
                let check = operand
                    .as_u64()
                    .and_then(|index| checks.get(usize::try_from(index).ok()?));
                Ok(Box::new(
                    check
                        .cloned()
                        .ok_or_else(|| ValidationError::schema("no such check"))?,
                ))
            })
            .build(&schema)
            .map_err(|error| format!("it cannot be compiled: {}", error.masked()))?;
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
            None => Err(vec![Violation::whole(explain::TOO_COSTLY)]),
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
        budget::for_event(node.raw().len(), || self.compiled.is_valid(node))
    }

    #[cold]
    fn violations(&self, node: Node<'_>) -> Vec<Violation> {
        let bytes = node.raw().len();
        let all = || {
            budget::apart(ALL_ERRORS_STEPS, || {
                explain::violations(self.compiled.iter_errors(node))
            })
        };
        let first = || {
            budget::for_event(bytes, || {
                explain::violations(self.compiled.validate(node).err())
            })
        };
        (bytes <= self.all_errors_bytes)
            .then(all)
            .flatten()
            .or_else(first)
            .filter(|violations| !violations.is_empty())
            .unwrap_or_else(|| vec![Violation::whole("it does not fit its schema")])
    }
}

impl fmt::Debug for Validator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Validator").finish_non_exhaustive()
    }
}
