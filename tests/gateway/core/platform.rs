//! A small platform for tests to vary: one base, two vendors, two minors of an order, and a topic.

use serde_json::{Value, json};

use crate::harness::Project;

pub const BASE: &str = "gts.x.core.events.base.v1~";
pub const ORDER: &str = "gts.x.core.events.base.v1~abc.shop._.order.v1~";
pub const ORDER_0: &str = "gts.x.core.events.base.v1~abc.shop._.order.v1.0~";
pub const ORDER_1: &str = "gts.x.core.events.base.v1~abc.shop._.order.v1.1~";
pub const PARCEL: &str = "gts.x.core.events.base.v1~xyz.post._.parcel.v1~";
pub const TOPIC: &str = "gts.x.core.events.topic.v1~abc.shop._.orders.v1.0";

pub const EMIT_ALL: &str = "{id: all, allow: [emit], match: 'gts.*'}";
pub const ROUTE_ALL: &str = "{name: all, match: 'gts.*', sink: out, topic: all}";

/// The principal `abc` has `rules`, and `reader` has `reading`.
pub fn policies(rules: &str, reading: &str) -> String {
    format!(
        "principals:\n  abc: {{roles: [emitter]}}\n  reader: {{roles: [reader]}}\nroles:\n  emitter: [{rules}]\n  reader: [{reading}]\n"
    )
}

/// A configuration with the file sink `out`, the HTTP source `web` of `abc`, and `more` keys.
pub fn config(routes: &str, more: &str) -> String {
    format!(
        "admin: {{listen: '127.0.0.1:0'}}\nregistry: {{dirs: [schemas]}}\npolicies: [policies]\n\
         sources: {{web: {{type: http, listen: '127.0.0.1:0', principal: abc}}}}\n\
         sinks: {{out: {{type: file, dir: data}}}}\ndead_letter: {{sink: out, topic: dead}}\nroutes: [{routes}]\n{more}"
    )
}

pub fn platform(rules: &str, routes: &str) -> Project {
    let order = |id: &str, properties: Value| {
        json!({ "$id": id, "type": "object", "x-gts-traits": { "topicRef": "gts.x.core.events.topic.v1~abc.shop._.orders.v1" },
                "properties": properties })
    };
    let amount = json!({ "type": "number" });
    let schemas = json!([
        { "$id": BASE, "type": "object", "x-gts-abstract": true,
          "x-gts-traits-schema": { "type": "object", "properties": { "topicRef": { "type": "string" } } } },
        order(ORDER_0, json!({ "amount": amount })),
        order(ORDER_1, json!({ "amount": amount, "channel": { "type": "string", "default": "web" } })),
        { "$id": PARCEL, "type": "object" },
        { "$id": "gts.x.core.events.topic.v1~", "type": "object" },
        { "id": TOPIC, "name": "eu.orders", "partitionKeyPath": "/order/number" },
    ]);
    let project = Project::new();
    project.write("schemas/all.json", schemas.to_string());
    project
        .write("policies/all.yaml", policies(rules, ""))
        .write("gateway.yaml", config(routes, ""));
    project
}

/// An event of a type, with `more` members.
pub fn event(type_id: &str, more: &str) -> String {
    format!(
        r#"{{"type":"{type_id}"{}{more}}}"#,
        if more.is_empty() { "" } else { "," }
    )
}

/// The verdict on one body from `abc`.
pub fn verdict(project: &Project, headers: &[&str], body: impl AsRef<[u8]>) -> Value {
    let headers = headers.iter().flat_map(|header| ["--header", header]);
    let args: Vec<&str> = ["process", "--as", "abc", "--raw"]
        .into_iter()
        .chain(headers)
        .collect();
    let output = project.run_with_input(&args, body);
    assert!(output.code < 2, "{}", output.stderr);
    let verdict = output.json();
    assert_eq!(
        output.code == 0,
        verdict["outcome"] == "routed",
        "{verdict}"
    );
    verdict
}

/// A verdict in brief: `route>topic` for each delivery and `route!reason` for each that failed, or the reason.
pub fn brief(verdict: &Value) -> String {
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    let listed = |key: &str, mark: &str, field: &str| -> Vec<String> {
        verdict[key]
            .as_array()
            .into_iter()
            .flatten()
            .map(|it| text(&it["route"]) + mark + &text(&it[field]))
            .collect()
    };
    match verdict.get("reason") {
        Some(reason) => text(reason),
        None => [
            listed("deliveries", ">", "topic"),
            listed("undelivered", "!", "reason"),
        ]
        .concat()
        .join(" "),
    }
}

pub fn outcome(project: &Project, type_id: &str, more: &str) -> String {
    brief(&verdict(project, &[], event(type_id, more)))
}
