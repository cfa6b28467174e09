//! Schemas that name other files: in folders, over the APIs, and in `push`, `pull` and `compat`.

use serde_json::{Value, json};

use super::{assert_contains, check, id, listed, outcome, project, register, schema};
use crate::harness::{Gateway, Project, client, send, wait_until};

const MONEY: &str = "syntax = 'proto3'; package pay; import 'unit.proto';
    message Money { int32 cents = 1; Unit unit = 2; }";

fn record(name: &str, field: &str, of: Value) -> String {
    json!({"type": "record", "name": name, "fields": [{"name": field, "type": of}]}).to_string()
}

/// One type in each format, each of which needs files with and without an identifier.
fn shop() -> Project {
    let project = project("");
    let order = "syntax = 'proto3'; import 'pay/money.proto'; import 'google/type/date.proto';
        message Order { pay.Money total = 1; google.type.Date day = 2; }";
    let cart = json!({
        "total": {"$ref": "../common.yaml#/$defs/money"},
        "code": {"$ref": "./code.json"},
        "note": {"$ref": "https://shop.test/note"},
    });
    let unit = json!({"type": "enum", "name": "pay.Unit", "symbols": ["XTS", "EUR"]});
    for (file, text) in [
        (format!("a/{}.proto", id("order.v1.0")), order.to_owned()),
        ("pay/money.proto".to_owned(), MONEY.to_owned()),
        (
            "pay/unit.proto".to_owned(),
            "syntax = 'proto3'; package pay; enum Unit { XTS = 0; EUR = 1; }".to_owned(),
        ),
        (
            format!("{}.avsc", id("fare.v1.0")),
            record("Fare", "total", json!("pay.Money")),
        ),
        (
            "pay/money.avsc".to_owned(),
            record("pay.Money", "unit", json!("Unit")),
        ),
        (format!("{}.avsc", id("unit.v1.0")), unit.to_string()),
        (
            "a/cart.json".to_owned(),
            schema(&id("cart.v1.0"), cart).to_string(),
        ),
        (
            "a/code.json".to_owned(),
            json!({"$id": id("code.v1.0"), "type": "string"}).to_string(),
        ),
        (
            "common.yaml".to_owned(),
            "$defs: { money: { $ref: '#/$defs/cents' }, cents: { type: integer } }".to_owned(),
        ),
        (
            "note.json".to_owned(),
            json!({"$id": "https://shop.test/note", "maxLength": 3}).to_string(),
        ),
    ] {
        project.write(&format!("schemas/{file}"), text);
    }
    project
}

fn cart(field: &str, value: Value) -> String {
    json!({"type": id("cart.v1.0"), field: value}).to_string()
}

#[track_caller]
fn assert_judges_the_shop(gateway: &Gateway) {
    for (field, good, bad) in [
        ("total", json!(1), json!("1")),
        ("code", json!("a"), json!(1)),
        ("note", json!("abc"), json!("abcd")),
    ] {
        assert_eq!(outcome(gateway, &cart(field, good)), "routed");
        assert_eq!(outcome(gateway, &cart(field, bad)), "schema_violation");
    }
    for (name, body, status) in [
        ("order.v1.0", &[10, 4, 8, 7, 16, 1][..], 202),
        ("order.v1.0", &[10, 3, 10, 1, 0], 422),
        ("fare.v1.0", &[2], 202),
        ("fare.v1.0", &[4], 422),
    ] {
        let request = client().post(gateway.url("web", "/events"));
        let request = request.header("content-type", "application/octet-stream");
        send(request.header("gts-type", id(name)).body(body)).expect_status(status);
    }
}

