//! Reads the keywords of one subschema, of any draft, as [`Keyword`]s.

use serde_json::{Map, Value};

use super::{Linker, Place};
use crate::Format;
use crate::json::dialect::Dialect;
use crate::json::graph::Members;
use crate::json::outline::{Outline, Resource};
use crate::json::{Ix, Keyword, Kinds, Limit, Measure, Number, Reference};
use crate::violation::child_pointer;

/// The keywords at `place`, in an order that does not depend on how they are written.
pub(super) fn read(linker: &mut Linker<'_, '_>, outline: &Outline, place: &Place) -> Vec<Keyword> {
    let (schema, resource) = match (
        outline.json.pointer(&place.pointer),
        outline.resource_around(&place.pointer),
    ) {
        (Some(Value::Object(schema)), Some(resource)) => (schema, resource),
        (Some(Value::Bool(true)), _) => return Vec::new(),
        _ => return vec![Keyword::Type(Kinds::NONE)],
    };
    let mut reader = Reader {
        linker,
        place,
        resource,
        schema,
        is_projection: outline.definition.format == Format::JsonStructure,
        keywords: Vec::new(),
    };
    reader.references();
    if !(resource.dialect.ref_hides_siblings() && schema.contains_key("$ref")) {
        reader.values();
        reader.limits();
        reader.objects();
        reader.arrays();
        reader.combinators();
    }
    reader.gts_references(outline);
    reader.keywords.extend(
        schema
            .get("default")
            .map(|value| Keyword::Default(Box::new(value.clone()))),
    );
    reader.keywords
}

struct Reader<'a, 'b, 'c> {
    linker: &'a mut Linker<'b, 'c>,
    place: &'a Place,
    resource: &'a Resource,
    schema: &'a Map<String, Value>,
    is_projection: bool,
    keywords: Vec<Keyword>,
}

