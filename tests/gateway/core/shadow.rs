//! Shadow mode, and the audit log.

use serde_json::{Value, json};

use super::platform::*;
use crate::harness::{Project, eventually};

/// The records of an audit file, once it has at least `count`.
fn audit_records(project: &Project, file: &str, count: usize) -> Vec<Value> {
    eventually("the audit records", || {
        Some(project.json_lines(file)).filter(|records| records.len() >= count)
    })
}

const LATEST: &str = "{name: new, match: 'gts.*', sink: out, cast: latest}";
const PRIVATE: &str = "{name: private, match: 'gts.*', sink: out, subscriber: reader}";
const UNKNOWN: &str = "gts.x.core.events.base.v1~abc.shop._.refund.v1~";
const BAD_AMOUNT: &str = r#""amount":"7""#;

fn shadowed(verdict: &Value) -> String {
    assert_eq!(
        verdict["shadow"], verdict["deliveries"][0]["headers"]["gts-shadow"],
        "{verdict}"
    );
    format!(
        "{} {}",
        brief(verdict),
        verdict["shadow"].as_str().unwrap_or("-")
    )
}

#[test]
fn shadow_mode_delivers_what_it_would_reject_but_keeps_subscribers_apart() {
    let rules = format!(
        "{{allow: [emit], match: '{BASE}abc.*'}}, {{deny: [emit], match: 'gts.*[stolen=true]', mode: enforce}}"
    );
    let project = platform(&rules, "");
    project.write(
        "gateway.yaml",
        config(&format!("{LATEST},{PRIVATE}"), "mode: shadow"),
    );
    for (body, expected, delivered_type) in [
        (event(ORDER_0, ""), "new>new -", json!(ORDER_1)),
        (
            event(ORDER_0, BAD_AMOUNT),
            "new>new schema_violation",
            json!(ORDER_0),
        ),
        (event(UNKNOWN, ""), "new>new unknown_type", json!(UNKNOWN)),
        (event(PARCEL, ""), "new>new denied", json!(PARCEL)),
        (event(ORDER_0, r#""stolen":true"#), "denied -", Value::Null),
        ("{".to_owned(), "malformed -", Value::Null),
        ("{}".to_owned(), "missing_id -", Value::Null),
    ] {
        let verdict = verdict(&project, &[], &body);
        assert_eq!(
            (
                shadowed(&verdict).as_str(),
                &verdict["deliveries"][0]["event"]["type"]
            ),
            (expected, &delivered_type)
        );
    }
}

#[test]
fn a_rule_in_shadow_lets_through_only_what_it_alone_would_stop() {
    let trial = "{id: trial, deny: [emit], match: 'gts.*[new=true]', mode: shadow}";
    let project = platform(
        &format!(
            "{trial}, {{allow: [emit], match: '{ORDER_0}'}}, {{allow: [emit], match: '{ORDER_1}', mode: shadow}}"
        ),
        LATEST,
    );
    for (type_id, more, expected) in [
        (ORDER_0, r#""new":true"#, "new>new denied"),
        (ORDER_0, r#""new":true,"amount":"7""#, "schema_violation -"),
        (PARCEL, r#""new":true"#, "denied -"),
        (ORDER_1, BAD_AMOUNT, "new>new schema_violation"),
    ] {
        assert_eq!(
            shadowed(&verdict(&project, &[], event(type_id, more))),
            expected,
            "{type_id} {more}"
        );
    }
}

#[test]
fn the_audit_log_has_every_denial_and_write_with_its_rule_and_no_body() {
    let rules = format!(
        "{{id: own, allow: [emit, write], match: '{BASE}abc.*'}}, {{id: no-test, deny: [emit], match: 'gts.*', where: {{test: true}}}}"
    );
    let project = platform(&rules, "");
    let sources = "sources: {trial: {type: http, listen: '127.0.0.1:0', principal: abc, mode: shadow}, locked: {type: http, listen: '127.0.0.1:0'}, ";
    let config = config(ROUTE_ALL, "audit: {path: log/audit.jsonl}").replace("sources: {", sources);
    project.write(
        "gateway.yaml",
        config.replace("admin: {", "admin: {principal: abc, "),
    );
    let gateway = project.start();
    let instance = format!("{ORDER_0}abc.shop._.first.v1");
    gateway
        .post("web", &[], event(ORDER_0, ""))
        .expect_status(202);
    gateway
        .post("web", &[], event(&instance, r#""test":true,"card":"4111""#))
        .expect_status(403);
    gateway
        .post("trial", &[], event(PARCEL, ""))
        .expect_status(202);
    gateway
        .post(
            "locked",
            &[("authorization", "Bearer hunter2")],
            event(PARCEL, ""),
        )
        .expect_status(401);
    let register = crate::harness::client().post(gateway.url("admin", "/gts/entities"));
    crate::harness::send(
        register.json(&json!({ "$id": format!("gts://{UNKNOWN}"), "type": "object" })),
    )
    .expect_status(200);

    let records = audit_records(&project, "log/audit.jsonl", 4);
    let summarize = |it: &Value| {
        json!([
            it["principal"],
            it["source"],
            it["id"],
            it["action"],
            it["decision"],
            it["shadow"],
            it["rule"]["id"]
        ])
    };
    let expected = [
        json!(["abc", "web", instance, "emit", "deny", null, "no-test"]),
        json!(["abc", "trial", PARCEL, "emit", "deny", "denied", null]),
        json!([null, "locked", null, "emit", "deny", null, null]),
        json!(["abc", "admin", UNKNOWN, "write", "allow", null, "own"]),
    ];
    assert_eq!(records.iter().map(summarize).collect::<Vec<_>>(), expected);
    assert_eq!(
        (
            &records[0]["rule"]["pattern"],
            &records[0]["rule"]["predicates"]
        ),
        (&json!("gts.*"), &json!(["test eq true"]))
    );
    assert!(
        records
            .iter()
            .all(|it| it["policy_hash"].as_str().unwrap().len() == 71 && it["time"].is_string())
    );
    assert!(
        !["4111", "hunter2"]
            .iter()
            .any(|secret| project.read("log/audit.jsonl").contains(secret))
    );
    assert_eq!(
        gateway.metrics().sum(
            "shadowed_total",
            &[("source", "trial"), ("reason", "denied")]
        ),
        1.0
    );
}

#[test]
fn a_denial_on_one_route_is_audited_with_its_rule() {
    let rules = format!("{EMIT_ALL}, {{id: no-web, deny: [emit], match: 'gts.*[channel=web]'}}");
    let project = platform(&rules, "");
    let routes = format!("{ROUTE_ALL},{LATEST}");
    project.write(
        "gateway.yaml",
        config(&routes, "audit: {path: audit.jsonl}"),
    );
    let gateway = project.start();
    gateway
        .post("web", &[], event(ORDER_0, ""))
        .expect_status(202);
    let records = audit_records(&project, "audit.jsonl", 1);
    let summarize = |it: &Value| json!([it["decision"], it["route"], it["rule"]["id"]]);
    assert_eq!(
        records.iter().map(summarize).collect::<Vec<_>>(),
        [json!(["deny", "new", "no-web"])]
    );
}

#[test]
fn allows_are_audited_by_their_sample() {
    let project = platform(EMIT_ALL, "");
    project.write(
        "gateway.yaml",
        config(ROUTE_ALL, "audit: {path: audit.jsonl, sample: 0.5}"),
    );
    let batch = format!("[{}]", vec![event(PARCEL, ""); 400].join(","));
    let mut gateway = project.start();
    gateway.post("web", &[], batch).expect_status(202);
    gateway.terminate().expect_code(0);
    let recorded = project
        .json_lines("audit.jsonl")
        .iter()
        .filter(|it| it["decision"] == "allow")
        .count();
    assert!((100..300).contains(&recorded), "{recorded} of 400");
}

#[test]
fn shadow_mode_changes_nothing_that_is_delivered() {
    let trial = "{deny: [emit], match: 'gts.*[new=true]', mode: shadow}";
    let project = platform(&format!("{EMIT_ALL}, {trial}"), LATEST);
    let denied = verdict(&project, &[], event(ORDER_0, r#""new":true"#));
    assert_eq!(shadowed(&denied), "new>new denied");
    assert_eq!(denied["deliveries"][0]["event"]["channel"], "web");

    let old = format!("{{name: old, match: '{BASE}*', sink: out, cast: v1.7}}");
    project
        .write(
            "policies/all.yaml",
            policies(EMIT_ALL, "{allow: [subscribe], match: 'gts.*'}"),
        )
        .write(
            "gateway.yaml",
            config(&format!("{LATEST},{PRIVATE},{old}"), "mode: shadow"),
        );
    let typed = format!("gts-type={ORDER_0}");
    for (headers, body, expected) in [
        (&[][..], "{", "new>new malformed"),
        (&[], "{}", "new>new missing_id"),
        (&[], r#"{"type":"gts.a"}"#, "new>new invalid_id"),
        (&[typed.as_str()], "{", "new>new old>old malformed"),
        (
            &[typed.as_str()],
            "{}",
            "new>new private>private old>old cast_failed",
        ),
    ] {
        let verdict = verdict(&project, headers, body);
        assert_eq!(shadowed(&verdict), expected);
        assert!(verdict["detail"].is_string());
        assert_eq!(
            verdict["deliveries"][0]["headers"]["gts-type"].is_null(),
            headers.is_empty()
        );
    }
}

#[test]
fn a_rate_in_shadow_is_counted_and_passed() {
    let project = platform(
        "{allow: [emit], match: 'gts.*', rate: 1/h, mode: shadow}",
        ROUTE_ALL,
    );
    let gateway = project.start();
    for _ in 0..3 {
        gateway
            .post("web", &[], event(PARCEL, ""))
            .expect_status(202);
    }
    assert_eq!(
        gateway
            .metrics()
            .sum("shadowed_total", &[("reason", "rate_limited")]),
        2.0
    );
}

#[test]
fn process_judges_as_a_source_would() {
    let project = platform(EMIT_ALL, "");
    let source = format!("principal: abc, mode: shadow, default_type: '{ORDER_0}'");
    project.write(
        "gateway.yaml",
        config(ROUTE_ALL, "").replace("principal: abc", &source),
    );
    let run = |args: &[&str]| project.run_with_input(args, format!("{{{BAD_AMOUNT}}}"));
    let as_source = run(&["process", "--source", "web"]).expect_code(0).json();
    assert_eq!(shadowed(&as_source), "all>all schema_violation");
    assert_eq!(
        run(&["process", "--as", "abc"]).json()["reason"],
        "missing_id"
    );
    assert!(
        run(&["process", "--source", "wep"])
            .expect_code(2)
            .stderr
            .contains("`web`")
    );
}
