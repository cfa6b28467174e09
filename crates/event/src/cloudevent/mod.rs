//! CloudEvents 1.0: the headers of binary mode, and the [`Envelope`] of structured mode.

mod binary;
mod structured;

use std::borrow::Cow;

use gts_gateway_id::{Id, excerpt};
use time::OffsetDateTime;
use time::format_description::well_known::Rfc3339;

pub use binary::{
    attribute_of, carries, decoded_value, encoded_value, is_required_header,
    missing_datacontenttype, read_headers, retype_header, with_content_type,
};
pub use structured::{Edits, Envelope};

/// The attributes that may hold a GTS identifier.
const TYPE_ATTRIBUTES: [&str; 2] = ["type", "dataschema"];
const REQUIRED: [&str; 4] = ["specversion", "id", "source", "type"];
const OPTIONAL: [&str; 4] = ["datacontenttype", "dataschema", "subject", "time"];

/// Whether every CloudEvent has this attribute.
pub fn is_required(attribute: &str) -> bool {
    REQUIRED.contains(&attribute)
}

/// Whether an attribute says how to read the data, and nothing about its values.
pub fn describes_data(attribute: &str) -> bool {
    TYPE_ATTRIBUTES.contains(&attribute) || ["specversion", "datacontenttype"].contains(&attribute)
}

fn verify_required<'a>(find: impl Fn(&'static str) -> Option<Cow<'a, str>>) -> Result<(), String> {
    REQUIRED.into_iter().try_for_each(|attribute| {
        match find(attribute).filter(|value| !value.is_empty()) {
            None => Err(format!(
                "a CloudEvent needs the attribute `{attribute}`, as text"
            )),
            Some(version) if attribute == "specversion" && version != "1.0" => Err(format!(
                "the CloudEvent's `specversion` is \"{}\", not \"1.0\"",
                excerpt(&version, 20)
            )),
            Some(_) => Ok(()),
        }
    })
}

/// Holds the text of an attribute against the specification's type system.
fn verify_text(name: &str, text: &str) -> Result<(), String> {
    let fault = match name {
        _ if text.contains(char::is_control) => "holds a control character",
        "time" if !is_timestamp(text) => "is no RFC 3339 timestamp",
        "datacontenttype" if !text.contains('/') => "is no media type",
        "dataschema" | "subject" if text.is_empty() => "is empty",
        _ => return Ok(()),
    };
    Err(fault_of(name, fault))
}

fn is_timestamp(text: &str) -> bool {
    // The parser takes any character between the date and the time.
    matches!(text.as_bytes().get(10), Some(b'T' | b't'))
        && OffsetDateTime::parse(text, &Rfc3339).is_ok()
}

fn fault_of(name: &str, fault: &str) -> String {
    format!("the CloudEvent's `{}` {fault}", excerpt(name, 40))
}

fn retyped(value: &str, target: Id<'_>) -> Option<String> {
    let (scheme, text) = value
        .strip_prefix("gts://")
        .map_or(("", value), |rest| ("gts://", rest));
    Some(format!("{scheme}{}", Id::parse(text).ok()?.retyped(target)))
}