impl<'a> Reader<'a, '_, '_> {
    /// The value of `keyword`, if this draft has it.
    fn get(&self, keyword: &str) -> Option<&'a Value> {
        let dialect = self.resource.dialect;
        let is_known = match keyword {
            "const" | "contains" | "propertyNames" => dialect >= Dialect::Draft6,
            "if" | "then" | "else" => dialect >= Dialect::Draft7,
            "dependentRequired"
            | "dependentSchemas"
            | "minContains"
            | "maxContains"
            | "unevaluatedItems"
            | "unevaluatedProperties" => dialect >= Dialect::Draft2019,
            "$recursiveRef" => dialect == Dialect::Draft2019,
            "$dynamicRef" | "prefixItems" => dialect >= Dialect::Draft2020,
            "precision" | "scale" => self.is_projection,
            _ => true,
        };
        self.schema.get(keyword).filter(|_| is_known)
    }

    fn one(&mut self, keyword: &str) -> Option<Ix> {
        self.get(keyword)?;
        Some(
            self.linker
                .child(self.place, child_pointer(&self.place.pointer, keyword)),
        )
    }

    fn list(&mut self, keyword: &str) -> Option<Vec<Ix>> {
        let count = self.get(keyword)?.as_array()?.len();
        Some(
            (0..count)
                .map(|index| self.entry(keyword, &index.to_string()))
                .collect(),
        )
    }

    fn entry(&mut self, keyword: &str, name: &str) -> Ix {
        self.linker.child(
            self.place,
            child_pointer(&child_pointer(&self.place.pointer, keyword), name),
        )
    }

    /// The entries of `keyword`, sorted by name.
    fn entries(&self, keyword: &str) -> Vec<(&'a String, &'a Value)> {
        let mut entries: Vec<_> = self
            .get(keyword)
            .and_then(Value::as_object)
            .into_iter()
            .flatten()
            .collect();
        entries.sort_unstable_by_key(|(name, _)| *name);
        entries
    }

    fn references(&mut self) {
        for keyword in ["$ref", "$dynamicRef", "$recursiveRef"] {
            if let Some(uri) = self.get(keyword).and_then(Value::as_str) {
                self.keywords.extend(
                    self.linker
                        .follow(self.place, self.resource, keyword, uri)
                        .map(Keyword::Apply),
                );
            }
        }
    }

    fn gts_references(&mut self, outline: &Outline) {
        for (keyword, operand) in self
            .schema
            .iter()
            .filter(|(keyword, _)| keyword.starts_with("x-gts-"))
        {
            match Reference::read(
                keyword,
                operand,
                &outline.json,
                self.linker.own,
                self.place.is_nested.then_some(&outline.definition.id),
            ) {
                Ok(reference) => self
                    .keywords
                    .extend(reference.map(|reference| Keyword::Reference(Box::new(reference)))),
                Err(cause) => self.linker.refuse(self.place, keyword, &cause),
            }
        }
    }

    fn values(&mut self) {
        if let Some(names) = self.get("type") {
            let names = names
                .as_array()
                .map_or(std::slice::from_ref(names), Vec::as_slice);
            let kinds = names.iter().filter_map(Value::as_str).map(Kinds::named);
            self.keywords.push(Keyword::Type(
                kinds.fold(Kinds::NONE, |all, kind| all | kind),
            ));
        }
        self.keywords.extend(
            self.get("const")
                .map(|value| Keyword::Const(Box::new(value.clone()))),
        );
        self.keywords.extend(
            self.get("enum")
                .and_then(Value::as_array)
                .cloned()
                .map(Keyword::Enum),
        );
        let divisor = self.get("multipleOf").and_then(Value::as_number);
        self.keywords
            .extend(divisor.map(|divisor| Keyword::MultipleOf(Box::new(Number::of(divisor)))));
        self.keywords.extend(
            self.get("format")
                .and_then(Value::as_str)
                .map(|name| Keyword::Format(name.into())),
        );
        if let Some(source) = self.get("pattern").and_then(Value::as_str) {
            self.keywords.extend(
                self.linker
                    .pattern(self.place, "pattern", source)
                    .map(Keyword::Pattern),
            );
        }
    }

    fn limits(&mut self) {
        for (keyword, measure, is_upper, is_exclusive) in Limit::KEYWORDS {
            let Some(bound) = self.get(keyword).and_then(Value::as_number) else {
                continue;
            };
            // Draft 4 makes a bound exclusive with a flag beside it.
            let flag = match keyword {
                "minimum" => self.get("exclusiveMinimum"),
                "maximum" => self.get("exclusiveMaximum"),
                _ => None,
            };
            let is_exclusive = is_exclusive || flag == Some(&Value::Bool(true));
            let limit = Limit {
                measure,
                is_upper,
                bound: Number::of(bound),
                is_exclusive,
            };
            let is_noop = measure != Measure::Value && !is_upper && limit.count() == 0;
            if !is_noop {
                self.keywords.push(Keyword::Limit(Box::new(limit)));
            }
        }
    }

    fn objects(&mut self) {
        self.keywords.extend(
            self.get("required")
                .map(names)
                .filter(|names| !names.is_empty())
                .map(Keyword::Required),
        );
        let named: Vec<_> = self
            .entries("properties")
            .into_iter()
            .map(|(name, _)| (name.clone(), self.entry("properties", name)))
            .collect();
        let mut patterns = Vec::new();
        for (source, _) in self.entries("patternProperties") {
            if let Some(pattern) = self.linker.pattern(self.place, "patternProperties", source) {
                patterns.push((pattern, self.entry("patternProperties", source)));
            }
        }
        let additional = self.one("additionalProperties");
        if !named.is_empty() || !patterns.is_empty() || additional.is_some() {
            self.keywords.push(Keyword::Members(Box::new(Members {
                named,
                patterns,
                additional,
            })));
        }
        for keyword in ["dependencies", "dependentRequired", "dependentSchemas"] {
            for (name, value) in self.entries(keyword) {
                let dependency = if value.is_array() {
                    Keyword::DependentRequired(name.as_str().into(), names(value).into())
                } else {
                    Keyword::DependentSchema(name.as_str().into(), self.entry(keyword, name))
                };
                self.keywords.push(dependency);
            }
        }
        self.single("propertyNames", Keyword::PropertyNames);
        self.single("unevaluatedProperties", Keyword::UnevaluatedProperties);
    }

    fn arrays(&mut self) {
        let (prefix, rest) = match self.list("items") {
            Some(prefix) => (prefix, self.one("additionalItems")),
            None => (
                self.list("prefixItems").unwrap_or_default(),
                self.one("items"),
            ),
        };
        if !prefix.is_empty() || rest.is_some() {
            self.keywords.push(Keyword::Items {
                prefix: prefix.into(),
                rest,
            });
        }
        if let Some(schema) = self.one("contains") {
            let count = |keyword| {
                self.get(keyword)
                    .and_then(Value::as_f64)
                    .map(|count| count as u64)
            };
            let contains = Keyword::Contains {
                schema,
                min: count("minContains").unwrap_or(1),
                max: count("maxContains"),
            };
            self.keywords.push(contains);
        }
        if self.get("uniqueItems") == Some(&Value::Bool(true)) {
            self.keywords.push(Keyword::UniqueItems);
        }
        self.single("unevaluatedItems", Keyword::UnevaluatedItems);
    }

    fn combinators(&mut self) {
        let (all, any, one) = (self.list("allOf"), self.list("anyOf"), self.list("oneOf"));
        self.keywords
            .extend(all.into_iter().flatten().map(Keyword::Apply));
        self.keywords.extend(any.map(Keyword::AnyOf));
        self.keywords.extend(one.map(Keyword::OneOf));
        self.single("not", Keyword::Not);
        if let Some(condition) = self.one("if") {
            let conditional = Keyword::If {
                condition,
                then: self.one("then"),
                otherwise: self.one("else"),
            };
            self.keywords.push(conditional);
        }
    }

    fn single(&mut self, keyword: &str, make: fn(Ix) -> Keyword) {
        let found = self.one(keyword);
        self.keywords.extend(found.map(make));
    }
}

/// The strings of an array, sorted.
fn names(value: &Value) -> Vec<String> {
    let mut names: Vec<String> = value
        .as_array()
        .into_iter()
        .flatten()
        .filter_map(Value::as_str)
        .map(str::to_owned)
        .collect();
    names.sort_unstable();
    names
}
