//! `init`, `id`, `query`, `attr`, help, completions and the editors' schemas.

use serde_json::{Value, json};

use super::platform::*;
use crate::harness::{Project, repository};

#[test]
fn init_writes_the_whole_example_and_it_works() {
    let project = Project::new();
    let written = project.run(&["init", "--json"]).expect_code(0).json();
    for file in written["files"]
        .as_array()
        .unwrap()
        .iter()
        .map(|file| file.as_str().unwrap())
    {
        assert_eq!(
            project.read(file),
            std::fs::read_to_string(repository(file)).unwrap()
        );
    }
    assert_eq!(
        project.run(&["check", "--json"]).expect_code(0).json()["faults"],
        json!([])
    );
    project
        .run(&["policy", "test", "--require-coverage"])
        .expect_code(0);
    project.run(&["policy", "lint"]).expect_code(0);
    let briefs = |principal, file| -> Vec<String> {
        project
            .run(&[
                "process",
                "--as",
                principal,
                &format!("config/events/{file}.jsonl"),
            ])
            .json_lines()
            .iter()
            .map(brief)
            .collect()
    };
    assert_eq!(
        briefs("abc-app", "abc-app"),
        ["archive>archive.orders abc-billing>billing.abc.order_placed"; 2]
    );
    assert_eq!(
        briefs("xyz-app", "xyz-app"),
        ["archive>archive.parcels xyz-support>support.xyz"]
    );
    assert_eq!(
        briefs("abc-app", "abc-app-rejected"),
        [
            "denied",
            "denied",
            "schema_violation",
            "unknown_type",
            "missing_id"
        ]
    );

    project.write("policies/roles.yaml", "mine");
    project.run(&["init"]).expect_code(2);
    assert_eq!(project.read("policies/roles.yaml"), "mine");
}

#[test]
fn id_answers_by_its_exit_status() {
    let project = Project::new();
    let parsed = project
        .run(&["id", "parse", ORDER_1, "--json"])
        .expect_code(0)
        .json();
    let last = json!({ "vendor": "abc", "package": "shop", "namespace": "_", "type": "order", "major": 1, "minor": 1, "is_type": true });
    assert_eq!(parsed["segments"][1], last);
    assert!(
        project
            .run(&["id", "parse", "gts.a.B.c.d.v1"])
            .expect_code(1)
            .stderr
            .contains("`B` at position 7")
    );
    for (pattern, code) in [(ORDER, 0), (PARCEL, 1), ("gts.x*", 2)] {
        project
            .run(&["id", "match", pattern, ORDER_1])
            .expect_code(code);
    }
    let uuid = |id, scope| {
        project
            .run(&["id", "uuid", id, "--scope", scope])
            .expect_code(0)
            .stdout
    };
    assert_eq!(uuid(ORDER_1, "id").trim(), parsed["uuid"]);
    assert!(
        uuid(ORDER_0, "major") == uuid(ORDER_1, "major")
            && uuid(ORDER_0, "full") != uuid(ORDER_1, "full")
    );
}

#[test]
fn query_and_attr_read_the_registry_or_a_file_of_events() {
    let project = platform(EMIT_ALL, ROUTE_ALL);
    let (large, small) = (
        event(ORDER_0, r#""amount":9007199254740993,"tags":["a"]"#),
        event(ORDER_1, r#""amount":9007199254740992"#),
    );
    project.write("e.jsonl", format!("{large}\n{{\n{small}\n"));
    for (args, code, printed) in [
        (&["query", ORDER][..], 0, format!("{ORDER_0}\n{ORDER_1}\n")),
        (
            &["query", "gts.*[name=\"eu.orders\"]"],
            0,
            format!("{TOPIC}\n"),
        ),
        (&["query", "gts.nobody.*"], 1, String::new()),
        (
            &[
                "query",
                "gts.*[amount=9007199254740993]",
                "--events",
                "e.jsonl",
            ],
            0,
            format!("{large}\n"),
        ),
        (&["query", "gts.*[amount]"], 2, String::new()),
        (
            &["attr", &format!("{TOPIC}@name")],
            0,
            "eu.orders\n".to_owned(),
        ),
        (
            &["attr", &format!("{TOPIC}@name"), "--json"],
            0,
            "\"eu.orders\"\n".to_owned(),
        ),
        (&["attr", &format!("{TOPIC}@absent")], 1, String::new()),
        (
            &["attr", &format!("{ORDER}@amount"), "--events", "e.jsonl"],
            0,
            "9007199254740993\n9007199254740992\n".to_owned(),
        ),
        (
            &["attr", &format!("{ORDER_0}@tags[0]"), "--events", "e.jsonl"],
            0,
            "a\n".to_owned(),
        ),
        (&["attr", &format!("{ORDER_0}@type")], 2, String::new()),
    ] {
        assert_eq!(
            project.run(args).expect_code(code).stdout,
            printed,
            "{args:?}"
        );
    }
}

#[test]
fn every_command_has_examples_completions_and_a_line_in_the_docs() {
    let project = Project::new();
    let help = project.run(&["--help"]).expect_code(0).stdout;
    let listed = help
        .split("Commands:\n")
        .nth(1)
        .unwrap()
        .lines()
        .take_while(|line| !line.is_empty());
    let commands: Vec<&str> = listed
        .filter_map(|line| line.strip_prefix("  ")?.split(' ').next())
        .filter(|name| !["", "help"].contains(name))
        .collect();
    assert!(commands.len() > 12, "{help}");
    let completions = project.run(&["completions", "bash"]).expect_code(0).stdout;
    let reference = std::fs::read_to_string(repository("docs/commands.md")).unwrap();
    for command in commands {
        assert!(
            project
                .run(&[command, "--help"])
                .expect_code(0)
                .stdout
                .contains("Examples:"),
            "{command}"
        );
        assert!(
            completions.contains(command) && reference.contains(&format!("`{command}")),
            "{command}"
        );
    }
}

#[test]
fn the_editor_schemas_accept_valid_files_and_reject_typos() {
    let project = Project::new();
    let takes = |kind: &str, file: Value| {
        jsonschema::is_valid(
            &project.run(&["editor-schema", kind]).expect_code(0).json(),
            &file,
        )
    };
    let sink = |key: &str| json!({ "sinks": { "out": { "type": "file", "dir": "data", key: "5s" } }, "dead_letter": "discard" });
    assert!(takes("gateway", sink("max_wait")) && !takes("gateway", sink("max_wiat")));
    let rule = |operator: &str| json!({ "roles": { "r": [{ "allow": ["emit"], "match": "gts.*", "where": { "a": { operator: 1 }, "b": 2 } }] } });
    assert!(takes("policy", rule("lte")) && !takes("policy", rule("less")));
}
