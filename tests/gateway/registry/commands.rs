//! `schema compat|cast|list|show|graph`.

use serde_json::json;

use super::*;

#[test]
fn compat_on_two_files_needs_no_configuration() {
    let project = Project::new();
    let avro =
        |kind| json!({ "type": "record", "name": "A", "fields": [{ "name": "n", "type": kind }] });
    let derived = |name: &str, maximum| {
        let mut document = capped(&format!("base.v1~abc.app._.{name}"), maximum);
        document["allOf"] = json!([{ "$ref": id("base.v1") }]);
        document
    };
    project.write("types/base.json", capped("base.v1", 99).to_string());
    let cases = [
        ("json", capped("order.v1.0", 5), capped("order.v1.1", 10)),
        ("json", capped("order.v1.0", 5), capped("order.v1.0", 10)),
        (
            "yaml",
            json!({ "type": "integer" }),
            json!({ "type": "number" }),
        ),
        ("json", derived("order.v1.0", 5), derived("order.v1.1", 10)),
        ("avsc", avro("int"), avro("long")),
    ];
    for (extension, narrow, wide) in cases {
        let (old, new) = (format!("old.{extension}"), format!("types/new.{extension}"));
        project
            .write(&old, narrow.to_string())
            .write(&new, wide.to_string());
        let report = project
            .run(&["schema", "compat", &old, &new, "--json"])
            .expect_code(0)
            .json();
        assert_eq!(
            [&report["backward"], &report["forward"], &report["full"]],
            [true, false, false],
            "{wide}"
        );
        assert!(report["changes"][0]["path"].is_string());
        project
            .run(&["schema", "compat", &old, &new, "--mode", "full"])
            .expect_code(1);
        assert_contains(
            &project
                .run(&["schema", "compat", &new, &old])
                .expect_code(1)
                .stdout,
            &["breaks backward", "incompatible"],
        );
    }
}

#[test]
fn compat_takes_registered_ids_and_their_configured_mode() {
    let project = project("compatibility: forward");
    write_schemas(
        &project,
        &[capped("order.v1.0", 10), capped("order.v1.1", 20)],
    );
    project.write("next.json", capped("order.v1.2", 5).to_string());
    let report = project
        .run(&[
            "schema",
            "compat",
            &id("order.v1.0"),
            &id("order.v1.1"),
            "--json",
        ])
        .expect_code(1)
        .json();
    assert!(
        (11..=20).contains(&report["counterexample"]["amount"].as_u64().unwrap()),
        "{report}"
    );
    project
        .run(&["schema", "compat", &id("order.v1.0"), "next.json"])
        .expect_code(0);
}

