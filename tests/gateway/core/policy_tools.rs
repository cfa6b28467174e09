//! `policy explain`, `test`, `lint` and `diff`.

use serde_json::{Value, json};

use super::platform::*;

fn fields(list: &Value, keys: &[&str]) -> Vec<String> {
    let text = |value: &Value| {
        value
            .as_str()
            .map_or_else(|| value.to_string(), str::to_owned)
    };
    list.as_array()
        .unwrap()
        .iter()
        .map(|it| {
            keys.iter()
                .map(|key| text(&it[key]))
                .collect::<Vec<_>>()
                .join(" ")
        })
        .collect()
}

#[test]
fn explain_says_why_each_rule_decided_lost_or_did_not_match() {
    let rules = [
        EMIT_ALL.to_owned(),
        format!("{{id: large, deny: [emit], match: '{ORDER}', where: {{amount: {{gt: 100}}}}}}"),
        "{id: test, deny: [emit], match: 'gts.*[test=true]'}".to_owned(),
        format!("{{id: parcels, allow: [emit], match: '{PARCEL}'}}"),
    ];
    let project = platform(&rules.join(","), ROUTE_ALL);
    let explained = project
        .run_with_input(
            &["policy", "explain", "--as", "abc", "--event", "-", "--json"],
            event(ORDER, r#""amount":101"#),
        )
        .expect_code(1)
        .json();
    assert_eq!(
        fields(&json!([explained["rule"]]), &["id", "file", "line"]),
        ["large policies/all.yaml 5"]
    );
    let whys = [
        "test `test=\"true\"` does not hold",
        "all it matches, but `large` is a deny, which overrides",
        "parcels its pattern does not match",
    ];
    assert_eq!(fields(&explained["candidates"], &["id", "why"]), whys);
    let by_id = project
        .run(&["policy", "explain", "--as", "abc", PARCEL])
        .expect_code(1)
        .stdout;
    assert!(
        by_id.contains("cannot be evaluated, which makes a deny match"),
        "{by_id}"
    );
    project
        .run_with_input(
            &["policy", "explain", "--as", "abc", PARCEL, "--event", "-"],
            "{}",
        )
        .expect_code(0);
}

#[test]
fn test_reports_each_wrong_expectation_and_each_rule_that_none_reaches() {
    let project = platform(
        &format!("{EMIT_ALL}, {{id: no-parcels, deny: [emit], match: '{PARCEL}'}}"),
        ROUTE_ALL,
    );
    project.run(&["policy", "test"]).expect_code(2);
    let right = format!(
        "tests:\n- {{principal: abc, event: {{type: '{ORDER}'}}, expect: allow, rule: all}}\n"
    );
    project.write("policies/tests.yaml", &right);
    project.run(&["policy", "test"]).expect_code(0);
    project
        .run(&["policy", "test", "--require-coverage"])
        .expect_code(1);
    let wrong = [
        ("abc", PARCEL, "allow"),
        ("abc", ORDER, "allow, rule: other"),
        ("typo", ORDER, "deny"),
    ];
    let wrong: String = wrong
        .map(|(who, id, expect)| format!("- {{principal: {who}, id: '{id}', expect: {expect}}}\n"))
        .concat();
    let report = project
        .write("more.yaml", right + &wrong)
        .run(&["policy", "test", "more.yaml", "--json"])
        .expect_code(1)
        .json();
    assert_eq!(
        (
            fields(&report["failures"], &["line"]).concat().as_str(),
            fields(&report["uncovered"], &["rule"])
        ),
        ("345", vec!["no-parcels".to_owned()])
    );
}

#[test]
fn lint_reports_each_kind_of_finding() {
    let project = platform(
        "",
        &format!("{{name: private, match: '{PARCEL}', sink: out, subscriber: reader}}"),
    );
    project.write(
        "policies/all.yaml",
        format!(
            "principals: {{abc: {{roles: [emitter]}}, reader: {{roles: [reader]}}}}
roles:
  emitter:
    - {{id: closed, deny: [emit], match: '{BASE}abc.*'}}
    - {{id: dead, allow: [emit], match: '{ORDER}'}}
    - {{id: slip, deny: [emit], match: '{BASE}abd.*'}}
  reader:
    - {{id: wide, allow: [read], match: '{BASE}*'}}
    - {{id: meant, allow: [read], match: 'gts.*', cross_vendor: true}}
    - {{id: own, allow: [subscribe], match: '{ORDER}', where: {{a: '${{principal.region}}'}}}}
  spare: []
"
        ),
    );
    let findings = project
        .run(&["policy", "lint", "--json"])
        .expect_code(1)
        .json();
    let expected = [
        "blind_subscriber 7",
        "never_decides 5",
        "matches_nothing 6",
        "cross_vendor 8",
        "missing_attribute 10",
        "unused_role 11",
    ];
    assert_eq!(fields(&findings["findings"], &["kind", "line"]), expected);
}

#[test]
fn diff_shows_who_gains_and_loses_and_which_events_change() {
    let project = platform(
        &format!("{{id: own, allow: [emit], match: '{ORDER}'}}"),
        ROUTE_ALL,
    );
    let (small, large) = (
        event(ORDER_1, r#""amount":1"#),
        event(ORDER_1, r#""amount":500"#),
    );
    project
        .start()
        .post("web", &[], format!("[{small},{large}]"))
        .expect_status(202);
    let new = format!(
        "{{id: own, allow: [emit], match: '{ORDER_0}'}}, {{allow: [emit], match: '{ORDER_1}', where: {{amount: {{lt: 100}}}}}}"
    );
    project.write(
        "new.yaml",
        policies(&new, &format!("{{allow: [subscribe], match: '{PARCEL}'}}")),
    );
    project.write("plain.jsonl", format!("{small}\n{large}"));
    project
        .run(&["policy", "diff", "policies", "gateway.yaml"])
        .expect_code(0);
    for events in ["data/all.jsonl", "plain.jsonl"] {
        let report = project
            .run(&[
                "policy", "diff", "policies", "new.yaml", "--events", events, "--json",
            ])
            .expect_code(1)
            .json();
        let changes = [
            format!("abc loses emit {ORDER_1}"),
            format!("reader gains subscribe {PARCEL}"),
        ];
        assert_eq!(
            fields(&report["changes"], &["principal", "change", "action", "id"]),
            changes
        );
        assert_eq!(
            fields(
                &report["events"],
                &["event", "principal", "before", "after"]
            ),
            ["2 abc routed to all denied"]
        );
    }
}
