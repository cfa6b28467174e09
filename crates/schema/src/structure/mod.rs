//! JSON Structure Core: [`Structure`] is a verified schema and its validator.

mod canonical;
mod compile;
mod lexical;
mod model;
mod path;
mod primitive;
mod project;
mod tags;
#[cfg(test)]
mod tests;
mod validate;

use std::sync::Arc;

use gts_gateway_event::json::Node;
use serde_json::Value;

use self::model::Model;
use crate::Violation;
use crate::language::{Place, SchemaError};

/// A compiled JSON Structure document.
#[derive(Debug)]
pub struct Structure {
    model: Model,
    projection: Arc<Value>,
}

impl Structure {
    pub(super) fn compile(document: &Value, errors: &mut Vec<SchemaError>) -> Option<Self> {
        let (model, pointers) = compile::compile(document, errors)?;
        let Some(projection) = project::project(document, &model, &pointers) else {
            errors.push(SchemaError::error(
                Place::Whole,
                "the schema is too large once its bases are written out",
            ));
            return None;
        };
        Some(Self {
            model,
            projection: Arc::new(projection),
        })
    }

    pub(super) fn projection(&self) -> &Arc<Value> {
        &self.projection
    }

    pub(super) fn validate(&self, event: Node<'_>) -> Result<(), Vec<Violation>> {
        let violations = validate::Validation::event(&self.model, event);
        if violations.is_empty() {
            Ok(())
        } else {
            Err(violations)
        }
    }
}

/// `document` with the definition `part`, a JSON Pointer or a dotted name, as its root.
pub(super) fn excerpt(document: &Value, part: &str) -> Result<String, String> {
    let path = part
        .trim_start_matches(['#', '/'])
        .trim_start_matches("definitions/")
        .replace('.', "/");
    let mut members = document.as_object().cloned().unwrap_or_default();
    let name = members
        .get("name")
        .and_then(Value::as_str)
        .unwrap_or("Root")
        .to_owned();
    if members.contains_key("type") {
        // The root type becomes a definition, as others may refer to it.
        let is_document = |key: &str| {
            matches!(
                key,
                "$schema" | "$id" | "$offers" | "$uses" | "name" | "definitions"
            )
        };
        let (kept, root): (serde_json::Map<_, _>, _) =
            members.into_iter().partition(|(key, _)| is_document(key));
        members = kept;
        let definitions = members
            .entry("definitions")
            .or_insert_with(|| serde_json::json!({}));
        definitions
            .as_object_mut()
            .ok_or("`definitions` is not an object")?
            .insert(name, root.into());
    }
    members.insert("$root".into(), format!("#/definitions/{path}").into());
    Ok(format!("{:#}", Value::from(members)))
}
