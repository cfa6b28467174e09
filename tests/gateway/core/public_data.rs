//! The examples of the specification, through the whole decision.

use serde_json::Value;

use super::platform::{EMIT_ALL, policies};
use crate::harness::{Project, shared};

fn project(data: &std::path::Path, route: &str) -> Project {
    let project = Project::new();
    let config = format!(
        "registry: {{dirs: [{data:?}]}}\npolicies: [p.yaml]\nsinks: {{out: {{type: stdout}}}}\nroutes: [{{name: r, match: 'gts.*', sink: out, {route}}}]"
    );
    project
        .write("gateway.yaml", config)
        .write("p.yaml", policies(EMIT_ALL, ""));
    project
}

#[test]
fn the_orders_of_draft_0_11_reach_their_topic_keyed_by_order() {
    let Some(data) = shared("data/gts-examples/0.11") else {
        return;
    };
    let orders = data.join(
        "instances/gts.x.core.events.type.v1~x.commerce.orders.order_placed.v1~.examples.json",
    );
    let verdicts = project(&data, "topic: '{topic}'")
        .run(&["process", "--as", "abc", orders.to_str().unwrap()])
        .expect_code(0)
        .json_lines();
    assert!(verdicts.len() > 2);
    for delivery in verdicts.iter().map(|verdict| &verdict["deliveries"][0]) {
        assert_eq!(
            (&delivery["topic"], &delivery["key"]),
            (
                &Value::from("orders"),
                &delivery["event"]["payload"]["orderId"]
            )
        );
    }
}

#[test]
fn every_example_event_and_instance_is_routed_and_none_once_broken() {
    let Some(data) = shared("data") else { return };
    for folder in [
        "spec-examples/0.1-platform",
        "spec-examples/0.4-platform",
        "gts-examples/0.4",
        "gts-examples/0.11",
    ] {
        let (folder, instances) = (data.join(folder), data.join(folder).join("instances"));
        let project = project(&folder, "");
        let files = std::fs::read_dir(instances).map_or_else(
            |_| vec![folder.join("events.jsonl")],
            |files| files.map(|file| file.unwrap().path()).collect(),
        );
        for file in files {
            let verdicts = project
                .run(&["process", "--as", "abc", file.to_str().unwrap()])
                .expect_code(0)
                .json_lines();
            assert!(!verdicts.is_empty(), "{file:?}");
            for mut event in verdicts
                .iter()
                .map(|verdict| verdict["deliveries"][0]["event"].clone())
            {
                let member = if event.get("payload").is_some() {
                    "payload"
                } else {
                    "name"
                };
                event[member] = 7.into();
                let broken = project
                    .run_with_input(&["process", "--as", "abc"], event.to_string())
                    .json();
                assert_eq!(broken["reason"], "schema_violation", "{file:?}");
            }
        }
    }
}
