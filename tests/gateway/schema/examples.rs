//! Each published event and instance passes, and fails once it is broken.

use std::fs;
use std::path::Path;

use serde_json::{Deserializer, Value, json};

use super::{gateway, verdicts};
use crate::harness::shared;

const ANY: &str = r#"match: "gts.*", topic: out"#;

/// Each set of examples, where its events are, and how many it has.
const SETS: [(&str, &str, usize); 4] = [
    ("data/spec-examples/0.1-platform", "events.jsonl", 1),
    ("data/spec-examples/0.4-platform", "events.jsonl", 1),
    ("data/gts-examples/0.4", "instances", 7),
    ("data/gts-examples/0.11", "instances", 8),
];

fn events(path: &Path) -> Vec<Value> {
    if path.is_dir() {
        let mut files: Vec<_> = fs::read_dir(path)
            .unwrap()
            .map(|entry| entry.unwrap().path())
            .collect();
        files.sort();
        return files.iter().flat_map(|file| events(file)).collect();
    }
    let text = fs::read_to_string(path).unwrap();
    let documents = Deserializer::from_str(&text)
        .into_iter::<Value>()
        .map(Result::unwrap);
    documents
        .flat_map(|document| {
            document
                .as_array()
                .cloned()
                .unwrap_or_else(|| vec![document])
        })
        .collect()
}

/// Ways to break `event`, each with the path that must be blamed. All of these schemas are closed
/// at the top, and none takes a boolean for a property that it declares.
fn breakages(event: &Value) -> Vec<(String, Value)> {
    let is_id = |value: &Value| value.as_str().is_some_and(|text| text.starts_with("gts."));
    let mut paths = Vec::new();
    for (name, value) in event.as_object().unwrap() {
        if !(is_id(value) && ["gtsId", "type", "id"].contains(&name.as_str())) {
            paths.push(format!("/{name}"));
        }
    }
    let payload = event["payload"].as_object().into_iter().flatten();
    paths.extend(payload.map(|(name, _)| format!("/payload/{name}")));
    let mut broken = Vec::new();
    for path in paths {
        let mut copy = event.clone();
        *copy.pointer_mut(&path).unwrap() = json!(true);
        broken.push((path, copy));
    }
    let mut copy = event.clone();
    copy["surplus"] = json!(1);
    broken.push(("/surplus".to_owned(), copy));
    broken
}

#[test]
fn every_published_event_passes_and_fails_when_broken() {
    for (set, place, count) in SETS {
        let Some(dir) = shared(set) else { return };
        let project = gateway(&dir, ANY);
        project.run(&["check"]).expect_code(0);
        let events = events(&dir.join(place));
        assert_eq!(events.len(), count, "{set}");
        for (verdict, event) in verdicts(&project, &events).iter().zip(&events) {
            assert_eq!(
                &verdict["deliveries"][0]["event"], event,
                "{set}: {verdict}"
            );
        }
        let (paths, broken): (Vec<String>, Vec<Value>) = events.iter().flat_map(breakages).unzip();
        for (verdict, path) in verdicts(&project, &broken).iter().zip(paths) {
            assert_eq!(
                verdict["reason"], "schema_violation",
                "{set} {path}: {verdict}"
            );
            assert_eq!(verdict["errors"][0]["path"], path, "{set}: {verdict}");
        }
    }
}

#[test]
fn the_published_orders_keep_to_their_formats_and_references() {
    let Some(dir) = shared("data/gts-examples/0.11") else {
        return;
    };
    let order = events(&dir.join("instances"))
        .into_iter()
        .find(|event| event["payload"]["orderId"].is_string())
        .unwrap();
    let cases = [
        ("/tenantId", "not-a-uuid"),
        ("/occurredAt", "2025-02-30T00:00:00Z"),
        ("/subjectType", "gts.x.core.idp.contact.v1.0~"),
        ("/payload/orderId", "42"),
    ];
    let broken = cases.map(|(path, value)| {
        let mut copy = order.clone();
        *copy.pointer_mut(path).unwrap() = json!(value);
        copy
    });
    for (verdict, (path, _)) in verdicts(&gateway(&dir, ANY), &broken).iter().zip(cases) {
        assert_eq!(verdict["errors"][0]["path"], path, "{verdict}");
    }
}

#[test]
fn the_published_orders_reach_their_topic_by_trait_in_either_minor() {
    let Some(dir) = shared("data/gts-examples/0.11") else {
        return;
    };
    let family = "gts.x.core.events.type.v1~x.commerce.orders.order_placed.v1";
    let mut orders = events(&dir.join("instances"));
    orders.retain(|event| {
        event["type"]
            .as_str()
            .is_some_and(|id| id.starts_with(family))
    });
    let cases = [
        ("0", [Value::Null, Value::Null, Value::Null]),
        (
            "1",
            [json!("some_value"), json!("some_value"), json!("abc")],
        ),
    ];
    for (minor, new_fields) in cases {
        let project = gateway(
            &dir,
            &format!(r#"match: "{family}~", topic: "{{topic}}", cast: v1.{minor}"#),
        );
        assert_eq!(orders.len(), new_fields.len());
        for (verdict, new_field) in verdicts(&project, &orders).iter().zip(new_fields) {
            let delivery = &verdict["deliveries"][0];
            assert_eq!(delivery["topic"], "orders", "{verdict}");
            assert_eq!(delivery["key"], delivery["event"]["payload"]["orderId"]);
            assert_eq!(delivery["event"]["type"], format!("{family}.{minor}~"));
            assert_eq!(delivery["event"]["payload"]["new_field_in_v1_1"], new_field);
        }
    }
}
