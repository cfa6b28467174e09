//! Binary mode: each attribute is a header, with its value encoded as on HTTP.

use std::borrow::Cow;

use gts_gateway_id::Id;
use percent_encoding::{AsciiSet, CONTROLS, percent_decode, utf8_percent_encode};

use super::{OPTIONAL, REQUIRED, TYPE_ATTRIBUTES, fault_of, retyped, verify_required, verify_text};
use crate::{Claims, Header};

/// The name of the attribute that a header carries. Both prefixes count, since either may reach a
/// consumer.
fn name_of(header: &Header) -> Option<&[u8]> {
    let name = header.name.get(3..);
    name.filter(|_| header.starts_with("ce-") || header.starts_with("ce_"))
}

/// Whether a header carries this attribute.
pub fn carries(header: &Header, attribute: &str) -> bool {
    name_of(header).is_some_and(|name| name.eq_ignore_ascii_case(attribute.as_bytes()))
}

/// The attribute that a header carries, if the specification defines it.
pub fn attribute_of(header: &Header) -> Option<&'static str> {
    name_of(header)?;
    REQUIRED
        .into_iter()
        .chain(OPTIONAL)
        .find(|it| carries(header, it))
}

/// Whether a header carries an attribute that every CloudEvent has.
pub fn is_required_header(header: &Header) -> bool {
    attribute_of(header).is_some_and(super::is_required)
}

/// An attribute's bytes. The HTTP binding (3.1.3.2) unquotes a value, and then percent-decodes it.
pub fn decoded_value(value: &[u8]) -> Cow<'_, [u8]> {
    let [b'"', quoted @ .., b'"'] = value else {
        return percent_decode(value).into();
    };
    let (mut bytes, mut unquoted) = (quoted.iter(), Vec::new());
    while let Some(byte) = bytes.next() {
        let escaped = if *byte == b'\\' { bytes.next() } else { None };
        unquoted.push(*escaped.unwrap_or(byte));
    }
    Cow::Owned(percent_decode(&unquoted).collect())
}

/// An attribute's text as the value of its header.
pub fn encoded_value(text: &str) -> String {
    const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'%');
    utf8_percent_encode(text, ESCAPED).to_string()
}

/// The attribute's text, unless it is not UTF-8.
fn text_of(header: &Header) -> Option<Cow<'_, str>> {
    match decoded_value(header.value.as_deref().unwrap_or_default()) {
        Cow::Borrowed(bytes) => std::str::from_utf8(bytes).ok().map(Cow::Borrowed),
        Cow::Owned(bytes) => String::from_utf8(bytes).ok().map(Cow::Owned),
    }
}

/// Adds the claims of binary mode, and returns whether the headers are a CloudEvent's. It fails if
/// they are, and break the specification. `ce-type` alone only names the event's type.
pub fn read_headers<'a>(headers: &'a [Header], claims: &mut Claims<'a>) -> Result<bool, String> {
    let find = |name| headers.iter().find(|header| carries(header, name));
    let is_cloudevent = find("specversion").is_some()
        || (find("type").is_some() && find("id").or(find("source")).is_some());
    for header in headers {
        let Some(name) = name_of(header) else {
            continue;
        };
        let known = attribute_of(header);
        let name = known.map_or_else(|| String::from_utf8_lossy(name), Cow::Borrowed);
        if !is_cloudevent && !TYPE_ATTRIBUTES.contains(&&*name) {
            continue;
        }
        let text = text_of(header).ok_or_else(|| fault_of(&name, "is not UTF-8"))?;
        if is_cloudevent && header.value.is_some() {
            verify_text(&name, &text)?;
        }
        match &*name {
            "type" => claims.add_attribute("ce-type", text),
            "dataschema" => claims.add_attribute("ce-dataschema", text),
            // It may leave as the content type, and a consumer would then read the body as an envelope.
            "datacontenttype" if text.to_ascii_lowercase().contains("cloudevents") => {
                return Err(fault_of(&name, "names an event format, not its data's"));
            }
            _ if known
                .and_then(find)
                .and_then(text_of)
                .is_some_and(|first| first != text) =>
            {
                return Err(fault_of(&name, "has two values"));
            }
            _ => {}
        }
    }
    if is_cloudevent {
        verify_required(|name| text_of(find(name)?))?;
    }
    Ok(is_cloudevent)
}

/// Changes a header that names the event's type to name `target`.
pub fn retype_header(header: &mut Header, target: Id<'_>) {
    if TYPE_ATTRIBUTES.iter().any(|name| carries(header, name))
        && let Some(value) = text_of(header).and_then(|text| retyped(&text, target))
    {
        header.value = Some(value.into());
    }
}

/// The headers as HTTP and Kafka want them: `datacontenttype` travels as `content-type`, and only so.
pub fn with_content_type<'a>(
    headers: impl Iterator<Item = &'a Header> + Clone,
) -> impl Iterator<Item = Cow<'a, Header>> {
    let all = headers.clone();
    headers.filter_map(move |header| {
        if !carries(header, "datacontenttype") || !all.clone().any(|it| carries(it, "specversion"))
        {
            return Some(Cow::Borrowed(header));
        }
        let text = text_of(header).filter(|_| !all.clone().any(|it| it.is("content-type")))?;
        Some(Cow::Owned(Header::new("content-type", text.into_owned())))
    })
}

/// The value for `ce-datacontenttype`, which NATS wants, if only `content-type` has it.
pub fn missing_datacontenttype<'a>(
    mut headers: impl Iterator<Item = &'a Header> + Clone,
) -> Option<&'a [u8]> {
    let has = |name| headers.clone().any(|header| carries(header, name));
    if !has("specversion") || has("datacontenttype") {
        return None;
    }
    let found = headers.find(|it| it.is("content-type") && !it.is_cloudevent_content_type())?;
    let is_plain = |value: &&[u8]| value.iter().all(|byte| (b' '..=b'~').contains(byte));
    found.value.as_deref().filter(is_plain)
}
