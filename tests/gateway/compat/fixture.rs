//! Copies stored data into a project, and compares answers with the recorded ones.
//! The main function is [`project`].

use std::fs;
use std::path::Path;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::Value;

use crate::harness::{Nats, Project, block_on, repository};

/// A project that holds a copy of one folder of the fixtures.
pub(super) fn project(folder: &str) -> Project {
    let project = Project::new();
    let fixtures = repository("tests/fixtures/format-1");
    copy(&fixtures.join(folder), &project.path(""));
    project
}

fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        let target = to.join(entry.file_name());
        if entry.path().is_dir() {
            copy(&entry.path(), &target);
        } else {
            fs::write(target, fs::read(entry.path()).unwrap()).unwrap();
        }
    }
}

/// Writes `gateway.yaml` from the configuration `file`, with values for its variables.
pub(super) fn configure(project: &Project, file: &str, variables: &[(&str, &str)]) {
    let config = variables
        .iter()
        .fold(project.read(file), |text, (name, value)| {
            text.replace(&format!("${{{name}}}"), value)
        });
    project.write("gateway.yaml", config);
}

pub(super) fn read_json(project: &Project, file: &str) -> Value {
    serde_json::from_str(&project.read(file)).unwrap()
}

#[track_caller]
pub(super) fn items(list: &Value) -> &[Value] {
    let items = list.as_array().unwrap();
    assert!(!items.is_empty());
    items
}

/// The headers of a recorded NATS message.
pub(super) fn headers(message: &Value) -> Vec<(&str, &str)> {
    let lines = message["headers"].as_array().unwrap().iter();
    lines
        .map(|line| line.as_str().unwrap().split_once(": ").unwrap())
        .collect()
}

/// The body of a recorded NATS message.
pub(super) fn body(message: &Value) -> Vec<u8> {
    match message["base64"].as_str() {
        Some(encoded) => STANDARD.decode(encoded).unwrap(),
        None => message["text"].as_str().unwrap().into(),
    }
}

/// Creates a recorded stream, with its configuration and its messages.
pub(super) fn restore_stream(nats: &Nats, stream: &Value) {
    let name = stream["config"]["name"].as_str().unwrap();
    let (client, config) = (nats.client(), stream["config"].to_string());
    let request = client.request(format!("$JS.API.STREAM.CREATE.{name}"), config.into());
    let created: Value = serde_json::from_slice(&block_on(request).unwrap().payload).unwrap();
    assert_eq!(created["error"], Value::Null);
    for message in items(&stream["messages"]) {
        let subject = message["subject"].as_str().unwrap();
        nats.publish(subject, &headers(message), body(message));
    }
}

/// Runs a recorded command again, and compares its exit status and its JSON lines. The explanations
/// of a new verdict may be reworded, unlike those that a dead letter stores.
#[track_caller]
pub(super) fn assert_same_run(project: &Project, recorded: &Value) {
    let args = items(&recorded["args"]).iter();
    let args: Vec<_> = args.map(|arg| arg.as_str().unwrap()).collect();
    let output = project
        .run(&args)
        .expect_code(recorded["code"].as_i64().unwrap() as i32);
    let mut expected = items(&recorded["lines"]).to_vec();
    for verdict in expected
        .iter_mut()
        .filter(|line| line["outcome"] == "rejected")
    {
        let verdict = verdict.as_object_mut().unwrap();
        verdict.remove("detail");
        let errors = verdict.get_mut("errors").and_then(Value::as_array_mut);
        for error in errors.into_iter().flatten() {
            error.as_object_mut().unwrap().remove("message");
        }
    }
    assert_keeps(
        &output.json_lines().into(),
        &expected.into(),
        &args.join(" "),
    );
}

/// Fails unless `actual` has all that `recorded` has. A later release may add members to an object,
/// but not to an event, its headers or a schema document.
#[track_caller]
pub(super) fn assert_keeps(actual: &Value, recorded: &Value, path: &str) {
    match (actual, recorded) {
        (Value::Object(actual), Value::Object(recorded)) => {
            for (key, value) in recorded {
                let path = format!("{path}/{key}");
                let found = actual
                    .get(key)
                    .unwrap_or_else(|| panic!("{path} is missing"));
                if ["event", "headers", "content", "schema"].contains(&key.as_str()) {
                    assert_eq!(found, value, "{path}");
                } else {
                    assert_keeps(found, value, &path);
                }
            }
        }
        (Value::Array(actual), Value::Array(recorded)) if actual.len() == recorded.len() => {
            for (index, (actual, recorded)) in actual.iter().zip(recorded).enumerate() {
                assert_keeps(actual, recorded, &format!("{path}/{index}"));
            }
        }
        _ => assert_eq!(actual, recorded, "{path}"),
    }
}
