//! Tests of a string's form, named as in Confluent's rules, such as `isEmail()`.

use std::sync::OnceLock;

use serde_json::json;

use crate::Error;

/// Each method, and the JSON Schema format that it tests for.
const FORMATS: [(&str, &str); 7] = [
    ("isEmail", "email"),
    ("isHostname", "hostname"),
    ("isIpv4", "ipv4"),
    ("isIpv6", "ipv6"),
    ("isUri", "uri"),
    ("isUriRef", "uri-reference"),
    ("isUuid", "uuid"),
];

static VALIDATORS: [OnceLock<Option<jsonschema::Validator>>; FORMATS.len()] =
    [const { OnceLock::new() }; FORMATS.len()];

/// An index into [`FORMATS`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Format(usize);

impl Format {
    pub(super) fn named(name: &str) -> Option<Self> {
        FORMATS.iter().position(|(it, _)| *it == name).map(Self)
    }

    pub(super) fn holds_for(self, text: &str) -> Result<bool, Error> {
        let build = || {
            let (_, format) = FORMATS.get(self.0)?;
            let options = jsonschema::options()
                .offline()
                .should_validate_formats(true);
            options.build(&json!({ "format": format })).ok()
        };
        let validator = VALIDATORS.get(self.0);
        let validator = validator.and_then(|it| it.get_or_init(build).as_ref());
        Ok(validator.ok_or(Error::WrongType)?.is_valid(&json!(text)))
    }
}
