//! The root of a document: its identity, its namespaces, its root type and what it offers.

use gts_gateway_id::Id;
use serde_json::Value;

use super::{Compiler, child};
use crate::language::MAX_DEPTH;
use crate::structure::lexical::is_absolute_uri;

impl<'a> Compiler<'a> {
    pub(super) fn document(&mut self, json: &'a Value) {
        if !json.is_object() {
            return self.error(
                "",
                "the root of a JSON Structure document must be an object",
            );
        }
        self.identity(json);
        if let Some(definitions) = json.get("definitions") {
            self.namespace(definitions, "/definitions", 0);
        }
        let reusable = self.origins.len();
        self.root(json);
        for id in (0..reusable).chain(self.model.root.filter(|root| *root >= reusable)) {
            self.read(id);
        }
        match json.get("$offers") {
            Some(Value::Object(offers)) => offers
                .iter()
                .for_each(|(name, pointers)| self.offer(name, pointers)),
            Some(_) => self.error("/$offers", "`$offers` must map names to JSON Pointers"),
            None => {}
        }
    }

    fn identity(&mut self, json: &Value) {
        let text = |key: &str| json.get(key).and_then(Value::as_str).unwrap_or_default();
        if !is_absolute_uri(text("$schema")) {
            self.error(
                "/$schema",
                "`$schema` is required, and must be an absolute URI",
            );
        }
        if !is_absolute_uri(text("$id")) && Id::parse(text("$id")).is_err() {
            self.error(
                "/$id",
                "`$id` is required, and must be an absolute URI or a GTS id",
            );
        }
        text("$id").clone_into(&mut self.model.id);
        // A schema is an instance of its meta-schema, and the core one offers nothing.
        if json.get("$uses").is_some() && text("$schema").contains("/meta/core/") {
            self.error(
                "/$uses",
                "`$uses` belongs in an event, or in a schema whose meta-schema offers add-ins",
            );
        }
        match (json.get("name"), text("type")) {
            (Some(Value::String(name)), _) => self.identifier(name, "/name"),
            // As in the draft's own examples.
            (None, "" | "choice") => {
                self.warning("", "the document should have a `name`".to_owned())
            }
            _ => self.error("/name", "`name` is required, and must be a string"),
        }
    }

    fn namespace(&mut self, json: &'a Value, at: &str, depth: usize) {
        let Some(members) = json.as_object().filter(|_| depth < MAX_DEPTH) else {
            return self.error(at, "this must be a type with a `type`, or a namespace: an object of types and namespaces");
        };
        for (name, member) in members {
            let at = child(at, name);
            if !self.spend(at.len()) {
                return;
            }
            self.identifier(name, &at);
            // A namespace may hold a type that is called `type`.
            if member
                .get("type")
                .is_some_and(|inner| inner.get("type").is_none())
            {
                let id = self.reserve(member, at.clone());
                self.declared.insert(at, id);
            } else {
                self.namespace(member, &at, depth + 1);
            }
        }
    }

    fn root(&mut self, json: &'a Value) {
        self.model.root = match (json.get("type"), json.get("$root")) {
            (Some(_), Some(_)) => {
                return self.error("/$root", "`$root` and `type` exclude each other");
            }
            (Some(Value::Array(_)), None) => {
                return self.error("/type", "a union at the root must be named by `$root`");
            }
            (Some(Value::Object(_)), None) => {
                return self.error(
                    "/type",
                    "the root's `type` may not be a `$ref`: use `$root`",
                );
            }
            (Some(_), None) => {
                let id = self.reserve(json, String::new());
                if let Some(name) = json.get("name").and_then(Value::as_str)
                    && *self
                        .declared
                        .entry(child("/definitions", name))
                        .or_insert(id)
                        != id
                {
                    self.error(
                        "/name",
                        format!("the root type and a definition are both called `{name}`"),
                    );
                }
                Some(id)
            }
            (None, Some(pointer)) => {
                self.verify_keywords(json, "", "");
                self.resolve(pointer, "/$root")
            }
            (None, None) => {
                self.verify_keywords(json, "", "");
                self.warning(
                    "",
                    "with neither `type` nor `$root`, the schema passes no event".to_owned(),
                );
                None
            }
        };
        if self.model.root.is_some_and(|root| self.is_abstract(root)) {
            self.error("", "the root type may not be abstract");
        }
    }

    fn offer(&mut self, name: &str, pointers: &Value) {
        let at = child("/$offers", name);
        let add_ins = self.resolve_each(pointers, &at);
        for id in &add_ins {
            if !self.is_abstract(*id) || self.bases(*id).is_empty() {
                self.error(
                    &at,
                    "an add-in must be abstract, and name the type that it adds to in `$extends`",
                );
            }
            self.model
                .offers
                .insert(format!("#{}", self.origin(*id).1), vec![*id]);
        }
        self.model.offers.insert(name.to_owned(), add_ins);
    }
}
