//! Compares the keywords of strings, numbers and enums, and bounds of any kind.

use std::collections::HashSet;

use serde_json::Value;

use super::Found;
use super::node::{Facet, Node};

/// Reports each of `keywords` that is new, or tighter than it was.
pub(super) fn bounds(old: Node<'_>, new: Node<'_>, keywords: &[&str]) -> Found {
    let mut found = Found::default();
    for keyword in keywords {
        let is_upper = keyword.to_lowercase().contains("max");
        let change = match [old, new].map(|node| node.get(keyword).and_then(Value::as_f64)) {
            [None, Some(_)] => "ADDED",
            [Some(from), Some(to)] if is_upper && to < from => "DECREASED",
            [Some(from), Some(to)] if !is_upper && to > from => "INCREASED",
            _ => continue,
        };
        found.add(keyword, &format!("{}_{change}", upper_snake_case(keyword)));
    }
    found
}

pub(super) fn upper_snake_case(keyword: &str) -> String {
    let mut name = String::new();
    for letter in keyword.chars() {
        name.extend(letter.is_ascii_uppercase().then_some('_'));
        name.push(letter.to_ascii_uppercase());
    }
    name
}

pub(super) fn strings(old: Node<'_>, new: Node<'_>) -> Found {
    let mut found = bounds(old, new, &["maxLength", "minLength"]);
    match (old.whole("pattern"), new.whole("pattern")) {
        (None, Some(_)) => found.add("pattern", "PATTERN_ADDED"),
        (Some(from), Some(to)) if from != to => found.add("pattern", "PATTERN_CHANGED"),
        _ => {}
    }
    found
}

pub(super) fn numbers(old: Node<'_>, new: Node<'_>) -> Found {
    let keywords = ["maximum", "minimum", "exclusiveMaximum", "exclusiveMinimum"];
    let mut found = bounds(old, new, &keywords);
    // Decimal factors are not exact in binary: 0.3 / 0.1 is just short of 3.
    let is_multiple = |value: f64, factor: f64| {
        let times = value / factor;
        (times - times.round()).abs() <= times.abs() * 4.0 * f64::EPSILON
    };
    let change = match [old, new].map(|node| node.get("multipleOf").and_then(Value::as_f64)) {
        [None, Some(_)] => Some("MULTIPLE_OF_ADDED"),
        [Some(from), Some(to)] if is_multiple(from, to) => None,
        [Some(from), Some(to)] if is_multiple(to, from) => Some("MULTIPLE_OF_EXPANDED"),
        [Some(_), Some(_)] => Some("MULTIPLE_OF_CHANGED"),
        [_, None] => None,
    };
    if let Some(kind) = change {
        found.add("multipleOf", kind);
    }
    if (old.facet, new.facet) == (Facet::Type("number"), Facet::Type("integer")) {
        found.add("", "TYPE_NARROWED");
    }
    found
}

/// The distinct items of `list`.
pub(super) fn set(list: Option<&Value>) -> HashSet<&Value> {
    let items = list.and_then(Value::as_array);
    items.into_iter().flatten().collect()
}

pub(super) fn enums(old: Node<'_>, new: Node<'_>) -> Found {
    let mut found = Found::default();
    let (from, to) = (set(old.whole("enum")), set(new.whole("enum")));
    match (from.is_subset(&to), to.is_subset(&from)) {
        (true, _) => {}
        (false, true) => found.add("enum", "ENUM_ARRAY_NARROWED"),
        (false, false) => found.add("enum", "ENUM_ARRAY_CHANGED"),
    }
    found
}

pub(super) fn constants(old: Node<'_>, new: Node<'_>) -> Found {
    let mut found = Found::default();
    if old.whole("const") != new.whole("const") {
        found.add("const", "ENUM_ARRAY_CHANGED");
    }
    found
}
