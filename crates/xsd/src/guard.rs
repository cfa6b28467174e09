//! Holds an event to its limits of time and memory while it is validated: [`Guard`].

use std::cell::RefCell;

use gts_gateway_event::{BodyError, Violation};
use xsd_schema::SchemaSet;
use xsd_schema::ids::TypeKey;
use xsd_schema::validation::{
    AttributeView, DoctypeView, ElementStartView, EndElementInfo, EndOfAttributesView, SchemaInfo,
    TextKind, ValidationEventHandler,
};

use crate::assertions::Budget;
use crate::document::{MAX_VIOLATIONS, OVER_BUDGET, root_violation};
use crate::memory::Memory;
use crate::prescan::Prescan;

/// The validator reads a number in time quadratic in its length.
const MAX_DIGITS: usize = 32_768;
const OVER_MEMORY: &str = "the event has too many distinct names, list items, ids, keys or asserted nodes to be validated in the memory that its size allows";
const OVER_STEPS: &str =
    "the schema's keys and defaults take too many steps on an event of this size";
/// The steps of one identity constraint on one element, or of one default attribute.
const STEPS_OF_A_RULE: usize = 16;

/// How many digits `text` ends in, when it follows `before` of them.
fn count_digits(before: usize, text: &str) -> Result<usize, BodyError> {
    text.bytes().try_fold(before, |run, byte| match byte {
        b'0'..=b'9' if run == MAX_DIGITS => Err(root_violation(&format!(
            "a value has over {MAX_DIGITS} digits in a row"
        ))),
        b'0'..=b'9' => Ok(run + 1),
        _ => Ok(0),
    })
}

/// Enforces the limits on each part of the event before the validator works on it.
pub(super) struct Guard<'a> {
    prescan: &'a Prescan,
    /// `None` if the schema has no XPath.
    budget: Option<Budget<'a>>,
    memory: Memory<'a>,
    /// The size of the schema's largest default for an attribute.
    largest_default: usize,
    /// The current element's type, unless a type alternative replaces it.
    declared_type: Option<TypeKey>,
    /// What is left for patterns, keys and defaults.
    steps: usize,
    /// The character data since the last tag.
    text: String,
    /// How many digits that data ends in.
    digits: usize,
    has_root: bool,
    violations: &'a RefCell<Vec<Violation>>,
}

fn within_memory(fits: bool) -> Result<(), BodyError> {
    fits.then_some(())
        .ok_or_else(|| root_violation(OVER_MEMORY))
}

impl<'a> Guard<'a> {
    pub(super) fn new(
        set: &'a SchemaSet,
        prescan: &'a Prescan,
        budget: Option<Budget<'a>>,
        bytes: usize,
        violations: &'a RefCell<Vec<Violation>>,
    ) -> Self {
        Self {
            prescan,
            budget,
            memory: Memory::new(set, bytes),
            largest_default: (prescan.defaults.attributes.values().max().copied()).unwrap_or(0),
            declared_type: None,
            steps: (2 << 20) + 32 * bytes,
            text: String::new(),
            digits: 0,
            has_root: false,
            violations,
        }
    }

    fn charge_xpath(
        &mut self,
        charge: impl FnOnce(&mut Budget<'_>) -> bool,
    ) -> Result<(), BodyError> {
        if self.budget.as_mut().is_none_or(charge) {
            Ok(())
        } else {
            Err(root_violation(OVER_BUDGET))
        }
    }

    fn charge_steps(&mut self, steps: usize) -> Result<(), BodyError> {
        let left = self.steps.checked_sub(steps);
        self.steps = left.ok_or_else(|| root_violation(OVER_STEPS))?;
        Ok(())
    }

    fn start_value(&mut self) {
        self.text.clear();
        self.digits = 0;
    }

    /// Only the validator knows which pattern and whitespace rule will apply. So every pattern is
    /// tried on every form of the value.
    fn charge_patterns(&mut self, value: &str) -> Result<(), BodyError> {
        if self.prescan.patterns.is_empty() {
            return Ok(());
        }
        let (replaced, mut collapsed) = (value.replace(['\t', '\n', '\r'], " "), String::new());
        for word in value.split_ascii_whitespace() {
            collapsed.extend([if collapsed.is_empty() { "" } else { " " }, word]);
        }
        let forms = [value, &replaced, &collapsed].into_iter();
        let forms = forms.chain(value.split_ascii_whitespace());
        for pattern in &self.prescan.patterns {
            self.steps = self.steps.saturating_sub(1);
            let mut last = None;
            if !(forms.clone())
                .filter(|form| last.replace(*form) != Some(form))
                .all(|form| pattern.fits_budget(form, &mut self.steps))
            {
                return Err(root_violation(&format!(
                    "a value takes too many steps to match against the pattern `{}`",
                    pattern.text
                )));
            }
        }
        Ok(())
    }
}

impl ValidationEventHandler for Guard<'_> {
    type Error = BodyError;

