//! Compiles an emitted schema with `jsonschema`, which supports every keyword and explains every
//! error.

use std::sync::Arc;

use gts_gateway_event::json::Scanned;
use jsonschema::{Draft, PatternOptions, ValidationError};
use serde_json::Value;

use super::custom::CustomKeyword;
use super::emit::CUSTOM_KEYWORD;
use super::hostname;
use super::pattern::{BACKTRACK_LIMITS, MAX_COMPILED_BYTES};

pub(super) type Full = jsonschema::Validator<Scanned>;

/// `customs` are what the operands of [`CUSTOM_KEYWORD`] stand for.
pub(super) fn compile(schema: &Value, customs: Arc<[CustomKeyword]>) -> Result<Full, String> {
    let [.., backtrack_limit] = BACKTRACK_LIMITS;
    jsonschema::options_for::<Scanned>()
        .offline()
        .with_draft(Draft::Draft202012)
        .should_validate_formats(true)
        .with_format("hostname", hostname::is_hostname)
        .with_format("email", hostname::is_email)
        .with_pattern_options(
            PatternOptions::fancy_regex()
                .backtrack_limit(backtrack_limit)
                .size_limit(4 * MAX_COMPILED_BYTES),
        )
        .with_keyword(CUSTOM_KEYWORD, move |_, operand, _| {
            let custom = operand
                .as_u64()
                .and_then(|index| customs.get(usize::try_from(index).ok()?));
            Ok(Box::new(custom.cloned().ok_or_else(|| {
                ValidationError::schema("no such custom keyword")
            })?))
        })
        .build(schema)
        .map_err(|error| format!("it cannot be compiled: {}", error.masked()))
}
