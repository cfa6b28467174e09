//! Prints the options of a declaration: [`options`].

use prost_reflect::{DynamicMessage, Kind, MapKey, Value};

use super::node::Node;

/// The compiler sets these, and a text may not.
const IMPLIED: [&str; 2] = ["map_entry", "uninterpreted_option"];

/// Each option of `declaration`, as `name = value`.
pub(super) fn options(declaration: Node<'_>) -> Vec<String> {
    let Some(Node(options)) = declaration.child("options") else {
        return Vec::new();
    };
    let entries = entries(options, ['(', ')']).into_iter();
    entries
        .filter(|(name, _)| !IMPLIED.contains(&name.as_str()))
        .map(|(name, value)| format!("{name} = {value}"))
        .collect()
}

/// The names and values of a message. A list gives one for each of its items.
fn entries(message: &DynamicMessage, [open, close]: [char; 2]) -> Vec<(String, String)> {
    let fields = (message.fields()).map(|(it, value)| (it.name().to_owned(), it.kind(), value));
    let extensions = (message.extensions())
        .map(|(it, value)| (format!("{open}{}{close}", it.full_name()), it.kind(), value));
    let mut entries = Vec::new();
    for (name, kind, value) in fields.chain(extensions) {
        entries.extend(items(value, &kind).into_iter().map(|it| (name.clone(), it)));
    }
    entries
}

fn items(value: &Value, kind: &Kind) -> Vec<String> {
    let text = match (value, kind) {
        (Value::List(list), _) => return list.iter().flat_map(|it| items(it, kind)).collect(),
        (Value::Map(map), _) => {
            let of = kind
                .as_message()
                .map(|it| it.map_entry_value_field().kind());
            let entry = |(key, value): (&MapKey, &Value)| {
                let key = items(&key.clone().into(), kind).concat();
                let value = items(value, of.as_ref().unwrap_or(kind)).concat();
                format!("{{ key: {key}, value: {value} }}")
            };
            let mut entries: Vec<_> = map.iter().map(entry).collect();
            entries.sort();
            return entries;
        }
        (Value::Message(message), _) => {
            let entries = entries(message, ['[', ']']).into_iter();
            let entries: Vec<_> = entries.map(|(key, it)| format!("{key}: {it}")).collect();
            format!("{{ {} }}", entries.join(", "))
        }
        (Value::EnumNumber(number), _) => (kind.as_enum().and_then(|it| it.get_value(*number)))
            .map_or_else(|| number.to_string(), |it| it.name().to_owned()),
        (Value::String(text), _) => quoted(text.as_bytes()),
        (Value::Bytes(bytes), _) => quoted(bytes),
        (Value::Bool(value), _) => value.to_string(),
        (Value::I32(value), _) => value.to_string(),
        (Value::I64(value), _) => value.to_string(),
        (Value::U32(value), _) => value.to_string(),
        (Value::U64(value), _) => value.to_string(),
        (Value::F32(value), _) => format!("{value:?}").to_lowercase(),
        (Value::F64(value), _) => format!("{value:?}").to_lowercase(),
    };
    vec![text]
}

/// A string literal.
pub(super) fn quoted(bytes: &[u8]) -> String {
    let mut literal = String::from('"');
    for chunk in bytes.utf8_chunks() {
        for c in chunk.valid().chars() {
            match c {
                '"' | '\\' => literal.extend(['\\', c]),
                _ if c.is_ascii_control() => literal.push_str(&format!("\\{:03o}", u32::from(c))),
                _ => literal.push(c),
            }
        }
        for byte in chunk.invalid() {
            literal.push_str(&format!("\\{byte:03o}"));
        }
    }
    literal + "\""
}
