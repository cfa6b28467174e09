//! Confluent's framed records through the real binary, with its own registry and with a remote one.

mod remote;
mod serializers;
mod sources;

use serde_json::{Value, json};

use crate::harness::{Gateway, Project, client, send};

const POLICIES: &str = r#"
principals:
  app: { roles: [all] }
  other: { roles: [elsewhere] }
roles:
  all:
    - { id: all, allow: [emit, subscribe, read, write, admin], match: "gts.*" }
    - { id: limit, deny: [emit], match: "gts.*", where: { fare.cents: { gt: 1000 } } }
  elsewhere: [{ allow: [emit], match: "gts.other.*" }]
"#;

const FILES: &str = r#"
sinks: { disk: { type: file, dir: data } }
routes: [{ name: all, match: "gts.*", sink: disk, topic: all, cast: latest }]
dead_letter: { sink: disk, topic: dead }
"#;

const WEB: &str = "web: { type: http, listen: '127.0.0.1:0', principal: app }";
const RIDE: &str = "gts.cab.fleet._.rides";

/// A gateway that gives `<name>-value` the type `gts.cab.fleet._.<name>`. `confluent` holds more
/// keys for that section.
fn project(confluent: &str, sources: &str, rest: &str) -> Project {
    let config = format!(
        r#"
admin: {{ listen: "127.0.0.1:0", principal: app }}
registry:
  confluent: {{ subjects: [{{ match: "*-value", type: "gts.cab.fleet._.*" }}], {confluent} }}
policies: [policies.yaml]
sources: {{ {sources} }}
{rest}
"#
    );
    let project = Project::new();
    project
        .write("gateway.yaml", config)
        .write("policies.yaml", POLICIES);
    project
}

/// Registers an Avro schema, and returns its id.
#[track_caller]
fn register(gateway: &Gateway, subject: &str, schema: &Value, references: &Value) -> u32 {
    let url = gateway.url("admin", &format!("/confluent/subjects/{subject}/versions"));
    let body = json!({ "schema": schema.to_string(), "references": references });
    let reply = send(client().post(url).json(&body)).expect_status(200);
    reply.json()["id"].as_u64().unwrap() as u32
}

/// Registers a version of a ride, whose fare is in another subject. Each later version adds an int
/// whose default is the version's number.
#[track_caller]
fn register_ride(gateway: &Gateway, subject: &str, version: u8) -> u32 {
    let record =
        |name: &str, fields: Value| json!({ "type": "record", "name": name, "fields": fields });
    let money = record("Money", json!([{ "name": "cents", "type": "int" }]));
    register(gateway, "money", &money, &json!([]));
    let added =
        (2..=version).map(|n| json!({ "name": format!("n{n}"), "type": "int", "default": n }));
    let fare = json!({ "name": "fare", "type": "Money" });
    let ride = record("Ride", [fare].into_iter().chain(added).collect());
    let references = json!([{ "name": "Money", "subject": "money", "version": 1 }]);
    register(gateway, subject, &ride, &references)
}

fn framed(id: u32, payload: &[u8]) -> Vec<u8> {
    [&[0][..], &id.to_be_bytes(), payload].concat()
}

/// Posts a record. Returns its type, the reason for the rejection, or `503`.
#[track_caller]
fn outcome(gateway: &Gateway, source: &str, record: &[u8]) -> String {
    let headers = [("content-type", "application/octet-stream")];
    let reply = gateway.post(source, &headers, record);
    match reply.status {
        202 => reply.json()["type"].as_str().unwrap().to_owned(),
        503 => "503".to_owned(),
        _ => reply.json()["reason"].as_str().unwrap().to_owned(),
    }
}

/// The body of each delivery in the file sink.
fn delivered(project: &Project) -> Vec<Vec<u8>> {
    use base64::Engine;
    let decode = |text: &str| base64::engine::general_purpose::STANDARD.decode(text);
    let lines = project.json_lines("data/all.jsonl");
    let bodies = lines.iter().map(|line| line["base64"].as_str().unwrap());
    bodies.map(|text| decode(text).unwrap()).collect()
}
