//! The registry: folders, admission, stores, the remote client and the `schema` commands.

mod admission;
mod commands;
mod folders;
mod import;
mod lifecycle;
pub(crate) mod proxy;
mod references;
mod remote;
mod restore;
mod stores;
mod traps;

use serde_json::{Value, json};

use crate::harness::{Gateway, Output, Project, Reply, client, send};

const POLICIES: &str = r#"
principals:
  app: { roles: [all] }
roles:
  all:
    - { id: all, allow: [emit, subscribe, read, write, admin], match: "gts.*" }
"#;

const ROUTES: &str = r#"[{ name: all, match: "gts.*", sink: disk, topic: all }]"#;

/// A gateway on which anyone may do anything. `registry` holds more keys for its registry.
fn project(registry: &str) -> Project {
    project_with(registry, ROUTES, "")
}

fn project_with(registry: &str, routes: &str, more_sources: &str) -> Project {
    let project = Project::new();
    let config = format!(
        r#"
admin: {{ listen: "127.0.0.1:0", principal: app }}
registry: {{ dirs: [schemas], {registry} }}
policies: [policies.yaml]
sources:
  web: {{ type: http, listen: "127.0.0.1:0", principal: app }}
  {more_sources}
sinks:
  disk: {{ type: file, dir: data }}
routes: {routes}
dead_letter: {{ sink: disk, topic: dead }}
"#
    );
    project
        .write("gateway.yaml", config)
        .write("policies.yaml", POLICIES)
        .write("schemas/.keep", "");
    project
}

/// The type `name`, which ends in its version.
fn id(name: &str) -> String {
    format!("gts.x.shop._.{name}~")
}

/// An open object with these properties.
fn schema(id: &str, properties: Value) -> Value {
    json!({
        "$id": format!("gts://{id}"),
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "type": "object",
        "properties": properties,
    })
}

/// A type whose `amount` has a maximum. A lower one breaks backward compatibility, a higher one forward.
fn capped(name: &str, maximum: u64) -> Value {
    schema(
        &id(name),
        json!({ "amount": { "type": "integer", "maximum": maximum } }),
    )
}

/// Writes each document to a file of its own.
fn write_schemas(project: &Project, documents: &[Value]) {
    for (index, document) in documents.iter().enumerate() {
        project.write(&format!("schemas/{index}.json"), format!("{document:#}"));
    }
}

fn with_states(name: &str, states: &[&str]) -> Value {
    schema(&id(name), json!({ "state": { "enum": states } }))
}

/// Runs a `schema` command against a running gateway.
fn remotely(project: &Project, gateway: &Gateway, args: &[&str]) -> Output {
    project.run(&[&["schema"], args, &["--url", &gateway.url("admin", "")]].concat())
}

fn event(id: &str, amount: u64) -> String {
    json!({ "type": id, "amount": amount }).to_string()
}

#[track_caller]
fn register(gateway: &Gateway, document: &Value) -> Reply {
    send(
        client()
            .post(gateway.url("admin", "/gts/entities"))
            .json(document),
    )
}

/// Posts an event. Returns `routed`, the reason for the rejection, or `503`.
#[track_caller]
fn outcome(gateway: &Gateway, event: &str) -> String {
    let reply = gateway.post("web", &[], event);
    match reply.status {
        202 => "routed".to_owned(),
        503 => "503".to_owned(),
        _ => reply.json()["reason"].as_str().unwrap().to_owned(),
    }
}

/// All that `check` prints, if it exits with `code`.
#[track_caller]
fn check(project: &Project, code: i32) -> String {
    let output = project.run(&["check"]).expect_code(code);
    output.stdout + &output.stderr
}

/// The identifiers that `schema list` gives.
#[track_caller]
fn listed(project: &Project) -> Vec<String> {
    let items = project
        .run(&["schema", "list", "--json"])
        .expect_code(0)
        .json();
    items
        .as_array()
        .unwrap()
        .iter()
        .map(|item| item["id"].as_str().unwrap().to_owned())
        .collect()
}

#[track_caller]
fn assert_contains(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "`{part}` is not in:\n{text}");
    }
}
