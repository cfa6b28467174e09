//! Groups, schemas, versions and `meta` under `/xregistry`, for schemas without a GTS id.

use serde_json::{Value, json};

use super::{Registry, expect_problem, keys};
use crate::harness::send;

const GROUP: &str = "/xregistry/schemagroups/Shop";
const SCHEMA: &str = "/xregistry/schemagroups/Shop/schemas/order";

impl Registry {
    fn add_version(&self, document: Value) -> String {
        let reply = self.call("POST", SCHEMA, document).expect_status(201);
        reply.header("xregistry-versionid").unwrap().to_owned()
    }

    fn default_version(&self) -> (Value, Value) {
        let meta = self.get(&format!("{SCHEMA}/meta"));
        (
            meta["defaultversionid"].clone(),
            meta["defaultversionsticky"].clone(),
        )
    }
}

#[test]
fn the_root_describes_the_server() {
    let registry = Registry::start();
    let root = registry.get("/xregistry");
    assert_eq!(
        (&root["specversion"], &root["xid"]),
        (&json!("1.0-rc2"), &json!("/"))
    );
    assert_eq!(root["self"], registry.gateway.url("admin", "/xregistry/"));
    assert_eq!(root, registry.get("/xregistry/?specversion=1.0.3-RC2"));
    let inlined = registry.get("/xregistry?inline=capabilities,model");
    assert_eq!(
        inlined["capabilities"],
        registry.get("/xregistry/capabilities")
    );
    assert_eq!(inlined["model"], registry.get("/xregistry/model"));
    assert_eq!(
        inlined["model"]["groups"]["schemagroups"]["resources"]["schemas"]["metaattributes"]["validation"]
            ["default"],
        false
    );
    assert!(registry.get("/xregistry?inline=*").get("model").is_none());

    let named = registry
        .call(
            "PATCH",
            "/xregistry",
            json!({"name": "ours", "epoch": root["epoch"]}),
        )
        .expect_status(200)
        .json();
    assert!(named["name"] == "ours" && named["epoch"].as_u64() > root["epoch"].as_u64());
    registry
        .call("PUT", "/xregistry", registry.get("/xregistry/export"))
        .expect_status(200);
}

#[test]
fn a_document_goes_in_the_body_and_its_attributes_in_headers() {
    let registry = Registry::start();
    let text = "<html>\u{e9}\r\n";
    let request = registry
        .request("PUT", SCHEMA)
        .header("content-type", "text/html")
        .body(text);
    let request = request
        .header("xRegistry-name", "Euro%20%E2%82%AC")
        .header("xRegistry-labels-a-b", "c")
        .header("xRegistry-owner", "us");
    let created = send(request).expect_status(201);
    assert_eq!(
        created.header("location"),
        Some(&*registry.gateway.url("admin", SCHEMA))
    );
    assert_eq!(
        created.header("content-location"),
        Some(
            &*registry
                .gateway
                .url("admin", &format!("{SCHEMA}/versions/1"))
        )
    );

    let reply = registry.gateway.get(SCHEMA).expect_status(200);
    assert_eq!(reply.text, text);
    let expected = [
        ("content-type", "text/html"),
        ("content-security-policy", "sandbox; default-src 'none'"),
        ("xregistry-name", "Euro%20%E2%82%AC"),
        ("xregistry-labels-a-b", "c"),
        ("xregistry-epoch", "1"),
        ("xregistry-ancestor", "1"),
        ("xregistry-versionscount", "1"),
    ];
    for (name, value) in expected {
        assert_eq!(reply.header(name), Some(value), "{name}");
    }
    let details = registry.get(&format!("{SCHEMA}$details?inline=schema"));
    assert_eq!(
        [&details["name"], &details["owner"], &details["schema"]],
        [&json!("Euro €"), &json!("us"), &json!(text)]
    );
    assert_eq!(
        registry.get(&format!("{SCHEMA}$details?inline=schema&binary"))["schemabase64"],
        "PGh0bWw+w6kNCg=="
    );

    let again = send(
        registry
            .request("PUT", SCHEMA)
            .header("xRegistry-owner", "null")
            .body(text),
    )
    .expect_status(200);
    assert_eq!(
        (
            again.header("xregistry-owner"),
            again.header("xregistry-labels-a-b")
        ),
        (None, Some("c"))
    );
    send(registry.request("PUT", SCHEMA).body("other")).expect_status(409);
}

#[test]
fn a_schemaurl_is_stored_and_redirected_to() {
    let registry = Registry::start();
    let elsewhere = registry.gateway.url("admin", "/never-fetched.avsc");
    let body = json!({"schemaurl": elsewhere, "format": "Avro/1.11", "meta": {"validation": true}});
    registry
        .call("PUT", &format!("{SCHEMA}$details"), body)
        .expect_status(201);
    let reply = registry.gateway.get(SCHEMA).expect_status(303);
    assert_eq!(
        (reply.header("location"), reply.text.as_str()),
        (Some(&*elsewhere), "")
    );
}

