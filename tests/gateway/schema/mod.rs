//! The specification's own schemas and events, unmodified, through the binary.

mod examples;
mod patterns;
mod versions;

use std::path::Path;

use serde_json::{Value, json};

use crate::harness::Project;

/// A gateway over the schemas under `dir` that lets `app` emit anything along one `route`.
fn gateway(dir: &Path, route: &str) -> Project {
    let project = Project::new();
    project.write(
        "policy.yaml",
        r#"
principals: { app: { roles: [all] } }
roles: { all: [{ id: all, allow: [emit], match: "gts.*" }] }
"#,
    );
    project.write(
        "gateway.yaml",
        format!(
            r#"
registry:
  dirs: [{dir}]
  overrides: [{{ match: "gts.x.core.db.*", compatibility: forward }}]
policies: [policy.yaml]
sinks: {{ out: {{ type: stdout }} }}
routes: [{{ name: all, sink: out, {route} }}]
"#,
            dir = json!(dir)
        ),
    );
    project
}

/// The verdict on each of `events`.
fn verdicts(project: &Project, events: &[Value]) -> Vec<Value> {
    let lines: String = events.iter().map(|event| format!("{event}\n")).collect();
    let output = project.run_with_input(&["process", "--as", "app", "-"], lines);
    let verdicts = output.json_lines();
    assert_eq!(verdicts.len(), events.len(), "{}", output.stderr);
    verdicts
}
