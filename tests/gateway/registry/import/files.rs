//! Importing folders of JSON Schema, Iglu, Avro and Protobuf.

use serde_json::{Value, json};

use super::super::{assert_contains, check, listed, project};
use super::{add_mappings, detail, entries, import, verdict};
use crate::harness::{Project, wait_until};

fn order(properties: Value) -> String {
    json!({"type": "object", "properties": properties}).to_string()
}

fn iglu(version: &str, kind: &str) -> String {
    json!({
        "$schema": "http://iglucentral.com/schemas/com.snowplowanalytics.self-desc/schema/jsonschema/1-0-0#",
        "self": {"vendor": "com.acme.web", "name": "linkClick", "format": "jsonschema", "version": version},
        "properties": {"n": {"type": kind, "minimum": 0, "exclusiveMinimum": true}},
    })
    .to_string()
}

fn legacy() -> Project {
    let project = project("");
    let money = json!({"$ref": "../common/money.yaml"});
    let fare = json!({"type": "record", "name": "Fare", "namespace": "com.acme.cab",
        "fields": [{"name": "unit", "type": "Unit"}]});
    let unit = json!({"type": "enum", "name": "com.acme.cab.Unit", "symbols": ["XTS"]});
    let rides = "syntax = 'proto3'; package acme.cab.v2; import 'cab/state.proto';
        message Stop { string name = 1; }
        message RideStarted { Stop from = 1; State state = 2; }
        message RideEnded { int32 metres = 1; }";
    let state = "syntax = 'proto3'; package acme.cab.v2; enum State { NEW = 0; }";
    let tree = json!({"properties": {"leaf": {"$ref": "leaf.json"}, "n": {"type": "integer"}}});
    let leaf = json!({"id": "leaf.json", "properties": {"tree": {"$ref": "tree.json"}}});
    for (file, text) in [
        ("common/money.yaml", "type: integer".to_owned()),
        ("shop/order-1.0.json", order(json!({"total": money}))),
        (
            "shop/order-1.1.json",
            order(json!({"total": money, "note": {"type": "string"}})),
        ),
        (
            "shop/order-1.10.json",
            order(json!({"total": {"type": "string"}})),
        ),
        (
            "shop/sample.json",
            json!({"type": "order", "total": 1}).to_string(),
        ),
        ("iglu/click/1-0-0", iglu("1-0-0", "integer")),
        ("iglu/click/2-0-0", iglu("2-0-0", "number")),
        ("cab/fare.avsc", fare.to_string()),
        ("cab/unit.json", unit.to_string()),
        ("cab/rides.proto", rides.to_owned()),
        ("cab/state.proto", state.to_owned()),
        ("tree.json", tree.to_string()),
        ("leaf.json", leaf.to_string()),
        ("README.md", "Our schemas.".to_owned()),
    ] {
        project.write(&format!("legacy/{file}"), text);
    }
    project
}

const IMPORTED: [&str; 14] = [
    "new cab/fare.avsc gts.acme.cab._.fare.v1.0~",
    "new cab/rides.proto#RideEnded gts.acme.cab._.ride_ended.v2.0~",
    "new cab/rides.proto#RideStarted gts.acme.cab._.ride_started.v2.0~",
    "new cab/state.proto gts.acme.cab._.state.v2.0~",
    "new cab/unit.json gts.acme.cab._.unit.v1.0~",
    "new common/money.yaml gts.local.common._.money.v1.0~",
    "new iglu/click/1-0-0 gts.acme.web._.link_click.v1.0~",
    "new iglu/click/2-0-0 gts.acme.web._.link_click.v2.0~",
    "new leaf.json gts.local._._.leaf.v1.0~",
    "new shop/order-1.0.json gts.local.shop._.order.v1.0~",
    "new shop/order-1.1.json gts.local.shop._.order.v1.1~",
    "new shop/order-1.10.json gts.local.shop._.order.v2.0~",
    "new tree.json gts.local._._.tree.v1.0~",
    "passed_over shop/sample.json",
];

