//! Spells the parts of a field's declaration: its type, its options, and ranges of numbers.

use prost_reflect::prost_types::field_descriptor_proto::{Label, Type};

use super::node::Node;
use super::options::{options, quoted};

pub(super) fn has_label(field: Node<'_>, label: Label) -> bool {
    field.number("label") == Some(label.into())
}

pub(super) fn has_type(field: Node<'_>, of: Type) -> bool {
    field.number("type") == Some(of.into())
}

pub(super) fn is_map_entry(message: Node<'_>) -> bool {
    (message.child("options")).is_some_and(|options| options.flag("map_entry"))
}

pub(super) fn short_type_name(field: Node<'_>) -> Option<&str> {
    field.text("type_name")?.rsplit('.').next()
}

pub(super) fn type_name(field: Node<'_>) -> Result<String, String> {
    match field.number("type").and_then(|it| Type::try_from(it).ok()) {
        None | Some(Type::Message | Type::Enum | Type::Group) => {
            field.word("type_name").map(str::to_owned)
        }
        Some(scalar) => Ok(scalar.as_str_name().replace("TYPE_", "").to_lowercase()),
    }
}

/// The options of a field, with its default, and its JSON name unless that is the usual one.
pub(super) fn field_options(field: Node<'_>) -> Result<Vec<String>, String> {
    let default = match field.text("default_value") {
        None => None,
        Some(text) if has_type(field, Type::String) => Some(quoted(text.as_bytes())),
        Some(text) if has_type(field, Type::Bytes) => Some(requoted(text)),
        Some(_) => Some(field.word("default_value")?.to_owned()),
    };
    let usual = camel_case(field.word("name")?);
    let is_unusual = |name: &&str| *name != usual && field.text("extendee").is_none();
    let json_name = field.text("json_name").filter(is_unusual);
    Ok((default.map(|it| format!("default = {it}")).into_iter())
        .chain(json_name.map(|it| format!("json_name = {}", quoted(it.as_bytes()))))
        .chain(options(field))
        .collect())
}

/// A literal of bytes that the descriptor holds already escaped.
fn requoted(escaped: &str) -> String {
    let (mut literal, mut characters) = (String::from('"'), escaped.chars());
    while let Some(c) = characters.next() {
        match c {
            '\\' => literal.extend([c, characters.next().unwrap_or(c)]),
            '"' => literal.extend(['\\', c]),
            _ => literal.push(c),
        }
    }
    literal + "\""
}

fn camel_case(name: &str) -> String {
    let mut words = name.split('_');
    let mut joined = words.next().unwrap_or_default().to_owned();
    for word in words {
        let mut letters = word.chars();
        joined.extend(letters.next().map(|it| it.to_ascii_uppercase()));
        joined.extend(letters);
    }
    joined
}

pub(super) fn bracketed(options: Vec<String>) -> String {
    match options.is_empty() {
        true => String::new(),
        false => format!(" [{}]", options.join(", ")),
    }
}

/// A range of numbers. In a message its `end` is one past the last, and in an enum it is the last.
pub(super) fn span(range: Node<'_>, past_end: i32, max: i32) -> String {
    let first = range.number("start").unwrap_or(0);
    match range.number("end").unwrap_or(0).saturating_sub(past_end) {
        last if last == first => first.to_string(),
        last if last >= max => format!("{first} to max"),
        last => format!("{first} to {last}"),
    }
}
