//! The `check` command, and files in different encodings.

use super::platform::*;
use crate::harness::Project;

/// Each fault as `file:line severity: message`.
fn faults(project: &Project, code: i32) -> Vec<String> {
    let report = project.run(&["check", "--json"]).expect_code(code).json();
    let text = |value: &serde_json::Value| value.as_str().unwrap_or_default().to_owned();
    let line = |it: &serde_json::Value| {
        format!(
            "{}:{} {}: {}",
            text(&it["file"]),
            it["line"],
            text(&it["severity"]),
            text(&it["message"])
        )
    };
    report["faults"]
        .as_array()
        .unwrap()
        .iter()
        .map(line)
        .collect()
}

fn assert_found(found: &[String], expected: &[(&str, &str)]) {
    for (place, output) in expected {
        assert!(
            found
                .iter()
                .any(|fault| fault.starts_with(place) && fault.contains(output)),
            "no {place} {output} in {found:#?}"
        );
    }
    assert_eq!(found.len(), expected.len(), "{found:#?}");
}

#[test]
fn every_fault_of_every_file_is_named_at_once() {
    let project = Project::new();
    project.write(
        "gateway.yaml",
        "registry: {dirs: [schemas]}
policies: [policies.yaml]
combin: most-specific
sources:
  bus: {type: nats, url: 'nats://127.0.0.1:1', stream: IN, consumer: c, subjects: ['in.{principal}.>']}
sinks:
  out: {type: nats, url: 'nats://127.0.0.1:1'}
  odd: {type: pigeon}
routes:
  - {name: a, match: 'gts.*', sink: otu, topic: t}
  - {name: b, match: 'gts.x*', sink: odd, topic: '{vender}'}
  - {name: c, match: 'gts.*', sink: out, topic: 'in.{vendor}.again', cast: newest}
  - {name: c, match: 'gts.*', sink: out}
",
    );
    project.write(
        "policies.yaml",
        "principals:
  abc: {roles: [emiter], tokens: [hunter2]}
roles:
  emitter:
    - {id: a, allow: [emit], match: 'gts.X.*'}
    - {id: b, allow: [send], match: 'gts.*', where: {amount: {less: 5}}}
    - {id: c, match: 'gts.*', rate: fast}
",
    );
    project.write(
        "schemas/a.json",
        "{\"$id\": \"gts.a.b.c.d.v1~\",\n\"$ref\": \"gts.a.b.c.gone.v1~\"}",
    );
    project.write("schemas/b.json", "{\n\"$id\": }");
    let expected = [
        ("gateway.yaml:3 error", "unknown key `combin`"),
        (
            "gateway.yaml:5 error",
            "a place for the events that are rejected",
        ),
        ("gateway.yaml:8 error", "`pigeon`"),
        ("gateway.yaml:10 error", "the sink `otu`"),
        ("gateway.yaml:11 error", "`x*` at position 5"),
        ("gateway.yaml:11 error", "did you mean `{vendor}`"),
        (
            "gateway.yaml:12 error",
            "feeds the gateway's own source `bus`",
        ),
        ("gateway.yaml:12 error", "`newest` is no cast"),
        ("gateway.yaml:13 error", "defined twice"),
        ("gateway.yaml:13 error", "needs a `topic`"),
        ("policies.yaml:2 error", "unknown role `emiter`"),
        ("policies.yaml:2 error", "never in the clear"),
        ("policies.yaml:5 error", "`X` at position 5"),
        ("policies.yaml:6 error", "`send`"),
        ("policies.yaml:6 error", "unknown operator `less`"),
        ("policies.yaml:7 error", "either `allow` or `deny`"),
        ("policies.yaml:7 error", "`fast` is no rate"),
        ("schemas/a.json:2 error", "gts.a.b.c.gone.v1~"),
        ("schemas/b.json:2 error", "not valid JSON"),
    ];
    assert_found(&faults(&project, 1), &expected);
    for command in [&["run"][..], &["process", "--as", "abc"]] {
        let stderr = project.run(command).expect_code(2).stderr;
        assert!(
            stderr.contains("policies.yaml:5:")
                && stderr.contains("schemas/b.json:2:")
                && !stderr.contains("hunter2"),
            "{stderr}"
        );
    }
}

#[test]
fn a_likely_mistake_is_only_a_warning() {
    let without_tilde = format!(
        "{{allow: [emit], match: '{}'}}",
        PARCEL.trim_end_matches('~')
    );
    let project = platform(
        &without_tilde,
        &format!(
            "{{name: a, match: '{ORDER_1}', sink: out, cast: v1.7}}, {{name: b, match: 'gts.*', sink: out, subscriber: raeder}}"
        ),
    );
    let found: Vec<String> = faults(&project, 0)
        .into_iter()
        .filter(|fault| !fault.starts_with("schemas"))
        .collect();
    let expected = [
        ("policies/all.yaml:5 warning", "only an instance"),
        ("gateway.yaml:7 warning", "v1.7"),
        ("gateway.yaml:7 warning", "`raeder`"),
    ];
    assert_found(&found, &expected);
}

#[test]
fn a_missing_configuration_exits_with_1_for_check_and_2_for_other_commands() {
    let project = Project::new();
    assert!(
        project
            .run(&["check"])
            .expect_code(1)
            .stdout
            .contains("gts-gateway init")
    );
    assert!(
        project
            .run(&["run", "-c", "gone.yaml"])
            .expect_code(2)
            .stderr
            .contains("gone.yaml")
    );
}

#[test]
fn byte_order_marks_utf16_and_any_line_ending_are_accepted() {
    let encodings: [fn(&str) -> Vec<u8>; 3] = [
        |text| {
            format!("\u{feff}\n\n{text}\n\n")
                .replace('\n', "\r\n")
                .into()
        },
        |text| {
            format!("\u{feff}{text}")
                .encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect()
        },
        |text| {
            format!("\u{feff}{text}")
                .replace('\n', "\r")
                .encode_utf16()
                .flat_map(u16::to_be_bytes)
                .collect()
        },
    ];
    for encode in encodings {
        let project = platform(EMIT_ALL, ROUTE_ALL);
        project.write(
            "events.json",
            format!("[\n{}\n]", event(ORDER, r#""note":"é""#)),
        );
        for file in [
            "gateway.yaml",
            "policies/all.yaml",
            "schemas/all.json",
            "events.json",
        ] {
            project.write(file, encode(&project.read(file)));
        }
        let verdict = project
            .run(&["process", "--as", "abc", "events.json"])
            .expect_code(0)
            .json();
        assert_eq!(verdict["deliveries"][0]["event"]["note"], "é");
    }
}