#[track_caller]
fn assert_judges_events(project: &Project) {
    let tree = |n: Value| json!({"leaf": {"tree": {"leaf": {"tree": {"n": n}}}}}).to_string();
    for (id, good, bad) in [
        (
            "gts.local.shop._.order.v1.1~",
            &br#"{"total": 1}"#[..],
            &br#"{"total": "1"}"#[..],
        ),
        (
            "gts.local._._.tree.v1.0~",
            tree(json!(1)).as_bytes(),
            tree(json!("")).as_bytes(),
        ),
        ("gts.acme.cab._.fare.v1.0~", &[0], &[2]),
        ("gts.acme.cab._.ride_ended.v2.0~", &[8, 1], &[10, 0]),
        ("gts.acme.cab._.ride_started.v2.0~", &[10, 0], &[8, 1]),
    ] {
        let header = ["--header", &format!("gts-type={id}")];
        assert_eq!(verdict(project, &header, good), id);
        assert_eq!(verdict(project, &header, bad), "schema_violation", "{id}");
    }
}

#[test]
fn a_folder_is_imported_into_the_store_and_a_second_run_adds_only_what_is_new() {
    let project = legacy();
    let planned = import(&project, &["legacy", "--dry-run"], 0);
    assert_eq!(entries(&planned), IMPORTED);
    assert_contains(
        detail(&planned, "shop/order-1.10.json"),
        &["a new major", "/total"],
    );
    assert!(!project.path("registry.db").exists());

    let gateway = project.start();
    let done = import(&project, &["legacy", "--mappings", "names.yaml"], 0);
    assert_eq!(entries(&done), IMPORTED);
    wait_until("the running gateway has the types", || {
        gateway
            .get("/gts/entities/gts.acme.cab._.fare.v1.0~")
            .status
            == 200
    });
    drop(gateway);
    assert_judges_events(&project);
    add_mappings(&project);
    let click =
        |n| json!({"schema": "iglu:com.acme.web/linkClick/jsonschema/1-0-0", "data": {"n": n}});
    assert_eq!(
        verdict(&project, &[], click(1).to_string()),
        "gts.acme.web._.link_click.v1.0~"
    );
    assert_eq!(
        verdict(&project, &[], click(0).to_string()),
        "schema_violation"
    );

    let again = import(&project, &["legacy"], 0);
    assert_eq!(
        (&again["new"], &again["unchanged"]),
        (&json!(0), &json!(13))
    );
    assert_eq!(again["names"], done["names"]);

    project.write("legacy/iglu/click/1-0-1", iglu("1-0-1", "number"));
    project.write("legacy/common/money.yaml", "type: number");
    let mut later = entries(&import(&project, &["legacy"], 0));
    later.retain(|entry| entry.starts_with("new"));
    assert_eq!(
        later,
        [
            "new common/money.yaml gts.local.common._.money.v1.1~",
            "new iglu/click/1-0-1 gts.acme.web._.link_click.v1.1~",
            "new shop/order-1.0.json gts.local.shop._.order.v1.2~",
            "new shop/order-1.1.json gts.local.shop._.order.v1.3~",
        ]
    );
}

#[test]
fn an_import_into_a_folder_writes_files_that_the_gateway_reads() {
    let project = legacy();
    let args = ["legacy", "--out", "schemas"];
    assert_eq!(entries(&import(&project, &args, 0)), IMPORTED);
    assert!(!check(&project, 0).contains("passed over"));
    assert_eq!(listed(&project).len(), 13);
    assert_judges_events(&project);
    assert_contains(
        &project.read("schemas/gts.local.shop._.order.v1.0~.schema.json"),
        &["\"$ref\": \"gts://gts.local.common._.money.v1.0~\""],
    );
    assert_eq!(import(&project, &args, 0)["unchanged"], 13);
    assert!(!project.path("registry.db").exists());
}

