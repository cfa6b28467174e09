//! Folders of schemas and instances.

use serde_json::json;

use super::*;
use crate::harness::shared;

#[test]
fn every_form_of_schema_file_is_read() {
    let project = project("");
    let utf16 = |text: String| {
        [0xFEFF]
            .into_iter()
            .chain(text.encode_utf16())
            .flat_map(u16::to_le_bytes)
            .collect()
    };
    let files: [(&str, Vec<u8>); 15] = [
        ("bare.json", br#"{"$id": "gts.x.shop._.bare.v1~", "type": "object"}"#.into()),
        ("deep/er/uri.JSON", capped("uri.v1", 1).to_string().into()),
        ("comments.jsonc", b"// why\n{\"$id\": \"gts.x.shop._.comments.v1~\", /* how */ \"type\": \"object\",}".into()),
        ("two.yaml", b"$id: gts.x.shop._.first.v1~\n---\n$id: gts.x.shop._.second.v1~\n".into()),
        ("list.json", json!([capped("listed.v1", 1), { "id": "gts.x.shop._.listed.v1~x.shop._.one.v1" }, 7]).to_string().into()),
        ("marked.json", format!("\u{feff}{:#}", capped("marked.v1", 1)).replace('\n', "\r\n").into()),
        ("wide.json", utf16(capped("wide.v1", 1).to_string())),
        ("gts.x.shop._.avro.v1~.avsc", br#"{"type": "record", "name": "A", "fields": []}"#.into()),
        ("gts.x.shop._.proto.v1~.proto", b"syntax = \"proto3\";\nmessage P { int32 n = 1; }".into()),
        (
            "gts.x.shop._.structure.v1~.struct.json",
            br#"{"$schema": "https://json-structure.org/meta/core/v0/#", "$id": "https://example.com/s", "name": "S",
                 "type": "object", "properties": {"n": {"type": "int32"}}}"#
                .into(),
        ),
        ("same-again.yml", capped("uri.v1", 1).to_string().into()),
        ("sample-event.json", event(&id("uri.v1"), 99).into()),
        ("empty.json", Vec::new()),
        ("README.md", b"{ not a schema".into()),
        ("..2026_01/hidden.json", capped("uri.v1", 2).to_string().into()),
    ];
    for (name, content) in files {
        project.write(&format!("schemas/{name}"), content);
    }
    let names = [
        "avro",
        "bare",
        "comments",
        "first",
        "listed",
        "marked",
        "proto",
        "second",
        "structure",
        "uri",
        "wide",
    ];
    let mut expected: Vec<_> = names.map(|name| id(&format!("{name}.v1"))).into();
    expected.insert(5, "gts.x.shop._.listed.v1~x.shop._.one.v1".to_owned());
    assert_eq!(listed(&project), expected);
}

#[test]
fn all_faults_are_reported_at_once_with_file_and_line() {
    let project = project("");
    let cases = [
        (
            "syntax.json",
            "{\n\"$id\": \"gts.x.shop._.a.v1~\"\n\"type\": 1}".to_owned(),
            "syntax.json:",
        ),
        (
            "id.yaml",
            "type: object\n$id: gts.x.Shop._.b.v1~\n".to_owned(),
            "id.yaml:2:",
        ),
        (
            "dangling.yaml",
            "$id: gts.x.shop._.c.v1~\nproperties:\n  a:\n    $ref: gts.x.shop._.gone.v1~\n"
                .to_owned(),
            "dangling.yaml:4:",
        ),
        (
            "endless.yaml",
            "$id: gts.x.shop._.d.v1~\n$ref: '#'\n".to_owned(),
            "endless.yaml:",
        ),
        (
            "keyword.yaml",
            "$id: gts.x.shop._.e.v1~\n\ntype: text\n".to_owned(),
            "keyword.yaml:3:",
        ),
        (
            "orphan.yaml",
            "$id: gts.x.shop._.lost.v1~x.shop._.f.v1~\n".to_owned(),
            "orphan.yaml:1:",
        ),
        (
            "one.json",
            capped("twice.v1", 1).to_string(),
            "one.json:1:1, with different content",
        ),
        (
            "other.json",
            capped("twice.v1", 2).to_string(),
            "other.json:1:",
        ),
        (
            "unfit.yaml",
            "id: gts.x.shop._.twice.v1~x.shop._.g.v1\namount: 5\n".to_owned(),
            "unfit.yaml:2:",
        ),
        (
            "gts.x.shop._.h.v1.avsc",
            "\"int\"".to_owned(),
            "does not end in `~`",
        ),
        (
            "gts.x.shop._.i.v1~.proto",
            "syntax = \"proto3\";\n\nmessage {".to_owned(),
            ".proto:3:",
        ),
        ("deep.json", "[".repeat(100_000), "deep.json:1:"),
        (
            "large.json",
            json!({ "$id": id("j.v1"), "title": "x".repeat(4 << 20) }).to_string(),
            "the limit is 4 MiB",
        ),
    ];
    for (name, content, _) in &cases {
        project.write(&format!("schemas/{name}"), content);
    }
    let report = check(&project, 1);
    assert_contains(&report, &cases.each_ref().map(|(_, _, part)| *part));
    assert_contains(
        &report,
        &[
            "gts.x.shop._.gone.v1~",
            "gts.x.shop._.lost.v1~ is not registered",
        ],
    );
}

#[test]
fn a_schema_that_is_skipped_by_mistake_gets_a_warning() {
    let project = project("");
    project.write("schemas/order.avsc", "\"int\"");
    project.write(
        "schemas/gts.x.shop._.a.v1~.schema.json",
        r#"{"$schema": "http://json-schema.org/draft-07/schema#"}"#,
    );
    assert_contains(
        &check(&project, 0),
        &["order.avsc: warning", "no GTS identifier in `$id`"],
    );
}

#[test]
fn a_missing_folder_is_a_fault_of_the_line_that_names_it() {
    let project = project("");
    std::fs::remove_dir_all(project.path("schemas")).unwrap();
    assert_contains(
        &check(&project, 1),
        &["gateway.yaml:3:", "cannot open the schema folder"],
    );
}

#[test]
fn the_specifications_folders_load_unmodified() {
    let forward = r#"overrides: [{ match: "gts.x.core.db.*", compatibility: forward }]"#;
    let cases = [
        ("spec-examples/0.1-platform", "", 2),
        ("spec-examples/0.4-platform", "", 3),
        ("spec-examples/0.4-versions", forward, 7),
        ("gts-examples/0.4", "", 10),
        ("gts-examples/0.11", "", 13),
    ];
    for (folder, settings, entities) in cases {
        let Some(path) = shared(&format!("data/{folder}")) else {
            return;
        };
        let project = project(settings);
        project.write(
            "gateway.yaml",
            project
                .read("gateway.yaml")
                .replace("[schemas]", &json!([path]).to_string()),
        );
        check(&project, 0);
        assert_eq!(listed(&project).len(), entities, "{folder}");
    }
}
