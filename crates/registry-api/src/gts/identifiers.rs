//! Operations on the text of an identifier alone: validate, parse, match and UUID.

use axum::Json;
use gts_gateway_id::{Id, IdError, PREFIX, Pattern, Scope, Segment};
use serde_json::{Value, json};

use super::parameters::Parameters;
use crate::Caller;
use crate::error::ApiError;

/// An identifier, or a pattern where there is a `*`.
enum Parsed<'a> {
    Id(Id<'a>),
    Wildcard(Pattern),
}

impl<'a> Parsed<'a> {
    fn new(text: &'a str) -> Result<Self, String> {
        if text.contains('*') {
            Pattern::parse(text)
                .map(Self::Wildcard)
                .map_err(|error| invalid_pattern(text, &error))
        } else {
            Id::parse(text)
                .map(Self::Id)
                .map_err(|error| invalid_id(text, &error))
        }
    }

    fn is_type(&self) -> bool {
        matches!(self, Self::Id(id) if id.is_type())
    }

    fn segments(&self) -> Vec<Value> {
        match self {
            Self::Id(id) => id.segments().map(segment).collect(),
            Self::Wildcard(pattern) => {
                let text = pattern.as_str();
                let (whole, open) =
                    text.split_at(text.rfind('~').map_or(PREFIX.len(), |tilde| tilde + 1));
                let whole = Id::parse(whole)
                    .into_iter()
                    .flat_map(Id::segments)
                    .map(segment);
                whole.chain([open_segment(open)]).collect()
            }
        }
    }
}

pub(super) fn invalid_id(text: &str, error: &IdError) -> String {
    format!(
        "Invalid GTS identifier: {}: {error}",
        gts_gateway_id::excerpt(text, 256)
    )
}

fn invalid_pattern(text: &str, error: &IdError) -> String {
    format!(
        "Invalid GTS wildcard pattern: {}: {error}",
        gts_gateway_id::excerpt(text, 256)
    )
}

fn segment(segment: Segment) -> Value {
    json!({
        "vendor": segment.vendor, "package": segment.package, "namespace": segment.namespace,
        "type": segment.name, "ver_major": segment.major, "ver_minor": segment.minor,
        "is_type": segment.is_type,
    })
}

/// Parses a pattern's last segment, up to the wildcard.
fn open_segment(text: &str) -> Value {
    let token = |index| {
        text.split('.')
            .nth(index)
            .filter(|token| *token != "*")
            .unwrap_or_default()
    };
    let major: Option<u64> = token(4)
        .strip_prefix('v')
        .and_then(|number| number.parse().ok());
    json!({
        "vendor": token(0), "package": token(1), "namespace": token(2), "type": token(3),
        "ver_major": major, "ver_minor": token(5).parse::<u64>().ok(), "is_type": false,
    })
}

pub(super) async fn validate(_: Caller, parameters: Parameters) -> Result<Json<Value>, ApiError> {
    let text = parameters.require(&["gts_id"])?;
    let parsed = Parsed::new(&text);
    Ok(Json(json!({
        "id": text,
        "valid": parsed.is_ok(),
        "is_type": parsed.as_ref().ok().map(Parsed::is_type),
        "is_wildcard": text.contains('*'),
        "error": parsed.err().unwrap_or_default(),
    })))
}

pub(super) async fn parse(_: Caller, parameters: Parameters) -> Result<Json<Value>, ApiError> {
    let text = parameters.require(&["gts_id"])?;
    let parsed = Parsed::new(&text);
    Ok(Json(json!({
        "id": text,
        "ok": parsed.is_ok(),
        "segments": parsed.as_ref().map(Parsed::segments).unwrap_or_default(),
        "is_type": parsed.as_ref().ok().map(Parsed::is_type),
        "is_wildcard": text.contains('*'),
        "error": parsed.err().unwrap_or_default(),
    })))
}

pub(super) async fn matches(_: Caller, parameters: Parameters) -> Result<Json<Value>, ApiError> {
    let (candidate, text) = (
        parameters.require(&["candidate"])?,
        parameters.require(&["pattern"])?,
    );
    let pattern = Pattern::parse(&text).map_err(|error| invalid_pattern(&text, &error));
    let outcome = pattern.and_then(|pattern| {
        Ok(match Parsed::new(&candidate)? {
            Parsed::Id(id) => pattern.matches(id),
            Parsed::Wildcard(narrower) => pattern.covers(&narrower),
        })
    });
    Ok(Json(
        json!({"candidate": candidate, "pattern": text, "match": outcome == Ok(true), "error": outcome.err()}),
    ))
}

pub(super) async fn uuid(_: Caller, parameters: Parameters) -> Result<Json<Value>, ApiError> {
    let text = parameters.require(&["gts_id"])?;
    let scope = match parameters.get("scope") {
        None | Some("id") => Scope::Id,
        Some("major") => Scope::Major,
        Some("full") => Scope::Full,
        Some(_) => return Err(ApiError::invalid("`scope` must be id, major or full")),
    };
    let id = Id::parse(&text).map_err(|error| ApiError::invalid(invalid_id(&text, &error)))?;
    Ok(Json(json!({"id": id, "uuid": id.uuid(scope).to_string()})))
}
