//! What the commands and the console say of readers' views.

use std::io::{BufRead, BufReader};

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::harness::{Gateway, Project, Reply, client, send};

const OLD: &str = "gts.x.shop._.order.v1.0~";
const NEW: &str = "gts.x.shop._.order.v1.1~";
const EMAIL: &str = "ada@example.com";
const CARD: &str = "4000123412349876";

const CONFIG: &str = r#"
admin: { listen: "127.0.0.1:0" }
registry: { dirs: [schemas] }
policies: [policies]
masking: { key: "0123456789abcdef0123456789abcdef" }
sources: { web: { type: http, listen: "127.0.0.1:0", principal: shop } }
sinks: { out: { type: file, dir: data } }
dead_letter: { sink: out, topic: dead }
routes:
  - { name: archive, match: "gts.*", sink: out, topic: "archive.{@card}" }
  - { name: reports, match: "gts.*", sink: out, topic: reports, subscriber: analyst }
  - { name: invoices, match: "gts.*", sink: out, topic: invoices, subscriber: billing }
  - { name: by-note, match: "gts.*", sink: out, topic: "{@note}" }
"#;

/// Each principal's token is its name.
fn policies() -> String {
    let token = |name: &str| format!("tokens: ['sha256:{}']", hex::encode(Sha256::digest(name)));
    let [shop, analyst, operator] = ["shop", "analyst", "operator"].map(token);
    format!(
        r#"
principals:
  shop: {{ roles: [emitter], {shop} }}
  analyst: {{ roles: [reader, private], {analyst} }}
  billing: {{ roles: [reader], accepts: ["{OLD}"] }}
  support: {{ roles: [reader] }}
  operator: {{ roles: [operator], {operator} }}
roles:
  emitter: [{{ allow: [emit, read], match: "gts.x.*" }}]
  reader: [{{ id: reads, allow: [subscribe, read], match: "gts.x.*" }}]
  operator: [{{ allow: [admin], match: "gts.*" }}]
  private:
    - id: no-people
      match: "gts.x.*"
      mask: [{{ tag: pii, with: hash }}, {{ path: card, with: {{ keep_last: 4 }} }}]
"#
    )
}

fn shop() -> Project {
    let mut old = json!({ "$id": OLD, "type": "object", "required": ["email"], "properties": {
        "type": { "type": "string" },
        "email": { "type": "string", "x-tags": ["pii"] },
        "card": { "type": "string" },
        "amount": { "type": "integer" },
    } });
    let project = Project::new();
    project.write("schemas/old.json", old.to_string());
    old["$id"] = json!(NEW);
    old["properties"]["phone"] = json!({ "type": "string", "x-tags": ["pii"] });
    project.write("schemas/new.json", old.to_string());
    project
        .write("gateway.yaml", CONFIG)
        .write("policies/all.yaml", policies());
    project
}

fn order() -> Value {
    json!({ "type": NEW, "email": EMAIL, "phone": "555", "card": CARD, "amount": 5 })
}

#[track_caller]
fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "`{part}` is not in:\n{text}");
    }
}

#[test]
fn explain_shows_each_readers_view_and_the_rule_behind_it() {
    let project = shop();
    let explain = |args: &[&str]| {
        let args = [&["policy", "explain", "--event", "-"], args].concat();
        project
            .run_with_input(&args, order().to_string())
            .expect_code(0)
    };
    let masks = [
        "card: keep_last 4, by the rule no-people",
        "email: hash, by the rule no-people",
    ];
    let routes = explain(&["--as", "shop"]).stdout;
    assert_has(&routes, &masks);
    assert_has(
        &routes,
        &[
            "archive, which has no subscriber",
            &format!("as {OLD}, by `accepts`"),
        ],
    );

    let own = explain(&["--as", "analyst", "--action", "subscribe", "--json"]).json();
    assert_eq!(own["delivered"]["event"]["card"], "************9876");
    assert_eq!(own["view"]["rules"], json!(["no-people"]));
    assert!(!own.to_string().contains(EMAIL));
}

#[test]
fn a_test_can_expect_a_view() {
    let project = shop();
    let view = json!({ "type": NEW, "email": "<masked>", "phone": "<masked>", "card": "************9876", "amount": 5 });
    let masked = json!({ "email": "hash", "phone": "hash", "card": { "keep_last": 4 } });
    let run = |principal: &str, key: &str, value: Value| {
        let case =
            json!({ "principal": principal, "event": order(), "expect": "allow", key: value });
        project
            .write("case.json", json!({ "tests": [case] }).to_string())
            .run(&["policy", "test", "case.json"])
    };
    run("analyst", "view", view.clone()).expect_code(0);
    run("analyst", "masked", masked.clone()).expect_code(0);
    run("billing", "gets", json!(OLD)).expect_code(0);
    let mut partial = view.clone();
    partial.as_object_mut().unwrap().remove("amount");
    for (principal, key, value, cause) in [
        ("support", "view", view, "at `/email` of the view"),
        ("analyst", "view", partial, "expected nothing at `/amount`"),
        ("support", "masked", masked, "on `card`, but it has no mask"),
        ("support", "gets", json!(OLD), NEW),
        ("shop", "gets", json!(OLD), "expected allow"),
    ] {
        assert_has(&run(principal, key, value).expect_code(1).stdout, &[cause]);
    }
}

