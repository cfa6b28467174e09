//! Compatibility and casts, which the catalog works out on the projection.

use std::sync::Arc;

use gts_gateway_document::Faults;
use gts_gateway_event::json::scan;
use gts_gateway_id::IdBuf;
use serde_json::{Value, json};

use super::{defining, document, object, reference};
use crate::{Catalog, Definition, Format, Formats, Rules, Type, compare};

fn minors(versions: [Value; 2]) -> (Catalog, [Arc<Type>; 2]) {
    let ids = [0, 1].map(|minor| IdBuf::parse(&format!("gts.a.b.c.d.v1.{minor}~")).unwrap());
    let definitions = ids.iter().zip(versions).map(|(id, mut members)| {
        members["$id"] = json!(format!("gts://{id}"));
        Definition::from_text(id.clone(), Format::JsonStructure, &document(members)).unwrap()
    });
    let mut faults = Faults::default();
    let catalog = Catalog::new(Formats::Annotate).extend(definitions, &mut faults);
    assert!(!faults.has_errors(), "{faults}");
    let types = ids.map(|id| Arc::clone(catalog.get(id.as_id()).unwrap()));
    (catalog, types)
}

fn inline_union(more: Value) -> Value {
    let mut card = object("number", json!({"$extends": "#/definitions/B"}));
    card["properties"]
        .as_object_mut()
        .unwrap()
        .extend(more.as_object().unwrap().clone());
    defining(json!({
        "A": {"type": "choice", "$extends": "#/definitions/B", "selector": "kind", "choices": {"card": reference("Card"), "cash": reference("Cash")}},
        "B": object("note", json!({"abstract": true})),
        "Card": card,
        "Cash": object("till", json!({"$extends": "#/definitions/B"})),
    }))
}

#[test]
fn compatibility_is_that_of_json_schema() {
    let of = |name: &str| json!({"type": name});
    let decimal = |precision| json!({"type": "decimal", "precision": precision, "scale": 2});
    let list = |kind: &str| json!({"type": kind, "items": of("int8")});
    let tagged = |choices: Value| json!({"type": "choice", "choices": choices});
    let pair = |second| json!({"type": "tuple", "properties": {"a": of("int8"), "b": of(second)}});
    let nullable = |members: Value| defining(json!({"A": {"type": members}}));
    for (change, old, new, expected) in [
        (
            "an optional property",
            object("a", json!({})),
            object("b", json!({})),
            (true, true),
        ),
        (
            "a required one",
            object("a", json!({})),
            object("a", json!({"required": ["a"]})),
            (false, true),
        ),
        ("a wider integer", of("int8"), of("int32"), (true, false)),
        (
            "an integer into a number",
            of("int32"),
            of("double"),
            (true, false),
        ),
        (
            "an integer into a string",
            of("int32"),
            of("int64"),
            (false, false),
        ),
        (
            "a wider integer in a string",
            of("uint64"),
            of("int128"),
            (true, false),
        ),
        (
            "a signed integer in a string",
            of("uint64"),
            of("int64"),
            (false, false),
        ),
        ("another grammar", of("date"), of("uuid"), (false, false)),
        ("more digits", decimal(5), decimal(9), (true, false)),
        (
            "a set into an array",
            list("set"),
            list("array"),
            (true, false),
        ),
        (
            "a tuple's element",
            pair("int8"),
            pair("int16"),
            (true, false),
        ),
        (
            "one more choice",
            tagged(json!({"a": of("any")})),
            tagged(json!({"a": of("any"), "b": of("any")})),
            (true, false),
        ),
        (
            "one more member",
            nullable(json!(["date", "null"])),
            nullable(json!(["date", "null", "boolean"])),
            (true, false),
        ),
        (
            "a property of one choice",
            inline_union(json!({})),
            inline_union(json!({"tip": of("int8")})),
            (true, true),
        ),
    ] {
        let (_, [old, new]) = minors([old, new]);
        let report = compare(&old, &new, Rules::Spec).unwrap();
        assert_eq!(
            (report.backward, report.forward),
            expected,
            "{change}: {report:?}"
        );
    }
}

#[test]
fn a_cast_reaches_into_every_compound_type() {
    let tip = json!({"tip": {"type": "int8", "default": 0}});
    let around = |root: Value| {
        let newer =
            json!({"type": "object", "properties": {"a": {"type": "string"}, "tip": tip["tip"]}});
        [object("a", json!({})), newer].map(|inner| defining(json!({"A": root, "B": inner})))
    };
    let inner = json!({"type": reference("B")});
    for (versions, old, new) in [
        (
            around(inner.clone()),
            r#"{"$schema":"gts://gts.a.b.c.d.v1.0~"}"#,
            r#"{"$schema":"gts://gts.a.b.c.d.v1.1~","tip":0}"#,
        ),
        (
            around(json!({"type": "set", "items": inner})),
            "[{}]",
            r#"[{"tip":0}]"#,
        ),
        (
            around(json!({"type": "map", "values": inner})),
            r#"{"k":{}}"#,
            r#"{"k":{"tip":0}}"#,
        ),
        (
            around(json!({"type": "tuple", "properties": {"b": inner}})),
            "[{}]",
            r#"[{"tip":0}]"#,
        ),
        (
            around(json!({"type": "choice", "choices": {"b": inner}})),
            r#"{"b":{}}"#,
            r#"{"b":{"tip":0}}"#,
        ),
        (
            around(json!({"type": ["null", reference("B")]})),
            "{}",
            r#"{"tip":0}"#,
        ),
        (
            [inline_union(json!({})), inline_union(tip.clone())],
            r#"{"kind":"card"}"#,
            r#"{"kind":"card","tip":0}"#,
        ),
        (
            [inline_union(json!({})), inline_union(tip.clone())],
            r#"{"kind":"cash"}"#,
            r#"{"kind":"cash"}"#,
        ),
    ] {
        let (catalog, [older, newer]) = minors(versions);
        for (from, to, event, expected) in [(&older, &newer, old, new), (&newer, &older, new, old)]
        {
            let scanned = scan(event.as_bytes()).unwrap();
            let cast = catalog
                .cast_plan(from, to)
                .unwrap()
                .apply_json(scanned.root(), &[])
                .unwrap();
            assert_eq!(String::from_utf8(cast.body).unwrap(), expected);
        }
    }
}