#[test]
fn put_replaces_patch_merges_and_epochs_guard_both() {
    let registry = Registry::start();
    let body =
        json!({"name": "a", "tags": [1, {"B": 2}], "createdat": "2020-01-01T02:00:00+02:00"});
    let group = registry.call("PUT", GROUP, body).expect_status(201).json();
    assert_eq!(
        [&group["epoch"], &group["createdat"]],
        [&json!(1), &json!("2020-01-01T00:00:00Z")]
    );
    let group = registry
        .call(
            "PATCH",
            GROUP,
            json!({"name": null, "description": "d", "epoch": 1}),
        )
        .json();
    assert_eq!(
        [&group["name"], &group["tags"], &group["epoch"]],
        [&Value::Null, &json!([1, {"B": 2}]), &json!(2)]
    );
    expect_problem(
        registry.call("PUT", GROUP, json!({"epoch": 1})),
        "mismatched_epoch",
    );
    let group = registry
        .call("PUT", &format!("{GROUP}?ignoreepoch"), json!({"epoch": 1}))
        .expect_status(200)
        .json();
    assert_eq!(
        [&group["tags"], &group["createdat"]],
        [&Value::Null, &json!("2020-01-01T00:00:00Z")]
    );

    registry.add_version(json!({}));
    assert_eq!(registry.get(GROUP)["epoch"], 4, "a new member counts");
    registry.add_version(json!({"title": "2"}));
    assert_eq!(
        registry.get(GROUP)["epoch"],
        4,
        "a change to a member does not"
    );
    assert_eq!(registry.get(&format!("{SCHEMA}/meta"))["epoch"], 2);
    expect_problem(
        registry.call("DELETE", &format!("{GROUP}?epoch=3"), Value::Null),
        "mismatched_epoch",
    );
    registry
        .call("DELETE", &format!("{GROUP}?epoch=4"), Value::Null)
        .expect_status(204);
    expect_problem(registry.gateway.get(SCHEMA), "not_found");
    assert_eq!(registry.add_version(json!({"title": "anew"})), "1");
}

#[test]
fn the_default_is_the_newest_version_unless_it_is_sticky() {
    let registry = Registry::start();
    let many: Value = (1..=10)
        .map(|n| (n.to_string(), json!({"schema": {"title": n.to_string()}})))
        .collect();
    registry
        .call("POST", &format!("{SCHEMA}/versions"), many)
        .expect_status(200);
    assert_eq!(registry.default_version(), (json!("10"), json!(false)));
    assert_eq!(registry.get(&format!("{SCHEMA}$details"))["ancestor"], "9");

    registry
        .call(
            "PATCH",
            &format!("{SCHEMA}/meta"),
            json!({"defaultversionid": "2"}),
        )
        .expect_status(200);
    assert_eq!(registry.add_version(json!({})), "11");
    assert_eq!(registry.get(SCHEMA), json!({"title": "2"}));
    registry
        .call(
            "DELETE",
            &format!("{SCHEMA}/versions"),
            json!({"2": {}, "11": {"epoch": 1}, "99": {}}),
        )
        .expect_status(204);
    assert_eq!(registry.default_version(), (json!("10"), json!(false)));
    assert_eq!(
        registry.get(&format!("{SCHEMA}/versions/3$details"))["ancestor"],
        "3"
    );

    registry
        .call(
            "POST",
            &format!("{SCHEMA}?setdefaultversionid=request"),
            json!({}),
        )
        .expect_status(201);
    assert_eq!(registry.default_version(), (json!("12"), json!(true)));
    registry
        .call("DELETE", &format!("{SCHEMA}/versions"), Value::Null)
        .expect_status(204);
    assert_eq!(registry.get(&format!("{GROUP}/schemas")), json!({}));
}

