//! Mistakes that used to look fine, and answers that told one vendor of another.

use serde_json::json;

use super::platform::*;
use crate::harness::{client, send};

#[test]
fn check_names_a_file_or_key_that_would_do_nothing() {
    let misspelt = format!(
        "principal: abc, default_type: '{}'",
        ORDER_0.replace("order", "ordr")
    );
    let draft =
        json!({ "$schema": "http://json-schema.org/draft-04/schema#", "id": "gts.a.b.c.d.v1~" });
    let spaced = json!({ "$id": "gts.a.b.c.d.v1~", "pattern": "^[A-Z]{ 3 }$" });
    for (file, text, expected) in [
        (
            "gateway.yaml",
            config(ROUTE_ALL, "").replace("principal: abc", &misspelt),
            "is not registered",
        ),
        (
            "gateway.yaml",
            config(ROUTE_ALL, "").replace("topic: dead", "topic: 'dl.{principal}'"),
            "takes no `{",
        ),
        ("policies/more.yaml", String::new(), "more.yaml: warning"),
        (
            "policies/more.yaml",
            "roles:\n  a:\n    - id:\u{a0}a\n      allow: [emit]\n".to_owned(),
            "more.yaml:3:10: error: not valid YAML: a no-break space",
        ),
        (
            "policies/more.yaml",
            "roles: {a: [{deny: [emit], match: 'gts.*', where: {a: \u{201c}b\u{201d}}}]}"
                .to_owned(),
            "U+201C",
        ),
        ("schemas/more.json", String::new(), "more.json: warning"),
        (
            "schemas/more.json",
            draft.to_string(),
            "its identifier is in `id`",
        ),
        (
            "schemas/more.json",
            spaced.to_string(),
            "a space in a count",
        ),
        (
            "schemas/gts.a.b.c.d.v1~.avsc",
            "{\n\"a\": 1\n\"b\": 2}".to_owned(),
            ".avsc:2:",
        ),
        ("registry.db", String::new(), "has no bytes"),
    ] {
        let output = platform(EMIT_ALL, ROUTE_ALL)
            .write(file, text)
            .run(&["check"]);
        let said = output.stdout + &output.stderr;
        assert!(said.contains(expected), "{expected}: {said}");
    }
}

#[test]
fn a_name_cannot_forge_a_line() {
    let project = platform(EMIT_ALL, ROUTE_ALL);
    let schema = json!({ "$id": "gts.a.b.c.d.v1~", "properties": { "a\nforged\u{1b}[2J": { "type": "strin" } } });
    let broken = project
        .write("schemas/more.json", schema.to_string())
        .run(&["check"]);
    let required = json!({ "required": ["a\nforged\u{1b}[2J"] });
    project
        .write("schemas/more.json", "{}")
        .write("new.json", required.to_string());
    let compared = project.run(&["schema", "compat", "schemas/more.json", "new.json"]);
    for said in [broken, compared].map(|it| it.stdout + &it.stderr) {
        assert!(
            said.contains("forged") && !said.contains("\nforged") && !said.contains('\u{1b}'),
            "{said}"
        );
    }
}

#[test]
fn a_document_whose_lines_end_in_cr_is_one_event() {
    let text = format!("{:#}", json!({ "type": PARCEL, "a": [1] })).replace('\n', "\r");
    let output = platform(EMIT_ALL, ROUTE_ALL).run_with_input(&["process", "--as", "abc"], text);
    assert_eq!(output.expect_code(0).json_lines().len(), 1);
}

#[test]
fn policy_diff_lists_a_changed_token() {
    let project = platform(EMIT_ALL, ROUTE_ALL);
    for (file, digit) in [("old.yaml", "a"), ("new.yaml", "b")] {
        project.write(
            file,
            format!(
                "principals: {{abc: {{tokens: ['sha256:{}']}}}}",
                digit.repeat(64)
            ),
        );
    }
    let said = project
        .run(&["policy", "diff", "old.yaml", "new.yaml"])
        .expect_code(1)
        .stdout;
    assert!(
        said.contains("abc loses the token sha256:aaaa")
            && said.contains("abc gains the token sha256:bbbb"),
        "{said}"
    );
}

#[test]
fn a_rivals_type_is_denied_before_its_body_is_decoded() {
    let (project, rival) = (
        platform("{allow: [emit], match: 'gts.abc.*'}", ROUTE_ALL),
        "gts.xyz.hr._.pay.v1~",
    );
    let schema = json!({ "type": "record", "name": "Pay", "fields": [{ "name": "salary_cents", "type": "double" }] });
    project.write(&format!("schemas/{rival}.avsc"), schema.to_string());
    for type_id in [rival, PARCEL, "gts.xyz.hr._.unregistered.v1~"] {
        let verdict = verdict(&project, &[&format!("gts-type={type_id}")], "{");
        assert_eq!(verdict["reason"], "denied");
        assert!(!verdict.to_string().contains("salary"));
    }
}

#[test]
fn a_vendor_reads_a_base_without_its_rivals_types() {
    for rule in [
        format!("{{allow: [write], match: '{BASE}abc.*'}}"),
        format!("{{allow: [read], match: '{BASE}', exact: true}}"),
    ] {
        let project = platform(&rule, ROUTE_ALL);
        for (id, code) in [(BASE, 0), (PARCEL, 1)] {
            project
                .run(&["policy", "explain", "--as", "abc", "--action", "read", id])
                .expect_code(code);
        }
    }
}

#[test]
fn metrics_can_have_a_listener_of_their_own_and_a_producer_starts_at_zero() {
    let project = platform(EMIT_ALL, ROUTE_ALL);
    let config =
        config(ROUTE_ALL, "").replace("admin: {", "admin: {metrics_listen: '127.0.0.1:0', ");
    let gateway = project.write("gateway.yaml", config).start();
    gateway.get("/metrics").expect_status(404);
    let get = |path| send(client().get(gateway.url("metrics", path)));
    get("/readyz").expect_status(200);
    get("/gts/entities").expect_status(404);
    let series = r#"principal_events_total{outcome="routed",principal="abc",reason=""} 0"#;
    assert!(get("/metrics").text.contains(series));
}