#[test]
fn compat_never_passes_what_it_cannot_compare() {
    let project = project("");
    write_schemas(&project, &[capped("order.v1.0", 10)]);
    project.write(
        "dangling.json",
        json!({ "$ref": id("gone.v1") }).to_string(),
    );
    project
        .write("two.json", "[{}, {}]")
        .write("other.avsc", "\"int\"")
        .write("typo.json", r#"{"type": "text"}"#);
    let cases = [
        ("absent.json", "absent.json"),
        ("dangling.json", "gts.x.shop._.gone.v1~"),
        ("two.json", "found 2 documents"),
        ("other.avsc", "not decided"),
        ("typo.json", "typo.json:1:"),
        (
            "gts.x.shop._.ordre.v1.0~",
            "did you mean `gts.x.shop._.order.v1.0~`",
        ),
    ];
    for (new, cause) in cases {
        assert_contains(
            &project
                .run(&["schema", "compat", "schemas/0.json", new])
                .expect_code(2)
                .stderr,
            &[cause],
        );
    }
}

#[test]
fn cast_gives_each_event_in_the_target_minor() {
    let project = project("");
    let newer =
        json!({ "amount": { "type": "integer" }, "unit": { "type": "string", "default": "EUR" } });
    write_schemas(
        &project,
        &[capped("order.v1.0", 10), schema(&id("order.v1.1"), newer)],
    );
    let (old, new) = (id("order.v1.0"), id("order.v1.1"));
    let upcast = json!({ "type": new, "amount": 1, "unit": "EUR" });
    for (target, input) in [
        ("latest", event(&old, 1)),
        ("v1.1", format!("[{}]", event(&old, 1))),
        (&new, format!("{upcast:#}")),
    ] {
        assert_eq!(
            project
                .run_with_input(&["schema", "cast", "--to", target], input)
                .expect_code(0)
                .json(),
            upcast
        );
    }

    let events = [
        event(&new, 11),
        upcast.to_string(),
        event(&old, 11),
        "{}".to_owned(),
    ]
    .join("\n");
    let output = project
        .run_with_input(&["schema", "cast", "-", "--to", "v1.0"], events)
        .expect_code(1);
    assert_eq!(output.json_lines(), [json!({ "type": old, "amount": 1 })]);
    assert_contains(
        &output.stderr,
        &[
            "event 1: it cannot be cast",
            "event 3: it does not fit",
            "event 4: it names no type",
        ],
    );
    project
        .run_with_input(&["schema", "cast", "--to", "v2.0"], event(&old, 1))
        .expect_code(1);
}

#[test]
fn cast_takes_the_bytes_of_another_format() {
    let project = Project::new();
    project.write(
        "types/gts.x.shop._.click.v1.0~.proto",
        "syntax = \"proto3\"; message C { int32 a = 1; }",
    );
    project.write(
        "types/gts.x.shop._.click.v1.1~.proto",
        "syntax = \"proto3\"; message C { int32 a = 1; int32 b = 2; }",
    );
    let args = [
        "schema",
        "cast",
        "--dir",
        "types",
        "--from",
        &id("click.v1.1"),
        "--to",
        "v1.0",
    ];
    assert_eq!(
        project
            .run_with_input(&args, [8, 1, 16, 2])
            .expect_code(0)
            .stdout
            .as_bytes(),
        [8, 1]
    );
}

#[test]
fn list_matches_whole_tokens_and_show_resolves_the_newest_minor() {
    let project = project("");
    write_schemas(
        &project,
        &["order.v0.9", "order.v0.10", "order.v1.0"].map(|name| capped(name, 10)),
    );
    let list = project
        .run(&["schema", "list", "gts.x.shop._.order.v0.*"])
        .expect_code(0)
        .stdout;
    assert_eq!(
        list.lines()
            .filter_map(|line| line.split(' ').next())
            .collect::<Vec<_>>(),
        [id("order.v0.10"), id("order.v0.9")]
    );

    assert_eq!(
        project
            .run(&["schema", "show", &id("order.v0")])
            .expect_code(0)
            .json(),
        capped("order.v0.10", 10)
    );
    let shown = project
        .run(&["schema", "show", &id("order.v0.9"), "--json"])
        .expect_code(0)
        .json();
    assert_eq!(
        shown["minors"],
        json!([id("order.v0.9"), id("order.v0.10")])
    );
    assert_contains(
        &project
            .run(&["schema", "show", &id("order.v2")])
            .expect_code(1)
            .stderr,
        &["not registered"],
    );
}

#[test]
fn graph_shows_inheritance_and_broken_references() {
    let project = project("");
    let referring = |name, target| schema(&id(name), json!({ "other": { "$ref": id(target) } }));
    let documents = [
        capped("a.v1", 10),
        referring("a.v1~x.shop._.b.v1", "gone.v1"),
        referring("a.v1~x.shop._.c.v1", "d.v1"),
        capped("d.v1.2", 10),
    ];
    write_schemas(&project, &documents);
    let expected = "\
gts.x.shop._.a.v1~
├── gts.x.shop._.a.v1~x.shop._.b.v1~  (faulty)
│       $ref → gts.x.shop._.gone.v1~  (BROKEN: not registered)
└── gts.x.shop._.a.v1~x.shop._.c.v1~
        $ref → gts.x.shop._.d.v1.2~
gts.x.shop._.d.v1.2~
";
    assert_eq!(
        project.run(&["schema", "graph"]).expect_code(1).stdout,
        expected
    );
    let mermaid = project
        .run(&["schema", "graph", "--format", "mermaid"])
        .expect_code(1)
        .stdout;
    assert_contains(
        &mermaid,
        &[
            "flowchart RL",
            r#"n1 -->|"base"| n0"#,
            r#"n1 -.->|"$ref, broken"| n4"#,
        ],
    );
    let valid = project
        .run(&["schema", "graph", &id("a.v1~x.shop._.c.v1"), "--json"])
        .expect_code(0)
        .json();
    assert_eq!(valid["nodes"].as_object().unwrap().len(), 3);
}
