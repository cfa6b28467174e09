//! A GTS major is an xRegistry schema, and its minors are the versions.

use serde_json::{Value, json};

use super::{BASE, ORDER, ORDERS, Registry, derived, expect_problem, keys, order};

#[test]
fn what_either_api_registers_the_other_serves() {
    let registry = Registry::start();
    registry.register(order(9, json!({})));
    let epoch = |path: &str| registry.get(path)["epoch"].as_u64().unwrap();
    let before = epoch(&format!("{ORDERS}/meta"));
    let newer = order(10, json!({"properties": {"n": {"type": "integer"}}}));
    let reply = registry
        .call("POST", ORDERS, newer.clone())
        .expect_status(201);
    assert_eq!(reply.header("xregistry-versionid"), Some("10"));
    assert!(epoch(&format!("{ORDERS}/meta")) > before);

    assert_eq!(
        registry.get(&format!("/gts/entities/{ORDER}.10~"))["content"],
        newer
    );
    assert_eq!(registry.get(ORDERS), newer);
    let details = registry.get(&format!("{ORDERS}$details?inline=meta,versions"));
    assert_eq!(keys(&details["versions"]), ["9", "10"]);
    assert_eq!(
        [&details["ancestor"], &details["gtsid"]],
        [&json!("9"), &json!(format!("{ORDER}.10~"))]
    );
    assert_eq!(details["format"], "JsonSchema/draft/2020-12");
    let meta = &details["meta"];
    assert_eq!(
        [
            &meta["compatibility"],
            &meta["compatibilityauthority"],
            &meta["validation"]
        ],
        [&json!("backward"), &json!("server"), &json!(true)]
    );
    registry
        .gateway
        .post(
            "web",
            &[],
            json!({"type": format!("{ORDER}~"), "n": "x"}).to_string(),
        )
        .expect_status(422);
    registry
        .gateway
        .post(
            "web",
            &[],
            json!({"type": format!("{ORDER}~"), "n": 1}).to_string(),
        )
        .expect_status(202);

    let before = epoch("/xregistry/schemagroups/abc");
    registry.register(json!({"id": format!("{ORDER}.9~abc.shop._.sample.v1")}));
    assert!(epoch("/xregistry/schemagroups/abc") > before);
    let instance = format!(
        "/xregistry/schemagroups/abc/schemas/{ORDER}.9~abc.shop._.sample.v1/versions/none$details"
    );
    assert_eq!(registry.get(&instance)["format"], "GtsInstance/0.4");
    assert_eq!(
        registry.get(&format!("/xregistry/schemagroups/x/schemas/{BASE}"))["$id"],
        BASE
    );
}

#[test]
fn a_long_id_is_found_under_its_uuid() {
    let registry = Registry::start();
    let stem = format!("{BASE}abc.shop._.{}.v1", "long".repeat(30));
    let uuid = registry.get(&format!("/gts/uuid?gts_id={stem}~"))["uuid"]
        .as_str()
        .unwrap()
        .to_owned();
    let path = format!("/xregistry/schemagroups/abc/schemas/{uuid}");
    registry
        .call_as(
            Some("abc"),
            "PUT",
            &path,
            derived(&format!("{stem}.0"), json!({})),
        )
        .expect_status(201);
    registry
        .call_as(Some("abc"), "POST", &path, json!({"type": "object"}))
        .expect_status(201);
    assert_eq!(
        registry.get(&format!("{path}$details"))["gtsid"],
        format!("{stem}.1~")
    );
    registry
        .call_as(Some("xyz"), "GET", &path, Value::Null)
        .expect_status(403);
}

#[test]
fn a_gts_document_has_one_address() {
    let registry = Registry::start();
    let places = [
        "/xregistry/schemagroups/abc/schemas/orders".to_owned(),
        format!("/xregistry/schemagroups/x/schemas/{ORDER}~"),
        format!("/xregistry/schemagroups/abc/schemas/{ORDER}.0~"),
        format!("{ORDERS}/versions/1"),
    ];
    for place in places {
        let problem = expect_problem(
            registry.call("PUT", &place, order(0, json!({}))),
            "mismatched_id",
        );
        assert!(
            problem["detail"]
                .as_str()
                .unwrap()
                .ends_with(&format!("{ORDER}~/versions/0")),
            "{problem}"
        );
    }
    expect_problem(
        registry.call("PUT", &format!("{ORDERS}/versions/01"), json!({})),
        "invalid_data",
    );
    let linked = json!({"schemaurl": "/elsewhere"});
    expect_problem(
        registry.call("PUT", &format!("{ORDERS}/versions/0$details"), linked),
        "required_attribute_missing",
    );
    assert_eq!(keys(&registry.get("/xregistry/schemagroups")), ["x"]);
}

