//! The engine's tests, and the snapshot that most of them share.

mod admit;
mod decide;
mod frames;
mod names;
mod policy_commands;
mod present;
mod review;
mod views;

use std::sync::Arc;

use gts_gateway_document::{Faults, NoFiles, Node, Syntax, deserialize, parse};
use gts_gateway_event::EventRef;
use gts_gateway_id::IdBuf;
use gts_gateway_policy::{Combine, Policies};
use gts_gateway_schema::{Catalog, Definition, Format, Formats};
use serde_json::{Value, json};

use crate::route::{Destination, RouteEntry, Routes};
use crate::{EventLimits, Snapshot};

const V1_0: &str = "gts.abc.shop._.order.v1.0~";
/// Adds `currency`, whose default is `EUR`.
const V1_1: &str = "gts.abc.shop._.order.v1.1~";
const UNREGISTERED: &str = "gts.abc.shop._.refund.v1.0~";

const POLICIES: &str = "
principals:
  shop: { roles: [sell] }
  dollar-shop: { roles: [sell, sell-no-euros] }
  billing: { roles: [read] }
  dollar-desk: { roles: [read, read-no-euros] }
  small-desk: { roles: [read-small] }
roles:
  sell:
    - { id: orders, allow: [emit], match: 'gts.abc.*' }
    - { id: limit, deny: [emit], match: 'gts.abc.*', where: { total: { gt: 1000 } } }
  sell-no-euros: [{ id: no-euros, deny: [emit], match: 'gts.abc.*', where: { currency: EUR } }]
  read: [{ allow: [subscribe], match: 'gts.abc.*' }]
  read-no-euros: [{ deny: [subscribe], match: 'gts.abc.*', where: { currency: EUR } }]
  read-small: [{ allow: [subscribe], match: 'gts.abc.*', where: { total: { lt: 10 } } }]
";

fn yaml(text: &str) -> Vec<Node> {
    parse(text, Syntax::Yaml, "test.yaml".as_ref()).unwrap()
}

fn definition(id: &str, mut properties: Value) -> Definition {
    properties["type"] = json!({ "type": "string" });
    properties["total"] = json!({ "type": "integer", "minimum": 0 });
    let schema = json!({
        "$id": format!("gts://{id}"),
        "$schema": "http://json-schema.org/draft-07/schema#",
        "type": "object",
        "properties": properties,
        "required": ["total"],
        "additionalProperties": false,
    });
    let id = IdBuf::parse(id).unwrap();
    Definition::from_text(id, Format::JsonSchema, &schema.to_string()).unwrap()
}

/// The policies and types above, a remote registry, and `routes`, which may use the sink `out`.
fn snapshot(routes: &str) -> Snapshot {
    let mut faults = Faults::default();
    let policies = Policies::compile(
        &yaml(POLICIES),
        Combine::default(),
        &NoFiles,
        &|_| Ok(()),
        &mut faults,
    );
    let entries: Vec<RouteEntry> = deserialize(&yaml(routes)[0], &NoFiles, &mut faults).unwrap();
    let sink = Destination {
        reserved: Arc::default(),
        needs_topic: false,
        verify_topic: |_| Ok(()),
    };
    let routes = Routes::compile(
        &entries,
        &[("out".to_owned(), Some(sink))].into(),
        &mut faults,
    );
    let currency = json!({ "currency": { "type": "string", "default": "EUR" } });
    let definitions = [definition(V1_0, json!({})), definition(V1_1, currency)];
    let catalog = Catalog::new(Formats::Assert).extend(definitions, &mut faults);
    assert!(faults.is_empty(), "{faults}");
    Snapshot::new(policies, routes, catalog, EventLimits::default(), true)
}

/// A body with spaces that a rewrite would not keep.
fn order(type_id: &str, total: i64) -> String {
    format!(r#"{{ "type" : "{type_id}", "total" : {total} }}"#)
}

/// An event that only borrows its bytes, as a proxy's does.
fn borrowed(body: &str) -> EventRef<'_> {
    EventRef {
        body: Some(body.as_bytes()),
        ..EventRef::default()
    }
}
