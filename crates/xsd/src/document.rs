//! Validating one XML event, as a stream and within limits: [`validate`].

use std::borrow::Cow;
use std::cell::RefCell;

use encoding_rs::{Encoding, UTF_8};
use gts_gateway_event::json::MAX_DEPTH;
use gts_gateway_event::{BodyError, Violation};
use xsd_schema::SchemaSet;
use xsd_schema::validation::{
    DriveWithError, SchemaValidator, SchemaValidity, ValidationError, ValidationSink,
    ValidationWarning, drive_quick_xml_with,
};
use xsd_schema::xml::ParseLimits;

use crate::assertions::{Budget, Expressions};
use crate::guard::Guard;
use crate::prescan::Prescan;

pub(super) const MAX_VIOLATIONS: usize = 10;
const MAX_MESSAGE_CHARS: usize = 300;
pub(super) const OVER_BUDGET: &str =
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
    let mut guard = Guard::new(set, prescan, budget, body.len(), &violations);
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

pub(super) fn root_violation(message: &str) -> BodyError {
    BodyError::Violations(vec![Violation {
        path: String::new(),
        message: truncate(message),
    }])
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
