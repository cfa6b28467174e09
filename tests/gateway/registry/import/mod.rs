//! `schema import`.

mod asyncapi;
mod confluent;
mod files;

use serde_json::Value;

use crate::harness::Project;

/// The report of `schema import --json`, if it exits with `code`.
#[track_caller]
fn import(project: &Project, args: &[&str], code: i32) -> Value {
    let args = [&["schema", "import", "--json"], args].concat();
    project.run(&args).expect_code(code).json()
}

/// `ACTION SOURCE [ID]` for each entry of a report, sorted.
fn entries(report: &Value) -> Vec<String> {
    let line = |entry: &Value| {
        let parts = ["action", "source", "id"].map(|key| entry[key].as_str().unwrap_or_default());
        parts.join(" ").trim_end().to_owned()
    };
    let mut lines: Vec<_> = report["schemas"]
        .as_array()
        .unwrap()
        .iter()
        .map(line)
        .collect();
    lines.sort();
    lines
}

#[track_caller]
fn detail<'a>(report: &'a Value, source: &str) -> &'a str {
    let mut entries = report["schemas"].as_array().unwrap().iter();
    let entry = entries.find(|entry| entry["source"] == source).unwrap();
    entry["detail"].as_str().unwrap()
}

/// The type of an event if it is routed, or else the reason for its rejection.
#[track_caller]
fn verdict(project: &Project, args: &[&str], event: impl AsRef<[u8]>) -> String {
    let args = [&["process", "--as", "app", "--raw"], args, &["-"]].concat();
    let verdict = project.run_with_input(&args, event).json();
    let key = if verdict["outcome"] == "routed" {
        "type"
    } else {
        "reason"
    };
    verdict[key].as_str().unwrap().to_owned()
}

/// Adds the settings that an import wrote to `names.yaml`.
fn add_mappings(project: &Project) {
    project.write(
        "gateway.yaml",
        project.read("gateway.yaml") + &project.read("names.yaml"),
    );
}