#[test]
fn diff_says_who_gains_or_loses_sight_of_which_field() {
    let project = shop();
    let changed = policies()
        .replace("{ tag: pii, with: hash }", "{ path: amount, with: drop }")
        .replace(&format!(r#", accepts: ["{OLD}"]"#), "")
        .replace("roles: [emitter]", "roles: [emitter, reader]");
    let diff = project
        .write("new.yaml", changed)
        .run(&["policy", "diff", "policies", "new.yaml"])
        .expect_code(1)
        .stdout;
    assert_has(
        &diff,
        &[
            "rule no-people of role private: changed",
            &format!("analyst gains sight of email in {OLD}: was hash, is clear"),
            &format!("analyst loses sight of amount in {NEW}: was clear, is drop"),
            &format!("billing gains sight of phone in {NEW}: was absent, is clear"),
            &format!("billing changes (version) in {NEW}"),
            &format!("shop gains sight of email in {OLD}: was absent, is clear"),
        ],
    );
    assert!(
        !diff.contains("card") && !diff.contains("support"),
        "{diff}"
    );
    project
        .run(&["policy", "diff", "policies", "policies"])
        .expect_code(0);
}

#[test]
fn exposure_lists_who_sees_a_tag_in_the_clear() {
    let project = shop();
    let report = project
        .run(&["policy", "exposure", "pii", "--json"])
        .expect_code(0)
        .json();
    let rows = |list: &str, key: &str| -> Vec<String> {
        let rows = report[list]
            .as_array()
            .unwrap()
            .iter()
            .filter(|it| it["type"] == NEW);
        rows.map(|it| format!("{} {}", it[key].as_str().unwrap(), it["fields"]))
            .collect()
    };
    assert_eq!(
        rows("principals", "principal"),
        [r#"billing ["email"]"#, r#"support ["email","phone"]"#]
    );
    assert_eq!(rows("routes", "route"), [r#"invoices ["email"]"#]);
    assert_eq!(
        rows("routes_without_subscriber", "route"),
        [
            r#"archive ["email","phone"]"#,
            r#"by-note ["email","phone"]"#
        ]
    );
    assert_has(
        &project.run(&["policy", "exposure"]).expect_code(0).stdout,
        &["2 principals", "invoices, to billing", "dead letters"],
    );
    assert_has(
        &project
            .run(&["policy", "exposure", "pij"])
            .expect_code(1)
            .stderr,
        &["did you mean `pii`"],
    );
}

#[test]
fn exposure_names_what_a_proxy_does_not_mask() {
    let proxy = "proxies: { log: { type: kafka, listen: '127.0.0.1:0', brokers: '127.0.0.1:1', mode: shadow, topics: [{ match: 'raw.>', governed: false }] } }";
    let project = shop();
    let report = project
        .write("gateway.yaml", format!("{CONFIG}{proxy}"))
        .run(&["policy", "exposure", "pii"]);
    assert_has(
        &report.expect_code(0).stdout,
        &["`log`, which is in shadow mode", "`raw.>` on the proxy"],
    );
}

#[test]
fn exposure_follows_a_tag_into_the_field_that_a_migration_makes_of_it() {
    let (project, next) = (shop(), "gts.x.shop._.order.v2.0~");
    let schema =
        json!({ "$id": next, "type": "object", "properties": { "contact": { "type": "string" } } });
    let migration =
        format!("migrations: [{{ from: '{NEW}', to: '{next}', set: {{ contact: event.email }} }}]");
    project
        .write("schemas/next.json", schema.to_string())
        .write("gateway.yaml", format!("{CONFIG}{migration}"))
        .write("policies/all.yaml", policies().replace(OLD, next));
    let report = project
        .run(&["policy", "exposure", "pii", "--json"])
        .expect_code(0)
        .json();
    let row = json!({ "principal": "billing", "type": NEW, "fields": ["contact"] });
    assert!(
        report["principals"].as_array().unwrap().contains(&row),
        "{report}"
    );
}

#[test]
fn lint_says_where_a_view_breaks_its_schema() {
    let project = shop();
    let misfits = |with: &str, schema: Value| {
        let schema = json!({ "$id": "gts.x.shop._.note.v1.0~", "type": "object", "required": ["a"], "properties": { "a": schema } });
        let mask = format!("{{ path: a, with: {with} }}, {{ tag: pii");
        project
            .write("schemas/note.json", schema.to_string())
            .write("policies/all.yaml", policies().replace("{ tag: pii", &mask));
        let findings = project.run(&["policy", "lint", "--json"]).json()["findings"].take();
        let misfits = findings
            .as_array()
            .unwrap()
            .iter()
            .filter(|it| it["kind"] == "view_breaks_schema");
        misfits
            .map(|it| {
                it["message"]
                    .as_str()
                    .unwrap()
                    .split('`')
                    .nth(5)
                    .unwrap()
                    .to_owned()
            })
            .collect::<String>()
    };
    for (with, schema, keyword) in [
        ("drop", json!({}), "required"),
        (
            "redact",
            json!({ "type": "string", "pattern": "^[a-z]+$" }),
            "pattern",
        ),
        (
            "redact",
            json!({ "type": "string", "pattern": "^[A-Z]+$" }),
            "",
        ),
        (
            "hash",
            json!({ "type": "string", "maxLength": 20 }),
            "maxLength",
        ),
        (
            "hash",
            json!({ "type": "string", "format": "email" }),
            "format",
        ),
        ("hash", json!({ "type": "string", "format": "uuid" }), ""),
        (
            "redact",
            json!({ "type": "integer", "minimum": 1 }),
            "minimum",
        ),
        ("redact", json!({ "enum": ["a", "b"] }), "enum"),
        ("redact", json!({ "enum": ["a", "b"], "default": "a" }), ""),
    ] {
        assert_eq!(misfits(with, schema.clone()), keyword, "{with} {schema}");
    }
}

#[test]
fn dead_letters_are_masked_for_whoever_lists_them() {
    let project = shop();
    let mut gateway = project.start();
    gateway
        .post("web", &[], order().to_string())
        .expect_status(202);
    gateway.terminate().expect_code(0);
    let list = |more: &[&str]| project.run(&[&["dead-letters", "list", "--json"], more].concat());
    for caller in [&["--as", "analyst"][..], &[]] {
        let letter = list(caller).expect_code(0).json();
        assert_eq!(letter["event"]["card"], "************9876");
        assert!(!letter.to_string().contains(EMAIL), "{letter}");
    }
    for caller in [&["--as", "support"][..], &["--unmasked"]] {
        assert_eq!(list(caller).expect_code(0).json()["event"], order());
    }
    assert_has(
        &list(&["--as", "analist"]).expect_code(2).stderr,
        &["analyst"],
    );

    project.write(
        "data/dead.jsonl",
        project
            .read("data/dead.jsonl")
            .replace(r#""amount":5"#, r#""amount":"five""#),
    );
    let invalid = list(&["--as", "analyst"]).expect_code(0).json();
    assert!(
        invalid["withheld"].is_string() && !invalid.to_string().contains(EMAIL),
        "{invalid}"
    );
}

#[test]
fn the_tap_shows_no_value_that_its_caller_has_masked() {
    let gateway = shop().start();
    let taps = ["analyst", "operator"].map(|token| {
        client()
            .get(gateway.url("admin", "/tap"))
            .bearer_auth(token)
            .send()
            .unwrap()
    });
    gateway
        .post("web", &[], order().to_string())
        .expect_status(202);
    let [masked, whole] = taps.map(|tap| {
        BufReader::new(tap)
            .lines()
            .map(Result::unwrap)
            .find(|line| !line.is_empty())
            .unwrap()
    });
    assert!(whole.contains(CARD), "{whole}");
    assert!(
        masked.contains("archive") && !masked.contains(CARD),
        "{masked}"
    );
}

fn decide(gateway: &Gateway, token: &str) -> Reply {
    let request = json!({ "principal": "shop", "event": order().to_string() });
    send(
        client()
            .post(gateway.url("admin", "/console/decide"))
            .bearer_auth(token)
            .json(&request),
    )
    .expect_status(200)
}

#[test]
fn the_playground_shows_a_masked_view_to_an_administrator_only() {
    let gateway = shop().start();
    let [whole, own] =
        ["operator", "shop"].map(|token| decide(&gateway, token).json()["deliveries"][1].take());
    assert_eq!(
        whole["view"]["masks"][0],
        json!({ "path": "card", "with": { "keep_last": 4 }, "rule": "no-people" })
    );
    assert_has(whole["body"].as_str().unwrap(), &["************9876"]);
    assert_eq!(
        [&own["masked"], &own["view"], &own["body"]],
        [&json!(true), &Value::Null, &Value::Null]
    );
}
