//! Attributes as `xRegistry-*` headers, in both directions.

use gts_gateway_net::unescape;
use http::{HeaderMap, HeaderName, HeaderValue, header};
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};
use serde_json::{Map, Value};

use super::problem::Problem;

const PREFIX: &str = "xregistry-";
const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'%');
const MAX_WARNINGS: usize = 20;
const MAX_WARNING_CHARS: usize = 1000;

/// The attributes that a request's headers set; `null` stands for one to delete.
pub(super) fn read(headers: &HeaderMap) -> Result<Map<String, Value>, Problem> {
    let mut attributes = Map::new();
    for (header, value) in headers {
        let Some(name) = header.as_str().strip_prefix(PREFIX) else {
            continue;
        };
        let text = decode(value).ok_or_else(|| {
            let shown = String::from_utf8_lossy(value.as_bytes());
            let title = format!(
                "The value (\"{shown}\") of the HTTP \"{header}\" header cannot be decoded"
            );
            Problem::named("header_decoding_error", title)
        })?;
        let value = if text == "null" {
            Value::Null
        } else {
            Value::String(text)
        };
        let Some((map, key)) = name.split_once('-') else {
            attributes.insert(name.to_owned(), value);
            continue;
        };
        match attributes
            .entry(map)
            .or_insert_with(|| Value::Object(Map::new()))
        {
            Value::Object(_) if value.is_null() => {}
            Value::Object(entries) => drop(entries.insert(key.to_owned(), value)),
            _ => {
                return Err(Problem::invalid(
                    map,
                    "it is given both as a value and as a map",
                ));
            }
        }
    }
    if let Some(epoch) = attributes.get_mut("epoch")
        && let Some(number) = epoch.as_str().and_then(|text| text.parse::<u64>().ok())
    {
        *epoch = number.into();
    }
    if let Some(name) = ["schema", "schemabase64", "meta", "versions"]
        .into_iter()
        .find(|name| attributes.contains_key(*name))
    {
        return Err(Problem::invalid(
            name,
            "it cannot be set by a header; use `$details`",
        ));
    }
    let content_type = headers
        .get(header::CONTENT_TYPE)
        .and_then(|value| value.to_str().ok());
    attributes.insert("contenttype".to_owned(), content_type.into());
    Ok(attributes)
}

/// Rejects `xRegistry-*` headers on a request that has its attributes in the body.
pub(super) fn reject_attributes(headers: &HeaderMap) -> Result<(), Problem> {
    let extra: Vec<&str> = headers
        .keys()
        .map(HeaderName::as_str)
        .filter(|name| name.starts_with(PREFIX))
        .collect();
    if extra.is_empty() {
        return Ok(());
    }
    let title = "xRegistry HTTP headers are not allowed on this request";
    Err(Problem::named("extra_xregistry_headers", title).detail(extra.join(", ")))
}

fn decode(value: &HeaderValue) -> Option<String> {
    let text = std::str::from_utf8(value.as_bytes()).ok()?;
    let quoted = text
        .strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'));
    let unquoted = quoted.map_or_else(|| text.to_owned(), unescape);
    Some(
        percent_decode_str(&unquoted)
            .decode_utf8()
            .ok()?
            .into_owned(),
    )
}

/// The headers that show an entity's scalars and its maps of scalars.
pub(super) fn write(attributes: &Map<String, Value>) -> HeaderMap {
    let mut headers = HeaderMap::new();
    for (name, value) in attributes {
        match value {
            Value::String(text) if name == "contenttype" => {
                set(&mut headers, header::CONTENT_TYPE, text)
            }
            Value::Object(entries) if entries.values().all(|value| scalar(value).is_some()) => {
                for (key, value) in entries {
                    add_attribute(&mut headers, &format!("{name}-{key}"), value);
                }
            }
            value => add_attribute(&mut headers, name, value),
        }
    }
    headers
}

fn scalar(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(utf8_percent_encode(text, ESCAPED).to_string()),
        Value::Bool(_) | Value::Number(_) => Some(value.to_string()),
        _ => None,
    }
}

/// Adds an attribute's header. A key that is invalid in a header name, such as one with a colon,
/// appears only under `$details`.
fn add_attribute(headers: &mut HeaderMap, name: &str, value: &Value) {
    if let (Ok(name), Some(text)) = (
        HeaderName::try_from(format!("{PREFIX}{name}")),
        scalar(value),
    ) {
        set(headers, name, &text);
    }
}

/// Adds a header, unless the text is not a valid header value or the map is full.
pub(super) fn set(headers: &mut HeaderMap, name: HeaderName, text: &str) {
    if let Ok(value) = HeaderValue::from_str(text) {
        headers.try_append(name, value).ok();
    }
}

/// Adds a `Warning` header for each of the first few warnings.
pub(super) fn warn(headers: &mut HeaderMap, warnings: &[String]) {
    let unshown = warnings.len().saturating_sub(MAX_WARNINGS);
    let rest = (unshown > 0).then(|| format!("and {unshown} more warnings"));
    for warning in warnings.iter().take(MAX_WARNINGS).chain(&rest) {
        let printable = |c: char| match c {
            '"' | '\\' => format!("\\{c}"),
            ' '..='~' => c.to_string(),
            _ => " ".to_owned(),
        };
        let text: String = warning
            .chars()
            .take(MAX_WARNING_CHARS)
            .map(printable)
            .collect();
        set(headers, header::WARNING, &format!("299 - \"{text}\""));
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn values_are_unquoted_and_then_percent_decoded() {
        let cases = [
            ("Euro%20%E2%82%AC%20%f0%9f%98%80", Some("Euro € 😀")),
            (r#""a \"b\" %25""#, Some(r#"a "b" %"#)),
            ("%2525", Some("%25")),
            ("%C0%A0", None),
        ];
        for (text, expected) in cases {
            assert_eq!(
                decode(&HeaderValue::from_static(text)).as_deref(),
                expected,
                "{text}"
            );
        }
    }

    #[test]
    fn attributes_come_back_from_their_headers() {
        let attributes = json!({
            "name": "a\r\nSet-Cookie: \"€\" 100%", "epoch": 3, "labels": {"a-b": "", "c": "d e"},
            "contenttype": "text/plain; charset=utf-8",
        });
        let headers = write(attributes.as_object().unwrap());
        assert_eq!(Value::Object(read(&headers).unwrap()), attributes);
    }
}
