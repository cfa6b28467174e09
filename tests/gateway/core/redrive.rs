//! What a redrive does with a letter that does not hold its event.

use serde_json::json;

use crate::harness::Project;

#[test]
fn a_letter_without_its_oversized_event_is_not_sent_as_an_empty_one() {
    let (project, id) = (Project::new(), "gts.abc.shop.web.click.v1.0~");
    let letter = |position: &str, reason: &str| {
        let headers = json!({
            "gts-type": id, "gts-reason": reason, "gts-detail": "", "gts-source": "bus",
            "gts-position": position, "gts-time": "2026-01-01T00:00:00.000Z", "gts-principal": "abc",
        });
        json!({"sink": "disk", "topic": "dead", "headers": headers, "base64": ""})
    };
    let letters = [letter("in/0@1", "too_large"), letter("in/0@2", "denied")];
    project
        .write(
            &format!("schemas/{id}.proto"),
            "syntax = \"proto3\";\nmessage Click { string page = 1; }\n",
        )
        .write(
            "policies.yaml",
            r#"
principals: { abc: { roles: [writer] } }
roles: { writer: [{ allow: [emit], match: "gts.abc.*" }] }
"#,
        )
        .write(
            "gateway.yaml",
            r#"
registry: { dirs: [schemas] }
policies: [policies.yaml]
sinks: { disk: { type: file, dir: data } }
routes: [{ name: all, match: "gts.abc.*", sink: disk, topic: out }]
dead_letter: { sink: disk, topic: dead }
"#,
        )
        .write(
            "data/dead.jsonl",
            format!("{}\n{}\n", letters[0], letters[1]),
        );

    let lines = project
        .run(&["dead-letters", "redrive", "--json"])
        .json_lines();
    assert_eq!(
        (&lines[0]["outcome"], &lines[0]["reason"]),
        (&json!("rejected"), &json!("too_large"))
    );
    // An event that was empty when it came is a valid Protobuf message.
    assert_eq!(lines[1]["outcome"], "routed");
    assert_eq!(project.json_lines("data/out.jsonl").len(), 1);
}
