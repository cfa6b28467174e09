//! Validates the value that a write gives an attribute: [`Kind::accept`].

use serde_json::{Map, Value};

use super::{Kind, Rule};
use crate::xregistry::problem::Problem;
use crate::xregistry::timestamp;

const MAX_NAME_LENGTH: usize = 63;
const MAX_SCALAR_BYTES: usize = 4096;

impl Kind {
    /// The value to store for an attribute that a request sets.
    pub(in crate::xregistry) fn accept(self, name: &str, value: &Value) -> Result<Value, Problem> {
        let Some(rule) = self.rule(name) else {
            return extension(name, value);
        };
        let invalid = |expected: &str| Problem::invalid(name, format!("it must be {expected}"));
        verify_size(name, value)?;
        match (rule, value) {
            (Rule::Time, _) => Ok(normalize_timestamp(name, value)?.into()),
            (Rule::Deprecation, Value::Object(fields)) => deprecation(fields),
            (Rule::Deprecation, _) => Err(invalid("an object")),
            (Rule::Labels, Value::Object(labels)) => labels
                .iter()
                .try_for_each(verify_label)
                .map(|()| value.clone()),
            (Rule::Labels, _) => Err(invalid("a map of strings")),
            (Rule::Switch, Value::Bool(_)) | (Rule::Text, Value::String(_)) => Ok(value.clone()),
            (Rule::Switch, _) => Err(invalid("true or false")),
            (Rule::OneOf(choices), Value::String(text)) if choices.contains(&text.as_str()) => {
                Ok(value.clone())
            }
            (Rule::OneOf(choices), _) => Err(invalid(&format!("one of {}", choices.join(", ")))),
            (Rule::Url, Value::String(text)) if is_url(text) => Ok(value.clone()),
            (Rule::Url, _) => Err(invalid("a URL")),
            (Rule::NonEmpty, Value::String(text)) if !text.is_empty() => Ok(value.clone()),
            (Rule::NonEmpty, _) => Err(invalid("a string that is not empty")),
            _ => Err(invalid("a string")),
        }
    }
}

fn is_url(text: &str) -> bool {
    let parses = matches!(
        url::Url::parse(text),
        Ok(_) | Err(url::ParseError::RelativeUrlWithoutBase)
    );
    parses && !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic())
}

fn extension(name: &str, value: &Value) -> Result<Value, Problem> {
    let allowed = |(index, c): &(usize, char)| {
        c.is_ascii_lowercase() || *c == '_' || (*index > 0 && c.is_ascii_digit())
    };
    if name.is_empty() || name.len() > MAX_NAME_LENGTH {
        let shown: String = name.chars().take(MAX_NAME_LENGTH).collect();
        return Err(Problem::invalid(
            &shown,
            format!("a name has 1 to {MAX_NAME_LENGTH} characters"),
        ));
    }
    if let Some((_, c)) = name.char_indices().find(|found| !allowed(found)) {
        let title =
            format!("An invalid character ({c}) was specified in an attribute's name ({name})");
        return Err(Problem::named("invalid_character", title));
    }
    if name == "xref" {
        return Err(Problem::invalid(
            name,
            "this server does not support cross references",
        ));
    }
    verify_size(name, value).map(|()| value.clone())
}

fn verify_size(name: &str, value: &Value) -> Result<(), Problem> {
    match value {
        Value::String(text) if name.len() + text.len() > MAX_SCALAR_BYTES => Err(Problem::invalid(
            name,
            format!("its name and value are over {MAX_SCALAR_BYTES} bytes"),
        )),
        _ => Ok(()),
    }
}

fn verify_label((key, value): (&String, &Value)) -> Result<(), Problem> {
    let plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
    if key.len() > MAX_NAME_LENGTH
        || !key.starts_with(plain)
        || !key.chars().all(|c| plain(c) || ":-_.".contains(c))
    {
        let why = format!(
            "a key has 1 to {MAX_NAME_LENGTH} lowercase letters, digits and `:-_.`, and starts with a letter or a digit"
        );
        return Err(Problem::invalid("labels", why));
    }
    if !value.is_string() {
        return Err(Problem::invalid(
            "labels",
            format!("the value of `{key}` must be a string"),
        ));
    }
    verify_size("labels", value)
}

fn normalize_timestamp(name: &str, value: &Value) -> Result<String, Problem> {
    let time = value
        .as_str()
        .and_then(timestamp::parse)
        .and_then(timestamp::format);
    time.ok_or_else(|| Problem::invalid(name, "it must be an RFC 3339 timestamp"))
}

fn deprecation(fields: &Map<String, Value>) -> Result<Value, Problem> {
    let mut fields = fields.clone();
    fields.retain(|_, value| !value.is_null());
    let mut times = Vec::new();
    for name in ["effective", "removal"] {
        if let Some(value) = fields.get_mut(name) {
            let text = normalize_timestamp(&format!("deprecated.{name}"), value)?;
            times.push(timestamp::parse(&text));
            *value = text.into();
        }
    }
    if !times.is_sorted() {
        return Err(Problem::invalid(
            "deprecated.removal",
            "it comes before `effective`",
        ));
    }
    Ok(Value::Object(fields))
}
