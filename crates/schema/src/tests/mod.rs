//! Tests of the module as its callers see it, and what they share.

mod cast;
mod cast_model;
mod catalog;
mod compatibility;
mod generated;
mod imports;
mod limits;
mod migrations;
mod narrowing;
mod strict_model;
mod suite;
mod traits;
mod validation;
#[cfg(feature = "xsd")]
mod xsd;

use std::sync::Arc;

use gts_gateway_document::Faults;
use gts_gateway_event::json::scan;
use gts_gateway_id::Id;
use serde_json::{Value, json};

use crate::{Catalog, Definition, Formats, Type};

const BASE: &str = "gts.t.p.n.base.v1~";
const DERIVED: &str = "gts.t.p.n.base.v1~t.p.n.derived.v1~";
const OLD: &str = "gts.t.p.n.thing.v1.0~";
const NEW: &str = "gts.t.p.n.thing.v1.1~";

fn id(text: &str) -> Id<'_> {
    Id::parse(text).unwrap()
}

/// `schema` under the identifier `id`.
fn named(id: &str, mut schema: Value) -> Value {
    schema["$id"] = json!(id);
    schema
}

fn extend(catalog: &Catalog, documents: impl IntoIterator<Item = Value>) -> (Catalog, Faults) {
    let mut faults = Faults::default();
    let definitions = documents
        .into_iter()
        .map(|json| Definition::from_json(json).unwrap().unwrap());
    (catalog.extend(definitions, &mut faults), faults)
}

fn load(documents: impl IntoIterator<Item = Value>) -> (Catalog, Faults) {
    extend(&Catalog::new(Formats::Assert), documents)
}

/// A catalog of documents that have no error.
fn load_valid(documents: impl IntoIterator<Item = Value>) -> Catalog {
    let (catalog, faults) = load(documents);
    assert!(!faults.has_errors(), "{faults}");
    catalog
}

fn type_of(catalog: &Catalog, name: &str) -> Arc<Type> {
    Arc::clone(catalog.resolve(id(name)).unwrap())
}

/// Two minors of one type.
fn minors(old: &Value, new: &Value) -> (Catalog, Arc<Type>, Arc<Type>) {
    let catalog = load_valid([named(OLD, old.clone()), named(NEW, new.clone())]);
    let (old, new) = (type_of(&catalog, OLD), type_of(&catalog, NEW));
    (catalog, old, new)
}

/// What is wrong with the event `text`, a line for each violation. Both validators must agree.
fn violations(schema: &Type, text: &str) -> Vec<String> {
    let scanned = scan(text.as_bytes()).unwrap();
    if let Some([quick, full]) = schema.fast_and_full_results(scanned.root()) {
        assert_eq!(quick, full, "{}: {text}", schema.definition().text);
    }
    schema
        .validate(scanned.root())
        .err()
        .unwrap_or_default()
        .iter()
        .map(ToString::to_string)
        .collect()
}

fn accepts(schema: &Type, text: &str) -> bool {
    violations(schema, text).is_empty()
}

/// `ok`, `warning` or `error`: the worst that a type has.
fn worst_severity(schema: &Type) -> &'static str {
    match (schema.is_faulty(), schema.faults().is_empty()) {
        (true, _) => "error",
        (false, false) => "warning",
        (false, true) => "ok",
    }
}
