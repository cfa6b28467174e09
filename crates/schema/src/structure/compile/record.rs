//! Reading what an object or a tuple declares itself, before it inherits anything.

use std::sync::Arc;

use serde_json::Value;

use super::{Compiler, child};
use crate::structure::model::{Additional, Property, Record};

impl<'a> Compiler<'a> {
    pub(super) fn object(&mut self, json: &'a Value, at: &str) -> Record {
        let mut record = self.properties(json, at);
        match json
            .get("required")
            .map(|required| (names(required), required.as_array()))
        {
            None => {}
            Some((Some(names), _)) => record.required = names,
            Some((None, sets)) => match sets.and_then(|sets| sets.iter().map(names).collect()) {
                Some(sets) => record.alternatives.push(sets),
                None => self.error(
                    &child(at, "required"),
                    "`required` must be an array of names, or of arrays of names",
                ),
            },
        }
        let at = child(at, "additionalProperties");
        record.additional = match json.get("additionalProperties") {
            Some(_) if json.get("abstract") == Some(&Value::Bool(true)) => {
                self.error(&at, "an abstract type may not have `additionalProperties`");
                Additional::Allowed
            }
            None | Some(Value::Bool(true)) => Additional::Allowed,
            Some(Value::Bool(false)) => Additional::Forbidden,
            Some(schema) => Additional::Shaped(self.inline(schema, at)),
        };
        record
    }

    /// The order that the keyword `tuple` gives is applied once the inherited elements are known.
    pub(super) fn tuple(&mut self, json: &'a Value, at: &str) -> Record {
        if json
            .get("tuple")
            .is_some_and(|order| names(order).is_none())
        {
            self.error(
                &child(at, "tuple"),
                "`tuple` must be an array of property names",
            );
        }
        self.properties(json, at)
    }

    fn properties(&mut self, json: &'a Value, at: &str) -> Record {
        let mut record = Record::default();
        let declared = json.get("properties");
        for (name, schema) in declared.and_then(Value::as_object).into_iter().flatten() {
            if !self.spend(0) {
                break;
            }
            let at = child(&child(at, "properties"), name);
            self.identifier(name, &at);
            let default = schema.get("default").cloned().map(Arc::new);
            record.properties.push(Property {
                name: name.clone(),
                shape: self.inline(schema, at),
                default,
            });
        }
        let inherits = json.get("$extends").is_some() && declared.is_none_or(Value::is_object);
        if record.properties.is_empty() && !inherits {
            self.error(at, "`properties` must map at least one name to a schema");
        }
        record
    }
}

pub(super) fn names(list: &Value) -> Option<Vec<String>> {
    list.as_array()?
        .iter()
        .map(|name| name.as_str().map(str::to_owned))
        .collect()
}