    fn on_doctype(&mut self, _: DoctypeView<'_>) -> Result<(), BodyError> {
        Err(BodyError::Malformed(
            "the XML has a DOCTYPE: entities are neither loaded nor expanded".to_owned(),
        ))
    }

    fn before_element(&mut self, element: ElementStartView<'_>) -> Result<(), BodyError> {
        self.start_value();
        if self.violations.borrow().len() >= MAX_VIOLATIONS {
            return Err(BodyError::Violations(self.violations.take()));
        }
        if std::mem::replace(&mut self.has_root, true) {
            return Ok(());
        }
        let found = (element.namespace_uri, element.local_name);
        let mut roots = self.prescan.roots.iter();
        // By `xsi:type` alone, the standard lets any element pass as any built-in type.
        if found.0 == self.prescan.namespace && roots.any(|name| name == found.1) {
            return Ok(());
        }
        Err(root_violation(&format!(
            "the root element is {{{}}}{}, but the schema allows {{{}}}{}",
            found.0,
            found.1,
            self.prescan.namespace,
            self.prescan.roots.join(", ")
        )))
    }

    fn before_attribute(&mut self, attribute: AttributeView<'_>) -> Result<(), BodyError> {
        count_digits(0, attribute.value)?;
        within_memory(self.memory.allows_attribute(attribute.value))?;
        self.charge_patterns(attribute.value)
    }

    fn after_element(
        &mut self,
        element: ElementStartView<'_>,
        info: &SchemaInfo,
    ) -> Result<(), BodyError> {
        within_memory(
            self.memory
                .start_element(element.local_name, info.element_decl),
        )?;
        let default = self
            .prescan
            .defaults
            .elements
            .get(element.local_name.as_bytes());
        self.charge_steps(STEPS_OF_A_RULE * self.memory.constraints() + 4 * default.unwrap_or(&0))?;
        self.declared_type = info.schema_type;
        self.charge_xpath(|budget| budget.charge_alternatives(info.element_decl))
    }

    fn after_attribute(
        &mut self,
        attribute: AttributeView<'_>,
        info: &SchemaInfo,
    ) -> Result<(), BodyError> {
        within_memory(self.memory.attribute(info.schema_type, attribute.value))?;
        self.charge_xpath(|budget| budget.charge_attribute(info.schema_type, Some(attribute.value)))
    }

    fn after_end_of_attributes(&mut self, end: EndOfAttributesView<'_>) -> Result<(), BodyError> {
        let of = end.info.schema_type.or(self.declared_type);
        let defaults = end.default_attributes.len();
        self.charge_steps(defaults * (STEPS_OF_A_RULE + 4 * self.largest_default))?;
        let has_assertion = self.budget.as_ref().is_some_and(|it| it.has_assertions(of));
        self.memory.start_content(of, has_assertion);
        within_memory(self.memory.default_attributes(defaults))?;
        let mut deferred = end.deferred_attribute_results.iter();
        self.charge_xpath(|budget| {
            deferred.all(|info| budget.charge_attribute(info.schema_type, None))
                && budget.charge_element(of)
        })
    }

    fn on_text(&mut self, _: TextKind, piece: &str) -> Result<(), BodyError> {
        self.digits = count_digits(self.digits, piece)?;
        within_memory(self.memory.text(piece) && self.memory.other_node())?;
        if self.prescan.patterns.is_empty() {
            return Ok(());
        }
        // The validator joins the pieces around comments, and has no hook before it validates the
        // result.
        let text = std::mem::take(&mut self.text) + piece;
        self.steps = self.steps.saturating_sub(text.len());
        self.charge_patterns(&text)?;
        self.text = text;
        Ok(())
    }

    fn on_comment(&mut self, _: &str) -> Result<(), BodyError> {
        within_memory(self.memory.other_node())
    }

    fn on_processing_instruction(&mut self, _: &str, _: &str) -> Result<(), BodyError> {
        within_memory(self.memory.other_node())
    }

    fn after_end_element(&mut self, _: &EndElementInfo, _: usize) -> Result<(), BodyError> {
        self.memory.end_element();
        self.start_value();
        Ok(())
    }
}
