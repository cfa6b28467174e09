//! A shop whose order is a type in every format. Version 1.1 adds `currency`, and `count` to a line.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::Value;

use crate::harness::{Project, repository};

pub(super) const SCHEMAS: &str = "tests/gateway/formats/schemas";
pub(super) const ALLOW_ALL: &str = "{ id: emits, allow: [emit], match: 'gts.*' }";
pub(super) const ROUTE_ALL: &str = "{ name: all, match: 'gts.*', sink: out, topic: all }";

pub(super) fn order(format: &str, minor: u8) -> String {
    format!("gts.abc.shop.{format}.order.v1.{minor}~")
}

/// A project without schemas, in which the principal `abc` has `rules`.
pub(super) fn empty(rules: &str, routes: &str) -> Project {
    let project = Project::new();
    project.write(
        "policies.yaml",
        format!("principals: {{ abc: {{ roles: [abc] }} }}\nroles: {{ abc: [{rules}] }}\n"),
    );
    project.write(
        "gateway.yaml",
        format!("registry: {{ dirs: [schemas] }}\npolicies: [policies.yaml]\nsinks: {{ out: {{ type: stdout }} }}\nroutes: [{routes}]\n"),
    );
    project
}

pub(super) fn shop(rules: &str, routes: &str) -> Project {
    let project = empty(rules, routes);
    for entry in std::fs::read_dir(repository(SCHEMAS)).unwrap() {
        let entry = entry.unwrap();
        let name = entry.file_name().into_string().unwrap();
        if cfg!(feature = "xsd") || !name.ends_with(".xsd") {
            project.write(
                &format!("schemas/{name}"),
                std::fs::read(entry.path()).unwrap(),
            );
        }
    }
    project
}

/// The verdict on `body` as an event of the type `id`.
pub(super) fn process(project: &Project, id: &str, body: &[u8]) -> Value {
    project.write("event", body);
    project
        .run(&[
            "process",
            "--as",
            "abc",
            "--raw",
            "--header",
            &format!("gts-type={id}"),
            "event",
        ])
        .json()
}

/// `routed`, or the reason of a rejection.
pub(super) fn outcome(verdict: &Value) -> &str {
    verdict
        .get("reason")
        .unwrap_or(&verdict["outcome"])
        .as_str()
        .unwrap()
}

/// The body of the first delivery.
pub(super) fn delivered(verdict: &Value) -> Vec<u8> {
    assert_eq!(outcome(verdict), "routed", "{verdict}");
    let delivery = &verdict["deliveries"][0];
    match delivery["base64"].as_str() {
        Some(encoded) => STANDARD.decode(encoded).unwrap(),
        None => delivery["event"].to_string().into_bytes(),
    }
}

/// All that `check` prints, once it has ended with `code`.
pub(super) fn check(project: &Project, code: i32) -> String {
    let output = project.run(&["check"]).expect_code(code);
    output.stdout + &output.stderr
}
