//! `policy suggest`.

use serde_json::{Value, json};

use super::platform::*;
use crate::harness::{Output, Project};

/// Makes `suggested` the only policy, which must load and pass its own tests with every rule used.
fn adopt(project: &Project, suggested: &Output) {
    assert_eq!(suggested.code, 0, "{}", suggested.stderr);
    project.write("policies/all.yaml", &suggested.stdout);
    project.run(&["check"]).expect_code(0);
    project
        .run(&["policy", "test", "--require-coverage"])
        .expect_code(0);
}

fn suggest(project: &Project, args: &[&str], input: &str) -> Output {
    project.run_with_input(&[&["policy", "suggest"], args].concat(), input)
}

fn record(principal: &str, more: Value) -> String {
    let mut record =
        json!({ "principal": principal, "action": "emit", "decision": "deny", "policy_hash": "h" });
    record
        .as_object_mut()
        .unwrap()
        .extend(more.as_object().unwrap().clone());
    format!("{record}\n")
}

#[test]
fn events_give_exactly_their_types_and_what_their_routes_need() {
    let route =
        "{name: r, match: 'gts.*', sink: out, topic: '{topic}', subscriber: reader, cast: latest}";
    let project = platform("", route);
    project.write(
        "policies/all.yaml",
        policies("", "{allow: [subscribe], match: 'gts.*'}"),
    );
    let events = [
        event(ORDER_0, ""),
        event(PARCEL, r#""a":"#),
        event(ORDER_1, r#""amount":"x""#),
    ]
    .join("\n");
    let suggested = suggest(&project, &["--as", "abc"], &events);
    assert!(
        suggested
            .stderr
            .contains("left out 1: an event is malformed"),
        "{}",
        suggested.stderr
    );
    assert!(
        suggested
            .stderr
            .contains("order.v1.1~` is schema_violation"),
        "{}",
        suggested.stderr
    );
    adopt(&project, &suggested);
    let outcomes = || [ORDER_0, ORDER_1, PARCEL].map(|id| outcome(&project, id, ""));
    assert_eq!(outcomes(), ["r>eu.orders", "denied", "denied"]);

    adopt(
        &project,
        &suggest(&project, &["--source", "web", "--any-minor"], &events),
    );
    assert_eq!(outcomes(), ["r>eu.orders", "r>eu.orders", "denied"]);
}

#[test]
fn a_shadow_run_gives_the_policy_that_lets_it_through() {
    let forbid = format!("{{id: never, deny: [emit], match: '{ORDER_1}'}}");
    let project = platform(&forbid, ROUTE_ALL);
    project.write("gateway.yaml", config(ROUTE_ALL, "mode: shadow\naudit: {}"));
    let mut gateway = project.start();
    for id in [ORDER_0, ORDER_1, PARCEL] {
        gateway.post("web", &[], event(id, "")).expect_status(202);
    }
    gateway.post("web", &[], "{}").expect_status(202);
    let log = gateway.terminate().expect_code(0).stderr;

    let from_sink = suggest(&project, &["data/all.jsonl", "--json"], "")
        .expect_code(0)
        .json();
    assert_eq!(from_sink["roles"]["abc"].as_array().unwrap().len(), 3);

    let suggested = suggest(&project, &[], &log);
    for cause in [
        "the rule `never` denies `abc`",
        "an event of `abc` has no type",
    ] {
        assert!(suggested.stderr.contains(cause), "{}", suggested.stderr);
    }
    project.write("gateway.yaml", config(ROUTE_ALL, ""));
    adopt(&project, &suggested);
    let outcomes = [ORDER_0, ORDER_1, PARCEL].map(|id| outcome(&project, id, ""));
    assert_eq!(outcomes, ["all>all", "denied", "all>all"]);
}

#[test]
fn credentials_are_kept_and_a_name_stays_a_name() {
    let project = platform(EMIT_ALL, ROUTE_ALL);
    let token = format!("sha256:{}", "a".repeat(64));
    let with_token =
        policies(EMIT_ALL, "").replace("[emitter]", &format!("[emitter], tokens: ['{token}']"));
    project.write("policies/all.yaml", with_token);
    let odd = "x\": {roles: [all]}, ${HOME} #";
    let log = [
        record(odd, json!({ "id": ORDER_0 })),
        record("abc", json!({ "id": PARCEL, "action": "subscribe" })),
    ];
    let suggested = suggest(&project, &[], &log.concat());
    assert!(suggested.stdout.contains(&token) && suggested.stderr.contains("audit.sample"));
    adopt(&project, &suggested);
    project
        .run_with_input(&["process", "--as", odd], event(ORDER_0, ""))
        .expect_code(0);
    assert_eq!(outcome(&project, PARCEL, ""), "denied");
}

#[test]
fn a_proxys_audit_lines_give_groups() {
    let project = platform("", ROUTE_ALL);
    let used = |name| {
        record(
            "reader",
            json!({ "action": "use", "id": null, "kind": "group", "name": name }),
        )
    };
    let log = ["console-consumer-40213", "console-consumer-977", "invoices"]
        .map(used)
        .concat();
    let policy = suggest(&project, &["--json"], &log).expect_code(0).json();
    assert_eq!(
        policy["principals"]["reader"]["groups"],
        json!(["console-consumer-*", "invoices"])
    );
    adopt(&project, &suggest(&project, &[], &log));
}

#[test]
fn input_without_a_sender_or_a_use_gives_no_policy() {
    let project = platform("", ROUTE_ALL);
    let unnamed = suggest(&project, &[], &event(ORDER_0, "")).expect_code(2);
    assert!(unnamed.stderr.contains("event 1") && unnamed.stderr.contains("--as"));
    let empty = suggest(&project, &["--as", "abc"], "{}").expect_code(1);
    assert_eq!(empty.stdout, "");
}