#[test]
fn each_wrong_request_has_its_error_and_changes_nothing() {
    let registry = Registry::start();
    registry.add_version(json!({}));
    registry.add_version(json!({"title": "2"}));
    let before = registry.get("/xregistry/export");
    let at = |rest: &str| format!("{SCHEMA}{rest}");
    let cases = [
        (
            "GET",
            "/xregistry/messagegroups".to_owned(),
            Value::Null,
            "api_not_found",
        ),
        (
            "GET",
            "/xregistry/schemagroups/shop".to_owned(),
            Value::Null,
            "not_found",
        ),
        (
            "GET",
            "/xregistry?specversion=0.5".to_owned(),
            Value::Null,
            "unsupported_specversion",
        ),
        ("GET", at("/versions?collections"), Value::Null, "bad_flag"),
        ("GET", at("/versions?limit=0"), Value::Null, "invalid_data"),
        (
            "PUT",
            "/xregistry/schemagroups".to_owned(),
            json!({}),
            "method_not_allowed",
        ),
        (
            "PUT",
            "/xregistry/export".to_owned(),
            json!({}),
            "method_not_allowed",
        ),
        ("DELETE", at("/meta"), Value::Null, "method_not_allowed"),
        (
            "PATCH",
            "/xregistry".to_owned(),
            json!({"capabilities": {"pagination": false}}),
            "capability_error",
        ),
        (
            "POST",
            "/xregistry".to_owned(),
            json!({"name": "x"}),
            "unknown_attribute",
        ),
        (
            "PUT",
            "/xregistry/schemagroups/shop".to_owned(),
            json!({}),
            "invalid_data",
        ),
        (
            "PUT",
            "/xregistry/schemagroups/X".to_owned(),
            json!({}),
            "invalid_data",
        ),
        (
            "PUT",
            "/xregistry/schemagroups/-a".to_owned(),
            json!({}),
            "invalid_data",
        ),
        (
            "PUT",
            format!("{GROUP}?inline=versions"),
            json!({"name": "x"}),
            "invalid_data",
        ),
        (
            "PUT",
            GROUP.to_owned(),
            json!({"schemagroupid": "other"}),
            "mismatched_id",
        ),
        (
            "PUT",
            GROUP.to_owned(),
            json!({"Name": "x"}),
            "invalid_character",
        ),
        (
            "PUT",
            GROUP.to_owned(),
            json!({"labels": {"a": 1}}),
            "invalid_data",
        ),
        (
            "PUT",
            GROUP.to_owned(),
            json!({"description": "d".repeat(5000)}),
            "invalid_data",
        ),
        (
            "PUT",
            GROUP.to_owned(),
            json!({"name": "x", "schemas": {"new": {}, "bad": null}}),
            "bad_request",
        ),
        ("PATCH", at(""), json!({}), "details_required"),
        (
            "PUT",
            at("$details"),
            json!({"versionid": "1"}),
            "mismatched_id",
        ),
        (
            "POST",
            at("$details"),
            json!({"schema": {}, "schemabase64": "e30="}),
            "bad_request",
        ),
        (
            "POST",
            at("$details"),
            json!({"versionid": "request"}),
            "invalid_data",
        ),
        (
            "POST",
            at("$details"),
            json!({"ancestor": "7"}),
            "invalid_data",
        ),
        (
            "PATCH",
            at("/versions/1$details"),
            json!({"ancestor": "2"}),
            "ancestor_circular_reference",
        ),
        (
            "PATCH",
            at("/meta"),
            json!({"defaultversionid": "7"}),
            "unknown_id",
        ),
        (
            "PUT",
            at("/meta"),
            json!({"defaultversionid": "1"}),
            "invalid_data",
        ),
        (
            "PATCH",
            at("/meta"),
            json!({"compatibility": "sideways"}),
            "invalid_data",
        ),
        (
            "PATCH",
            at("/meta"),
            json!({"xref": "/schemagroups/a/schemas/b"}),
            "invalid_data",
        ),
        (
            "POST",
            at("/versions?setdefaultversionid=request"),
            json!({"3": {}, "4": {}}),
            "too_many_versions",
        ),
        ("POST", at("2/versions"), json!({}), "missing_versions"),
        (
            "DELETE",
            format!("{GROUP}/schemas"),
            json!({"order": {"epoch": 1}}),
            "misplaced_epoch",
        ),
    ];
    for (method, path, body, name) in cases {
        println!("{method} {path} {name}");
        expect_problem(registry.call(method, &path, body), name);
    }
    expect_problem(
        send(
            registry
                .request("PUT", GROUP)
                .header("xRegistry-name", "x")
                .body("{}"),
        ),
        "extra_xregistry_headers",
    );
    expect_problem(
        send(
            registry
                .request("POST", SCHEMA)
                .header("xRegistry-name", "%C0%A0"),
        ),
        "header_decoding_error",
    );
    assert_eq!(registry.get("/xregistry/export"), before);
}

#[test]
fn acknowledged_writes_survive_a_kill() {
    let mut registry = Registry::start();
    registry.add_version(json!({"title": "kept"}));
    registry
        .call(
            "PATCH",
            &format!("{SCHEMA}/meta"),
            json!({"deprecated": {}}),
        )
        .expect_status(200);
    let before = registry.get("/xregistry/export");
    registry.gateway.kill();
    registry.gateway = registry.project.start();
    assert_eq!(registry.get("/xregistry/export"), before);
    assert_eq!(keys(&before["schemagroups"]), ["Shop", "x"]);
}
