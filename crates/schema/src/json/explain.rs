//! Turns the errors of `jsonschema` into [`Violation`]s. A message states what the schema requires.
//! It never quotes a value, which may be large or secret.

use jsonschema::ValidationError;
use jsonschema::error::{TypeKind, ValidationErrorKind as Kind};
use serde_json::Value;

use crate::Violation;
use crate::violation::{child_pointer, clip};

pub(super) const OVER_BUDGET: &str =
    "checking it against its schema takes more work than one event is allowed";
const MAX_VIOLATIONS: usize = 10;
const MAX_PATH_BYTES: usize = 512;

/// The first few violations among `errors`.
pub(super) fn violations<'a>(
    errors: impl IntoIterator<Item = ValidationError<'a>>,
) -> Vec<Violation> {
    let mut violations = Vec::new();
    for error in errors {
        let path = clip(error.instance_path().as_str(), MAX_PATH_BYTES);
        match error.kind() {
            Kind::AdditionalProperties { unexpected }
            | Kind::UnevaluatedProperties { unexpected } => {
                violations.extend(unexpected.iter().take(MAX_VIOLATIONS).map(|name| {
                    let name = clip(name, 64);
                    Violation {
                        path: child_pointer(&path, &name),
                        message: format!("the property \"{name}\" is not allowed"),
                    }
                }));
            }
            _ => violations.push(Violation {
                path: path.into_owned(),
                message: requirement(&error),
            }),
        }
        if violations.len() >= MAX_VIOLATIONS {
            break;
        }
    }
    violations.truncate(MAX_VIOLATIONS);
    violations
}

fn requirement(error: &ValidationError<'_>) -> String {
    match error.kind() {
        Kind::Custom { message, .. } => message.clone(),
        Kind::Not { schema } => schema
            .get("title")
            .and_then(Value::as_str)
            .unwrap_or("is not allowed")
            .to_owned(),
        Kind::FalseSchema => "is not allowed".to_owned(),
        Kind::Required { property } => format!(
            "the required property {} is missing",
            clip(&property.to_string(), 128)
        ),
        Kind::Type {
            kind: TypeKind::Single(kind),
        } => format!("must be of type {kind}"),
        Kind::Type {
            kind: TypeKind::Multiple(kinds),
        } => {
            format!(
                "must be of type {}",
                kinds
                    .iter()
                    .map(|kind| kind.to_string())
                    .collect::<Vec<_>>()
                    .join(" or ")
            )
        }
        Kind::Constant { expected_value } => must_be_among(std::slice::from_ref(&**expected_value)),
        Kind::Enum { options } => must_be_among(options.as_array().map_or(&[], Vec::as_slice)),
        Kind::Format { format } => format!("must be a valid {format}"),
        Kind::MinLength { limit } => format!("must be at least {limit} characters long"),
        Kind::MaxLength { limit } => format!("must be at most {limit} characters long"),
        Kind::MinItems { limit } => format!("must have at least {limit} items"),
        Kind::MaxItems { limit } => format!("must have at most {limit} items"),
        Kind::MinProperties { limit } => format!("must have at least {limit} properties"),
        Kind::MaxProperties { limit } => format!("must have at most {limit} properties"),
        Kind::UnevaluatedItems { .. } => "has items that are not allowed".to_owned(),
        Kind::PropertyNames { error } => format!(
            "the property name {} {}",
            clip(&error.instance().to_string(), 64),
            requirement(error)
        ),
        _ => clip(&error.masked_with("it").to_string(), 200).into_owned(),
    }
}

pub(super) fn must_be_among(values: &[Value]) -> String {
    const SHOWN: usize = 8;
    let shown: Vec<String> = values
        .iter()
        .take(SHOWN)
        .map(|value| clip(&value.to_string(), 200).into_owned())
        .collect();
    match values.len() {
        1 => format!("must be {}", shown.concat()),
        0..=SHOWN => format!("must be one of {}", shown.join(", ")),
        count => format!(
            "must be one of {} and {} more",
            shown.join(", "),
            count - SHOWN
        ),
    }
}