#[test]
fn a_published_type_is_annotated_and_deprecated_but_never_changed_or_deleted() {
    let registry = Registry::start();
    let schema = order(0, json!({}));
    registry.register(schema.clone());
    let version = format!("{ORDERS}/versions/0");
    registry
        .call("PUT", &version, schema.clone())
        .expect_status(200);
    registry
        .call("PUT", &version, order(0, json!({"title": "other"})))
        .expect_status(409);
    registry
        .call(
            "PATCH",
            &format!("{version}$details"),
            json!({"schema": null}),
        )
        .expect_status(409);
    expect_problem(
        registry.call(
            "PATCH",
            &format!("{version}$details"),
            json!({"format": "Avro/1.11"}),
        ),
        "invalid_data",
    );
    for path in [
        &version,
        &format!("{ORDERS}/versions"),
        ORDERS,
        "/xregistry/schemagroups/abc",
        "/xregistry/schemagroups",
    ] {
        registry
            .call("DELETE", path, Value::Null)
            .expect_status(409);
    }
    assert_eq!(
        registry
            .call(
                "PATCH",
                &format!("{version}$details"),
                json!({"owner": "us"})
            )
            .json()["owner"],
        "us"
    );
    let deprecated = json!({"removal": "2040-01-01T00:00:00Z"});
    assert_eq!(
        registry
            .call(
                "PATCH",
                &format!("{ORDERS}/meta"),
                json!({"deprecated": deprecated})
            )
            .json()["deprecated"],
        deprecated
    );
    assert_eq!(registry.get(&version), schema);
}

#[test]
fn meta_tightens_admission_for_both_apis_and_never_loosens_it() {
    let registry = Registry::with("admission: deferred");
    let capped = |minor, most: u32| {
        order(
            minor,
            json!({"properties": {"n": {"type": "integer", "maximum": most}}}),
        )
    };
    registry.register(capped(0, 10));
    let meta = format!("{ORDERS}/meta");
    let tightened = registry
        .call(
            "PATCH",
            &meta,
            json!({"compatibility": "full", "validation": true}),
        )
        .expect_status(200)
        .json();
    assert_eq!(
        [&tightened["compatibility"], &tightened["validation"]],
        [&json!("full"), &json!(true)]
    );
    for looser in [
        json!({"compatibility": "none"}),
        json!({"compatibility": "backward"}),
        json!({"validation": false}),
        json!({"compatibilityauthority": "external"}),
    ] {
        expect_problem(registry.call("PATCH", &meta, looser), "invalid_data");
    }
    assert_eq!(
        registry
            .call("PUT", &meta, json!({}))
            .expect_status(200)
            .json()["compatibility"],
        "full"
    );
    let nested = json!({"meta": {"compatibility": "none"}});
    assert_eq!(
        registry
            .call("PATCH", &format!("{ORDERS}$details?inline=meta"), nested)
            .json()["meta"]["compatibility"],
        "full"
    );

    registry
        .call("POST", "/gts/entities", capped(1, 100))
        .expect_status(422);
    let problem = expect_problem(
        registry.call("POST", ORDERS, capped(1, 100)),
        "compatibility_violation",
    );
    assert_eq!(problem["compatibility"]["forward"], false);
}

#[test]
fn meta_cannot_require_what_the_versions_already_break() {
    let registry = Registry::with("admission: deferred, compatibility: none");
    registry.register(order(0, json!({})));
    registry.register(order(1, json!({"required": ["n"]})));
    registry.register(order(2, json!({"$ref": "gts://gts.x.no.such.type.v1~"})));
    let meta = format!("{ORDERS}/meta");
    let before = registry.get(&meta);
    expect_problem(
        registry.call("PATCH", &meta, json!({"compatibility": "backward"})),
        "compatibility_violation",
    );
    expect_problem(
        registry.call("PATCH", &meta, json!({"validation": true})),
        "invalid_data",
    );
    assert_eq!(registry.get(&meta), before);
}
