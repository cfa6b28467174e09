//! Importing a Confluent-style registry. Another gateway's `/confluent` plays that part.

use reqwest::Method;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::super::{assert_contains, listed};
use super::{detail, entries, import, verdict};
use crate::core::docs::follow_with;
use crate::harness::{Gateway, Project, client, free_port, send};

#[track_caller]
fn call(gateway: &Gateway, method: Method, path: &str, body: Value) -> Value {
    let request = client().request(method, gateway.url("admin", &format!("/confluent/{path}")));
    let request = if body.is_null() {
        request
    } else {
        request.json(&body)
    };
    send(request.bearer_auth("secret"))
        .expect_status(200)
        .json()
}

fn get(gateway: &Gateway, path: &str) -> Value {
    call(gateway, Method::GET, path, Value::Null)
}

/// Gives `subject` a version with the id and the number that `body` has.
#[track_caller]
fn put_version(gateway: &Gateway, subject: &str, body: Value) {
    call(
        gateway,
        Method::PUT,
        "mode?force=true",
        json!({"mode": "IMPORT"}),
    );
    call(
        gateway,
        Method::POST,
        &format!("subjects/{subject}/versions"),
        body,
    );
}

fn ride(fields: Value) -> String {
    json!({"type": "record", "name": "Ride", "fields": fields}).to_string()
}

/// A project whose principal `app` has the password or token `secret`.
fn project(registry: &str) -> Project {
    let project = super::super::project(registry);
    let token = hex::encode(Sha256::digest("secret"));
    let tokens = format!("roles: [all], tokens: ['sha256:{token}']");
    let policies = project
        .read("policies.yaml")
        .replace("roles: [all]", &tokens);
    project.write("policies.yaml", policies);
    project
}

/// A registry that answers nobody without credentials.
fn source() -> Gateway {
    let project = project("");
    let config = project
        .read("gateway.yaml")
        .replacen(", principal: app", "", 1);
    project.write("gateway.yaml", config);
    let gateway = project.start();
    let unit = "syntax = 'proto3'; enum Unit { XTS = 0; }";
    let fare = "syntax = 'proto3'; import 'pay/unit.proto'; message Fare { Unit unit = 1; }";
    let rule = json!({"name": "hide", "kind": "TRANSFORM", "mode": "WRITE", "type": "ENCRYPT"});
    for (subject, body) in [
        (
            "pay%2Funit.proto",
            json!({"id": 900, "version": 1, "schemaType": "PROTOBUF", "schema": unit}),
        ),
        (
            "fares-value",
            json!({"id": 40, "version": 3, "schemaType": "PROTOBUF", "schema": fare,
                "references": [{"name": "pay/unit.proto", "subject": "pay/unit.proto", "version": 1}]}),
        ),
        (
            "rides-value",
            json!({"id": 7, "version": 1, "schema": ride(json!([{"name": "a", "type": "int"}]))}),
        ),
        (
            "rides-value",
            json!({"id": 9, "version": 2, "schema": ride(json!([{"name": "b", "type": "string"}])),
                "ruleSet": {"domainRules": [rule]}}),
        ),
    ] {
        put_version(&gateway, subject, body);
    }
    call(&gateway, Method::PUT, "mode", json!({"mode": "READWRITE"}));
    call(
        &gateway,
        Method::PUT,
        "config/rides-value",
        json!({"compatibility": "NONE"}),
    );
    call(
        &gateway,
        Method::DELETE,
        "subjects/rides-value/versions/1",
        Value::Null,
    );
    gateway
}

#[track_caller]
fn import_with(project: &Project, args: &[&str], secret: &str) -> crate::harness::Output {
    let mut command = project.command(&[&["schema", "import"], args].concat());
    crate::harness::Output::of(command.env("GTS_IMPORT_SECRET", secret), "")
}

#[test]
fn a_registry_is_imported_with_its_ids_references_deletions_and_levels() {
    let (source, project) = (source(), project(""));
    let url = source.url("admin", "/confluent");
    let args = [&*url, "--json", "--user", "app", "--vendor", "cab"];
    let planned = import_with(&project, &[&args[..], &["--dry-run"]].concat(), "secret");
    assert!(listed(&project).is_empty());
    let report = import_with(&project, &args, "secret").expect_code(0).json();
    assert_eq!(planned.json()["schemas"], report["schemas"]);
    assert_eq!(
        entries(&report),
        [
            "new fares-value version 3 gts.confluent._._.fares_value.v1.3~",
            "new pay/unit.proto version 1 gts.confluent.pay___2funit._.proto.v1.1~",
            "new rides-value version 1 gts.confluent._._.rides_value.v1.1~",
            "new rides-value version 2 gts.confluent._._.rides_value.v1.2~",
        ]
    );
    assert_contains(
        &report.to_string(),
        &["the rule `hide` (ENCRYPT TRANSFORM) is not taken"],
    );

    let copy = project.start();
    for path in [
        "subjects",
        "subjects/rides-value/versions",
        "subjects/rides-value/versions?deleted=true",
        "config/rides-value",
    ] {
        assert_eq!(get(&copy, path), get(&source, path), "{path}");
    }
    for id in [7, 9, 40, 900] {
        let [ours, theirs] = [&copy, &source].map(|it| get(it, &format!("schemas/ids/{id}")));
        for key in ["schema", "guid", "references", "ruleSet"] {
            assert_eq!(ours[key], theirs[key], "{id}");
        }
    }
    drop(copy);

    let mapping = format!(
        "dirs: [schemas], confluent: {{ subjects: {} }}",
        report["subjects"]
    );
    let config = project
        .read("gateway.yaml")
        .replace("dirs: [schemas]", &mapping);
    project.write("gateway.yaml", config);
    assert_eq!(
        verdict(&project, &[], b"\0\0\0\0\x07\x02"),
        "gts.cab._._.rides.v1.1~"
    );
    assert_eq!(
        verdict(&project, &[], b"\0\0\0\0\x28\0\x08\0"),
        "gts.cab._._.fares.v1.3~"
    );

    let body = json!({"schemaType": "JSON", "schema": "{}"});
    call(&source, Method::POST, "subjects/notes-value/versions", body);
    let again = import_with(&project, &[&url, "--json"], "secret")
        .expect_code(0)
        .json();
    assert_eq!((&again["new"], &again["unchanged"]), (&json!(1), &json!(4)));
}

