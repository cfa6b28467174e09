//! A platform with two vendors, `abc` and `xyz`, each with one event type under the audit type.

use std::process::Command;

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::harness::{Project, Reply, pypi, repository};

pub const BASE: &str = "gts.x.core.events.type.v1~";
pub const AUDIT: &str = "gts.x.core.events.type.v1~x.core.audit.event.v1~";
pub const ABC: (&str, &str) = ("authorization", "Bearer abc-secret-token");
pub const XYZ: (&str, &str) = ("authorization", "Bearer xyz-secret-token");
pub const LINES: (&str, &str) = ("content-type", "application/x-ndjson");
pub const DISK: &str = "{ type: file, dir: data }";

pub fn type_of(vendor: &str) -> String {
    format!("{AUDIT}{vendor}.app.store.purchase.v1.0~")
}

pub fn event(vendor: &str, id: impl ToString) -> String {
    json!({"gtsId": type_of(vendor), "id": id.to_string(), "payload": {"amount": 5}}).to_string()
}

/// An event of `abc` that is exactly `size` bytes long.
pub fn padded(id: impl ToString, size: usize) -> String {
    let event = event("abc", id);
    format!("{{{}{}", " ".repeat(size - event.len()), &event[1..])
}

/// One HTTP source, `web`, with more `keys` in YAML's flow style, that feeds the file sink.
pub fn project(keys: &str) -> Project {
    project_with_sink(keys, DISK)
}

pub fn project_with_sink(keys: &str, sink: &str) -> Project {
    platform(&format!(
        r#"
admin: {{ listen: "127.0.0.1:0" }}
sources:
  web: {{ type: http, listen: "127.0.0.1:0", {keys} }}
sinks:
  out: {sink}
routes:
  - {{ name: all, match: "gts.*", sink: out, topic: events }}
"#
    ))
}

/// The schemas and policies, and a configuration that goes on with `rest`.
pub fn platform(rest: &str) -> Project {
    let project = Project::new();
    let derived =
        |id: &str, base: &str, own: Value| json!({"$id": id, "allOf": [{"$ref": base}, own]});
    let amount =
        json!({"properties": {"payload": {"properties": {"amount": {"type": "integer"}}}}});
    let schemas = json!([
        {"$id": BASE, "type": "object", "required": ["id"]},
        derived(AUDIT, BASE, json!({"required": ["payload"]})),
        derived(&type_of("abc"), AUDIT, amount.clone()),
        derived(&type_of("xyz"), AUDIT, amount),
        {"$id": "gts.abc.app.store.readings.v1~", "type": "array"},
    ]);
    let head = "registry: { dirs: [schemas], store: { type: sqlite, path: registry.db } }\npolicies: [policy.yaml]";
    project.write("schemas/all.json", schemas.to_string());
    project
        .write("policy.yaml", policy(""))
        .write("gateway.yaml", format!("{head}\n{rest}"));
    project
}

/// `abc_keys` are more keys of the principal `abc-app`.
pub fn policy(abc_keys: &str) -> String {
    let digest = |(_, value): (&str, &str)| hex::encode(Sha256::digest(&value["Bearer ".len()..]));
    let (abc, xyz) = (digest(ABC), digest(XYZ));
    format!(
        r#"
principals:
  abc-app: {{ roles: [vendor], attributes: {{ vendor: abc }}, tokens: ["sha256:{abc}"], {abc_keys} }}
  xyz-app: {{ roles: [vendor], attributes: {{ vendor: xyz }}, tokens: ["sha256:{xyz}"] }}
roles:
  vendor:
    - {{ id: own-audit, allow: [emit, subscribe, read, write], match: "{AUDIT}${{principal.vendor}}.*" }}
    - {{ id: own-types, allow: [emit], match: "gts.${{principal.vendor}}.*" }}
  metered:
    - {{ id: one-a-minute, allow: [emit], match: "{AUDIT}abc.*", rate: 1/m }}
"#
    )
}

/// What the file sink holds.
pub fn deliveries(project: &Project) -> Vec<Value> {
    project.json_lines("data/events.jsonl")
}

pub fn delivered_ids(project: &Project) -> Vec<String> {
    let id = |delivery: &Value| delivery["event"]["id"].as_str().unwrap().to_owned();
    deliveries(project).iter().map(id).collect()
}

/// The principal of the last delivery.
pub fn last_principal(project: &Project) -> Value {
    deliveries(project).last().unwrap()["headers"]["gts-principal"].clone()
}

#[track_caller]
pub fn assert_unauthenticated(reply: &Reply, why: &str) {
    assert_eq!(
        (reply.status, &reply.json()["reason"]),
        (401, &json!("unauthenticated")),
        "{why}: {reply:?}"
    );
    assert!(
        reply.json()["detail"].as_str().unwrap().contains(why),
        "{why}: {reply:?}"
    );
}

/// Tokens and signatures made by a library that is not ours.
pub fn pyjwt(args: &[&str]) -> Command {
    let mut command = pypi(&["PyJWT==2.15.1", "cryptography==51.0.1"]).python();
    command
        .arg(repository("tests/gateway/edge/issuer.py"))
        .args(args);
    command
}
