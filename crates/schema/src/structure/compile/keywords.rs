//! Verifies where each keyword may appear, and reports the keywords of extensions, which are not
//! enforced.

use serde_json::Value;

use super::{Compiler, child};

/// Keywords of Validation, Conditional Composition and Import. Ignoring one would pass events that
/// the author forbade.
const CONSTRAINTS: [&str; 35] = [
    "minimum",
    "maximum",
    "exclusiveMinimum",
    "exclusiveMaximum",
    "multipleOf",
    "minLength",
    "pattern",
    "format",
    "minItems",
    "maxItems",
    "uniqueItems",
    "contains",
    "minContains",
    "maxContains",
    "minProperties",
    "maxProperties",
    "minEntries",
    "maxEntries",
    "dependentRequired",
    "patternProperties",
    "patternKeys",
    "propertyNames",
    "keyNames",
    "has",
    "allOf",
    "anyOf",
    "oneOf",
    "not",
    "if",
    "then",
    "else",
    "$import",
    "$importdefs",
    "altenums",
    "$addins",
];

/// Keywords of Alternate Names and of Units, which only describe.
const ANNOTATIONS: [&str; 6] = [
    "altnames",
    "descriptions",
    "unit",
    "currency",
    "symbol",
    "symbols",
];

/// The types on which a keyword of the core may stand, if not on all.
fn types_of(keyword: &str) -> Option<&'static [&'static str]> {
    Some(match keyword {
        "properties" | "abstract" => &["object", "tuple"],
        "required" | "additionalProperties" => &["object"],
        "$extends" => &["object", "tuple", "choice"],
        "tuple" => &["tuple"],
        "items" => &["array", "set"],
        "values" | "keys" => &["map"],
        "choices" | "selector" => &["choice"],
        "maxLength" => &["string"],
        "precision" | "scale" => &["number", "decimal"],
        "contentEncoding" | "contentCompression" | "contentMediaType" => &["binary"],
        _ => return None,
    })
}

impl Compiler<'_> {
    /// `type_name` is empty for a reference, a union, and a root without a type.
    pub(super) fn verify_keywords(&mut self, json: &Value, type_name: &str, at: &str) {
        let is_primitive = crate::structure::primitive::Base::named(type_name).is_some();
        for (keyword, value) in json.as_object().into_iter().flatten() {
            let problem = match keyword.as_str() {
                "$schema" | "$id" | "$root" | "$offers" | "$uses" | "definitions"
                    if !at.is_empty() =>
                {
                    "may stand only at the root of the document".to_owned()
                }
                "$ref" if json.get("type").is_some() || at.is_empty() => {
                    "may stand only inside a `type`".to_owned()
                }
                "const" | "enum" if !is_primitive => {
                    "needs a primitive type, and no union".to_owned()
                }
                "description" | "name" if !value.is_string() => "must be a string".to_owned(),
                "examples" if !value.is_array() => "must be an array".to_owned(),
                "abstract" if !value.is_boolean() => "must be true or false".to_owned(),
                "altnames" if value.get("json").is_some() => unenforced(),
                known
                    if CONSTRAINTS.contains(&known)
                        || (known.starts_with("x-gts-") && known.ends_with("-ref")) =>
                {
                    unenforced()
                }
                known if ANNOTATIONS.contains(&known) => {
                    self.warning(&child(at, known), format!("`{known}` belongs to an extension of JSON Structure, and is not enforced"));
                    continue;
                }
                other => match types_of(other) {
                    Some(types) if !types.contains(&type_name) => {
                        format!("may stand only on the type {}", types.join(" or "))
                    }
                    _ => continue,
                },
            };
            self.error(&child(at, keyword), format!("`{keyword}` {problem}"));
        }
    }
}

fn unenforced() -> String {
    "belongs to an extension of JSON Structure, and is not enforced: remove it, or use JSON Schema"
        .to_owned()
}
