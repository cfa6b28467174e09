//! Validating one XML event, as a stream and within limits: [`validate`].

use std::borrow::Cow;
use std::cell::RefCell;

use encoding_rs::{Encoding, UTF_8};
use gts_gateway_event::json::MAX_DEPTH;
use gts_gateway_event::{BodyError, Violation};
use xsd_schema::SchemaSet;
use xsd_schema::ids::TypeKey;
use xsd_schema::validation::{
    AttributeView, DoctypeView, DriveWithError, ElementStartView, EndElementInfo,
    EndOfAttributesView, SchemaInfo, SchemaValidator, SchemaValidity, TextKind, ValidationError,
    ValidationEventHandler, ValidationSink, ValidationWarning, drive_quick_xml_with,
};
use xsd_schema::xml::ParseLimits;

use crate::assertions::{Budget, Expressions};
use crate::prescan::Prescan;

const MAX_VIOLATIONS: usize = 10;
/// The validator reads a number in time quadratic in its length.
const MAX_DIGITS: usize = 32_768;
const MAX_MESSAGE_CHARS: usize = 300;
const OVER_BUDGET: &str =
    "the schema's assertions can take too many steps on an event of this size";

pub(super) fn validate(
    set: &SchemaSet,
    validator: &SchemaValidator<'_>,
    prescan: &Prescan,
    expressions: &Expressions,
    body: &[u8],
) -> Result<(), BodyError> {
    let text = decode(body)?;
    let budget = Budget::new(set, expressions, &prescan.defaults, &text).map_err(not_acceptable)?;
    if budget
        .as_ref()
        .is_some_and(|budget| !budget.allows_attributes())
    {
        return Err(root_violation(OVER_BUDGET));
    }
    let violations = RefCell::new(Vec::new());
    let mut run = validator.start_run(Sink(&violations));
    let mut limits = ParseLimits::none()
        .with_max_depth(MAX_DEPTH)
        .with_max_name_bytes(1024);
    limits = limits
        .with_max_namespace_uri_bytes(2048)
        .with_max_attributes(1024);
    run.set_parse_limits(
        limits
            .with_max_namespace_declarations(128)
            .with_max_namespaces_in_scope(128),
    );
    let mut guard = Guard {
        prescan,
        budget,
        declared_type: None,
        steps: (2 << 20) + 32 * body.len(),
        text: String::new(),
        digits: 0,
        has_root: false,
        violations: &violations,
    };
    let outcome =
        drive_quick_xml_with(text.as_bytes(), &mut run, set, &mut guard).map_err(|error| {
            match error {
                DriveWithError::Hook(error) => error,
                other => not_acceptable(other),
            }
        })?;
    let ended = run.end_validation();
    let mut violations = violations.take();
    violations.extend(ended.err().as_ref().map(violation));
    match outcome.root_validity {
        _ if !violations.is_empty() => Err(BodyError::Violations(violations)),
        Some(SchemaValidity::Valid) => Ok(()),
        _ => Err(root_violation(
            "the root element is not valid under this schema",
        )),
    }
}

fn not_acceptable(cause: impl std::fmt::Display) -> BodyError {
    BodyError::Malformed(truncate(&format!("not acceptable XML: {cause}")))
}

/// The body as text, by its byte-order mark or else its declared encoding.
fn decode(body: &[u8]) -> Result<Cow<'_, str>, BodyError> {
    let (encoding, mark) = match (Encoding::for_bom(body), body) {
        (Some(marked), _) => marked,
        (None, [b'<', 0, ..]) => (encoding_rs::UTF_16LE, 0),
        (None, [0, b'<', ..]) => (encoding_rs::UTF_16BE, 0),
        (None, _) => (declared_encoding(body)?, 0),
    };
    let text = encoding
        .decode_without_bom_handling_and_without_replacement(body.get(mark..).unwrap_or_default());
    text.ok_or_else(|| BodyError::Malformed(format!("the XML is not valid {}", encoding.name())))
}