#[test]
fn what_does_not_fit_is_reported_and_the_rest_is_imported() {
    let project = project("");
    for (file, text) in [
        ("good.json", r#"{"type": "string"}"#),
        ("My-Type.json", r#"{"type": "string"}"#),
        ("my_type.json", r#"{"type": "integer"}"#),
        ("cut.json", "{\n\"type\": "),
        ("bad.json", "{\"type\": \"object\",\n\"required\": 7}"),
        ("user.json", r#"{"$ref": "bad.json"}"#),
        ("remote.json", r#"{"$ref": "https://schemas.test/a.json"}"#),
        ("a.proto", "import 'b.proto'; message A {}"),
        ("b.proto", "import 'a.proto'; message B {}"),
    ] {
        project.write(&format!("legacy/{file}"), text);
    }
    let report = import(
        &project,
        &["legacy", "--vendor", "abc", "--package", "old"],
        1,
    );
    for (source, cause) in [
        ("cut.json", "cut.json:2"),
        ("bad.json", "bad.json:2"),
        ("user.json", "in `bad.json` at /required"),
        ("remote.json", "nothing is fetched"),
        ("a.proto", "cycle"),
        ("b.proto", "cycle"),
    ] {
        assert_contains(detail(&report, source), &[cause]);
    }
    let ids = listed(&project);
    assert_eq!(ids.len(), 3, "{ids:?}");
    assert_eq!(ids[0], "gts.abc.old._.good.v1.0~");
    assert!(
        ids[1..]
            .iter()
            .all(|id| id.starts_with("gts.abc.old._.my_type_"))
    );

    let text = project.run(&["schema", "import", "legacy/good.json", "--dry-run"]);
    assert_contains(&text.expect_code(0).stdout, &["would import 1 version"]);
    for wrong in [&["gone"][..], &["schemas"], &["legacy", "--vendor", "A.b"]] {
        project
            .run(&[&["schema", "import"], wrong].concat())
            .expect_code(2);
    }
}

#[test]
fn events_find_their_type_by_the_names_that_an_import_maps() {
    let project = project("");
    let page = "$id: /wiki/page/1.2.0\n$schema: 'https://json-schema.org/draft-07/schema#'\n\
        properties: { $schema: { type: string }, n: { type: integer } }";
    project
        .write("legacy/page/1.2.0.yaml", page)
        .write("legacy/page/current.yaml", format!("{page}\ntitle: draft"))
        .write(
            "legacy/paid.json",
            order(json!({"event": {"const": "order \"paid\""}})),
        )
        .write("legacy/a.json", order(json!({"kind": {"enum": ["same"]}})))
        .write("legacy/b.json", order(json!({"kind": {"const": "same"}})));
    let report = import(&project, &["legacy", "--mappings", "names.yaml"], 0);
    assert_contains(
        detail(&report, "page/current.yaml"),
        &["1.2.0.yaml has the same `$id`"],
    );
    assert_contains(
        &report["warnings"].to_string(),
        &["several types have the name `same`"],
    );
    add_mappings(&project);
    for (event, expected) in [
        (
            json!({"$schema": "/wiki/page/1.2.0", "n": 1}),
            "gts.local._._.page.v1.0~",
        ),
        (
            json!({"$schema": "/wiki/page/1.2.0", "n": ""}),
            "schema_violation",
        ),
        (
            json!({"event": "order \"paid\""}),
            "gts.local._._.paid.v1.0~",
        ),
        (json!({"kind": "same"}), "missing_id"),
    ] {
        assert_eq!(verdict(&project, &[], event.to_string()), expected);
    }
}

#[test]
fn schemas_that_name_one_another_get_their_versions_together() {
    let project = project("");
    let write = |index: usize, kind: &str| {
        let next = json!({"$ref": format!("t{}.json", (index + 1) % 3)});
        let schema = order(json!({"next": next, format!("n{index}"): {"type": kind}}));
        project.write(&format!("legacy/t{index}.json"), schema);
    };
    let versions = |action: &str| {
        let lines = entries(&import(&project, &["legacy", "--out", "schemas"], 0));
        assert!(lines.iter().all(|it| it.starts_with(action)), "{lines:?}");
        let version = |line: &String| line.rsplit_once(".v").unwrap().1.to_owned();
        lines.iter().map(version).collect::<Vec<_>>()
    };
    (0..3).for_each(|index| write(index, "integer"));
    assert_eq!(versions("new"), ["1.0~"; 3]);
    write(1, "number");
    assert_eq!(versions("new"), ["1.1~"; 3]);
    assert_eq!(versions("unchanged"), ["1.1~"; 3]);
    write(1, "string");
    assert_eq!(versions("new"), ["2.0~"; 3]);
    assert_eq!(project.path("schemas").read_dir().unwrap().count(), 10);
    check(&project, 0);
}