#[test]
fn an_id_that_is_taken_is_refused_and_the_rest_is_imported() {
    let source = source();
    let url = source.url("admin", "/confluent");
    let project = project(&format!("confluent: {{ url: '{url}', token: secret }}"));
    let other = json!({"id": 900, "version": 1, "schema": "\"int\""});
    put_version(&project.start(), "other", other);
    let report = import(&project, &[&url], 1);
    assert_eq!((&report["new"], &report["refused"]), (&json!(2), &json!(2)));
    assert_contains(detail(&report, "pay/unit.proto version 1"), &["900"]);
    assert_contains(
        detail(&report, "fares-value version 3"),
        &["pay/unit.proto"],
    );
}

#[test]
fn a_registry_that_cannot_be_read_changes_nothing() {
    let (source, project) = (source(), project(""));
    let closed = format!("http://127.0.0.1:{}", free_port());
    for (url, secret, cause) in [
        (source.url("admin", "/confluent"), "wrong", "401"),
        (source.url("admin", "/nowhere"), "secret", "/subjects"),
        (closed, "secret", "cannot read the registry"),
    ] {
        let output = import_with(&project, &[&url], secret).expect_code(2);
        assert_contains(&output.stderr, &["nothing was imported", cause]);
    }
    assert!(!project.path("registry.db").exists());
}

#[test]
fn the_how_to_does_what_it_shows() {
    let source = project("").start();
    let fields = json!([{"name": "city", "type": "string"}, {"name": "seats", "type": "int"}]);
    put_version(
        &source,
        "rides-value",
        json!({"id": 7, "version": 1, "schema": ride(fields)}),
    );
    let url = source.url("admin", "/confluent");
    assert!(follow_with("docs/confluent.md", &Project::new(), &[("REGISTRY", &url)]) > 10);
    assert_eq!(follow_with("docs/import.md", &Project::new(), &[]), 2);
}

#[test]
fn conditions_in_cel_become_checks_and_other_rules_are_reported() {
    let (source, project) = (source(), project(""));
    let condition = |name: &str, expr: &str| json!({"name": name, "kind": "CONDITION", "mode": "WRITE", "type": "CEL", "expr": expr});
    let mut lenient = condition("long", "message.km > 50");
    lenient["onFailure"] = json!("NONE");
    let rules = [
        condition("far", "message.km != 0 ; message.km > 1 && '${' != ''"),
        lenient,
        condition("typo", "message.miles > 1"),
        condition("clock", "now > timestamp(0)"),
    ];
    let schema = ride(json!([{"name": "km", "type": "int"}]));
    put_version(
        &source,
        "trips-value",
        json!({"id": 77, "version": 4, "schema": schema, "ruleSet": {"domainRules": rules}}),
    );

    let url = source.url("admin", "/confluent");
    let args = [
        &*url,
        "--user",
        "app",
        "--vendor",
        "cab",
        "--mappings",
        "more.yaml",
    ];
    assert_contains(
        &import_with(&project, &args, "secret").expect_code(0).stdout,
        &[
            "`far` (CEL CONDITION) is enforced once the check `trips-value.v4.far` is in",
            "`typo` (CEL CONDITION) is not taken: the schema declares no field `event.miles`",
            "`clock` (CEL CONDITION) is not taken: `now` is not defined",
        ],
    );
    let config = project.read("gateway.yaml");
    let kept = config.lines().filter(|line| !line.starts_with("registry:"));
    let config: String = kept.map(|line| format!("{line}\n")).collect();
    project.write("gateway.yaml", config + &project.read("more.yaml"));
    for (km, expected) in [
        (0, "gts.cab._._.trips.v1.4~"),
        (1, "schema_violation"),
        (2, "gts.cab._._.trips.v1.4~"),
    ] {
        assert_eq!(verdict(&project, &[], [0, 0, 0, 0, 77, km * 2]), expected);
    }
}
