//! Checks and migrations: what a configuration adds to the schemas.

mod checks;
mod migrations;
mod readers;

use serde_json::{Value, json};

use crate::harness::Project;

const POLICIES: &str = "
principals:
  app: { roles: [all] }
roles:
  all: [{ id: all, allow: [emit, subscribe, read, write, admin], match: 'gts.*' }]
";

const ROUTE_ALL: &str = "routes: [{ name: all, match: 'gts.*', sink: disk, topic: all }]\n";

/// The type `name`, which ends in its version.
fn id(name: &str) -> String {
    format!("gts.x.shop._.{name}~")
}

/// A gateway's configuration that starts with `first`, so that its lines count from 1.
fn config(first: &str) -> String {
    format!(
        "{first}
admin: {{ listen: '127.0.0.1:0', principal: app }}
registry: {{ dirs: [schemas], store: {{ type: sqlite, path: registry.db }} }}
policies: [policies.yaml]
sources: {{ web: {{ type: http, listen: '127.0.0.1:0', principal: app }} }}
sinks: {{ disk: {{ type: file, dir: data }} }}
dead_letter: {{ sink: disk, topic: dead }}
{}",
        if first.contains("routes:") {
            ""
        } else {
            ROUTE_ALL
        }
    )
}

/// A project with these schemas, by the name and version of their type and their file's extension.
fn project(first: &str, schemas: &[(&str, &str, String)]) -> Project {
    let project = Project::new();
    project.write("gateway.yaml", config(first));
    project
        .write("policies.yaml", POLICIES)
        .write("schemas/.keep", "");
    for (name, extension, text) in schemas {
        project.write(&format!("schemas/{}.{extension}", id(name)), text);
    }
    project
}

/// A JSON Schema for the type `name`.
fn object<'a>(name: &'a str, properties: Value, required: &[&str]) -> (&'a str, &'a str, String) {
    let schema = json!({ "$id": id(name), "type": "object", "properties": properties, "required": required });
    (name, "json", schema.to_string())
}

/// The verdict on a body of the type `name`, as `process` prints it.
fn printed(project: &Project, name: &str, body: impl AsRef<[u8]>) -> String {
    let header = format!("gts-type={}", id(name));
    let args = ["process", "--as", "app", "--raw", "--header", &header];
    let output = project.run_with_input(&args, body);
    assert!(output.code < 2, "{}", output.stderr);
    output.stdout
}

fn verdict(project: &Project, name: &str, body: impl AsRef<[u8]>) -> Value {
    serde_json::from_str(&printed(project, name, body)).unwrap()
}

/// Asserts that `check` finds one fault for each of `expected`, and no other. Each gives the start
/// of `line severity: message help`, and a part of the rest.
#[track_caller]
fn assert_faults(project: &Project, expected: &[(&str, &str)]) {
    let is_refused = expected.iter().any(|(start, _)| start.contains("error"));
    let output = project.run(&["check", "--json"]);
    let report = output.json();
    let shown = |it: &Value| {
        let text = |key: &str| it[key].as_str().unwrap_or_default();
        assert_eq!(text("file"), "gateway.yaml", "{it}");
        format!(
            "{} {}: {} {}",
            it["line"],
            text("severity"),
            text("message"),
            text("help")
        )
    };
    let found: Vec<String> = report["faults"]
        .as_array()
        .unwrap()
        .iter()
        .map(shown)
        .collect();
    for (start, part) in expected {
        let is_it = |fault: &String| fault.starts_with(start) && fault.contains(part);
        assert!(found.iter().any(is_it), "no {start} {part} in {found:#?}");
    }
    assert_eq!(found.len(), expected.len(), "{found:#?}");
    output.expect_code(is_refused.into());
}