#[test]
fn a_folders_schemas_name_files_with_and_without_an_identifier() {
    let project = shop();
    assert!(!check(&project, 0).contains("passed over"));
    assert_eq!(listed(&project).len(), 5);
    let graph = project.run(&["schema", "graph"]).expect_code(0).stdout;
    assert_eq!(graph.matches("$ref").count(), 2, "{graph}");
    let gateway = project.start();
    assert_judges_the_shop(&gateway);

    project.write("schemas/note.json", r#"{"$id": "https://shop.test/note"}"#);
    wait_until("the included file is read again", || {
        outcome(&gateway, &cart("note", json!("abcd"))) == "routed"
    });
}

#[test]
fn imports_survive_push_a_restart_pull_and_a_remote_registry() {
    let (source, target) = (shop(), project(""));
    let gateway = target.start();
    let url = gateway.url("admin", "");
    let order = format!("schemas/a/{}.proto", id("order.v1.0"));
    for path in ["schemas", "schemas"] {
        source
            .run(&["schema", "push", path, "--url", &url])
            .expect_code(0);
    }
    source.write("schemas/a/pay/money.proto", MONEY.replace("int32", "int64"));
    source.write(
        "schemas/a/pay/unit.proto",
        source.read("schemas/pay/unit.proto"),
    );
    let changed = source.run(&["schema", "push", &order, "--url", &url]);
    assert_contains(&changed.expect_code(1).stdout, &["already published"]);
    drop(gateway);
    let gateway = target.start();
    assert_judges_the_shop(&gateway);

    let (copy, url) = (project(""), gateway.url("admin", ""));
    copy.run(&["schema", "pull", "schemas", "--url", &url])
        .expect_code(0);
    assert_judges_the_shop(&copy.start());
    copy.run(&["schema", "push", "schemas", "--url", &url])
        .expect_code(0);

    let remote = format!("remote: {{ url: '{url}/xregistry' }}");
    assert_judges_the_shop(&project(&remote).start());
}

#[test]
fn a_url_names_the_registered_schema_that_has_it_as_its_id() {
    let project = project("");
    let gateway = project.start();
    let register_note = |minor: u32, length: u32| {
        let note = json!({"$id": "https://shop.test/note", "maxLength": length});
        let body = json!({"type_id": id(&format!("note.v1.{minor}")), "type_schema": note});
        let request = client().post(gateway.url("admin", "/gts/type-schemas"));
        send(request.json(&body)).expect_status(200);
    };
    let note = json!({"note": {"$ref": "https://shop.test/note"}});
    let own = schema(&id("cart.v1.0"), note.clone());
    assert_contains(
        &register(&gateway, &own).json().to_string(),
        &["nothing is fetched"],
    );

    register_note(0, 3);
    register(&gateway, &own).expect_status(200);
    register_note(1, 9);
    register(&gateway, &own).expect_status(200);
    assert_eq!(outcome(&gateway, &cart("note", json!("abc"))), "routed");
    assert_eq!(
        outcome(&gateway, &cart("note", json!("abcd"))),
        "schema_violation"
    );

    project.write(
        "schemas/bag.json",
        schema(&id("bag.v1.0"), note).to_string(),
    );
    check(&project, 0);
}

#[test]
fn a_bad_reference_is_reported_with_its_cause_and_place() {
    let proto = |import: &str| format!("syntax = 'proto3';\n\nimport '{import}';\nmessage M {{}}");
    let [a, b] = ["a.v1.0", "b.v1.0"].map(|name| format!("schemas/{}", id(name)));
    let outside = json!({"$id": id("a.v1.0"), "$ref": "../outside.json"}).to_string();
    for (files, expected) in [
        (
            vec![(format!("{a}.proto"), proto("gone.proto"))],
            ["~.proto:3", "'gone.proto' not found"],
        ),
        (
            vec![
                (format!("{a}.proto"), proto("x.proto")),
                ("schemas/x.proto".to_owned(), proto("y.proto")),
                ("schemas/y.proto".to_owned(), proto("x.proto")),
            ],
            ["~.proto", "x.proto -> y.proto -> x.proto"],
        ),
        (
            vec![
                (format!("{a}.avsc"), record("A", "b", json!("B"))),
                (format!("{b}.avsc"), record("B", "a", json!("A"))),
            ],
            ["~.avsc", "the imports form a cycle"],
        ),
        (
            vec![
                ("schemas/a.json".to_owned(), outside),
                ("outside.json".to_owned(), "{}".to_owned()),
            ],
            ["a.json:1", "../outside.json cannot be resolved"],
        ),
    ] {
        let project = project("");
        for (file, text) in files {
            project.write(&file, text);
        }
        assert_contains(&check(&project, 1), &expected);
    }
}

#[test]
fn an_avro_name_with_two_minors_must_be_pinned() {
    let project = project("");
    let fare = format!("schemas/{}.avsc", id("fare.v1.0"));
    project.write(&fare, record("Fare", "total", json!("Money")));
    for (minor, of) in [("money.v1.0", "int"), ("money.v1.1", "long")] {
        let file = format!("schemas/{}.avsc", id(minor));
        project.write(&file, record("Money", "cents", json!(of)));
    }
    assert_contains(
        &check(&project, 1),
        &["`Money` has several definitions", ".imports"],
    );
    let pin = json!({"gtsimports": [{"name": "Money", "gtsid": id("money.v1.0")}]});
    project.write(&format!("{fare}.imports"), pin.to_string());
    check(&project, 0);
}

#[test]
fn compat_sees_a_change_in_a_file_that_both_versions_name() {
    let project = Project::new();
    for (folder, [json, avro, proto]) in [
        ("old", ["integer", "int", "int32"]),
        ("new", ["string", "string", "string"]),
    ] {
        let write = |file: &str, text: &str| project.write(&format!("{folder}/{file}"), text);
        write(
            "order.json",
            r#"{"properties": {"total": {"$ref": "lib/money.json"}}}"#,
        );
        write(
            "lib/money.json",
            &json!({"properties": {"cents": {"type": json}}}).to_string(),
        );
        write("order.avsc", &record("Order", "total", json!("Money")));
        write("money.avsc", &record("Money", "cents", json!(avro)));
        write(
            "order.proto",
            "import 'lib/m.proto'; message Order { optional Money total = 1; }",
        );
        write(
            "lib/m.proto",
            &format!("message Money {{ optional {proto} cents = 1; }}"),
        );
    }
    for file in ["order.json", "order.avsc", "order.proto"] {
        let [old, new] = ["old", "new"].map(|folder| format!("{folder}/{file}"));
        project
            .run(&["schema", "compat", &old, &old])
            .expect_code(0);
        let changed = project
            .run(&["schema", "compat", &old, &new])
            .expect_code(1);
        assert_contains(&changed.stdout, &["/total/cents"]);
    }
}