fn declared_encoding(body: &[u8]) -> Result<&'static Encoding, BodyError> {
    let declaration = body
        .strip_prefix(b"<?xml")
        .and_then(|rest| rest.split(|byte| *byte == b'>').next());
    let after = declaration.and_then(|text| text.get(memchr::memmem::find(text, b"encoding")?..));
    let Some(label) = after.and_then(|text| text.split(|byte| matches!(byte, b'"' | b'\'')).nth(1))
    else {
        return Ok(UTF_8);
    };
    // A declaration that could be read as ASCII is not in UTF-16, whatever it says.
    Encoding::for_label_no_replacement(label)
        .map(Encoding::output_encoding)
        .ok_or_else(|| {
            BodyError::Malformed(truncate(&format!(
                "unknown XML encoding `{}`",
                String::from_utf8_lossy(label)
            )))
        })
}

/// The validator quotes values whole.
fn truncate(message: &str) -> String {
    let mut chars = message.chars();
    let kept: String = chars.by_ref().take(MAX_MESSAGE_CHARS).collect();
    if chars.next().is_some() {
        kept + "…"
    } else {
        kept
    }
}

fn violation(error: &ValidationError) -> Violation {
    let path = truncate(error.element_path().unwrap_or_default());
    Violation {
        path,
        message: truncate(&format!("{} ({})", error.message, error.constraint)),
    }
}

fn root_violation(message: &str) -> BodyError {
    BodyError::Violations(vec![Violation {
        path: String::new(),
        message: truncate(message),
    }])
}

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

struct Sink<'a>(&'a RefCell<Vec<Violation>>);

impl ValidationSink for Sink<'_> {
    fn on_error(&mut self, error: ValidationError) {
        let mut violations = self.0.borrow_mut();
        if violations.len() < MAX_VIOLATIONS {
            violations.push(violation(&error));
        }
    }

    fn on_warning(&mut self, _: ValidationWarning) {}
}

/// Enforces the limits on each part of the event before the validator works on it.
struct Guard<'a> {
    prescan: &'a Prescan,
    /// `None` if the schema has no XPath.
    budget: Option<Budget<'a>>,
    /// The current element's type, unless a type alternative replaces it.
    declared_type: Option<TypeKey>,
    /// What is left for trying patterns.
    steps: usize,
    /// The character data since the last tag.
    text: String,
    /// How many digits that data ends in.
    digits: usize,
    has_root: bool,
    violations: &'a RefCell<Vec<Violation>>,
}

impl Guard<'_> {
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
        let words: Vec<_> = value.split_ascii_whitespace().collect();
        let (replaced, collapsed) = (value.replace(['\t', '\n', '\r'], " "), words.join(" "));
        let mut forms = vec![value, &replaced, &collapsed];
        forms.extend(words);
        forms.dedup();
        for pattern in &self.prescan.patterns {
            self.steps = self.steps.saturating_sub(1);
            if !forms
                .iter()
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
        self.charge_patterns(attribute.value)
    }

    fn after_element(
        &mut self,
        _: ElementStartView<'_>,
        info: &SchemaInfo,
    ) -> Result<(), BodyError> {
        self.declared_type = info.schema_type;
        self.charge_xpath(|budget| budget.charge_alternatives(info.element_decl))
    }

    fn after_attribute(
        &mut self,
        attribute: AttributeView<'_>,
        info: &SchemaInfo,
    ) -> Result<(), BodyError> {
        self.charge_xpath(|budget| budget.charge_attribute(info.schema_type, Some(attribute.value)))
    }

    fn after_end_of_attributes(&mut self, end: EndOfAttributesView<'_>) -> Result<(), BodyError> {
        let of = end.info.schema_type.or(self.declared_type);
        let mut deferred = end.deferred_attribute_results.iter();
        self.charge_xpath(|budget| {
            deferred.all(|info| budget.charge_attribute(info.schema_type, None))
                && budget.charge_element(of)
        })
    }

    fn on_text(&mut self, _: TextKind, piece: &str) -> Result<(), BodyError> {
        self.digits = count_digits(self.digits, piece)?;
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

    fn after_end_element(&mut self, _: &EndElementInfo, _: usize) -> Result<(), BodyError> {
        self.start_value();
        Ok(())
    }
}
