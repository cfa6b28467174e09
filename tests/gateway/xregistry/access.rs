//! Every call is authorized by the policies.

use serde_json::{Value, json};

use super::{BASE, ORDER, ORDERS, Registry, derived, keys, order};

const SECRET: &str = "gts.x.core.events.type.v1~xyz.bank._.payout.v1";
const PAYOUTS: &str =
    "/xregistry/schemagroups/xyz/schemas/gts.x.core.events.type.v1~xyz.bank._.payout.v1~";
const PLAIN: &str = "/xregistry/schemagroups/abc/schemas/plain";

fn two_vendors() -> Registry {
    let registry = Registry::start();
    registry
        .call_as(Some("abc"), "POST", "/gts/entities", order(0, json!({})))
        .expect_status(200);
    let payout = derived(
        &format!("{SECRET}.0"),
        json!({"required": ["iban_secret"], "properties": {"iban_secret": {"type": "string"}}}),
    );
    registry
        .call_as(Some("xyz"), "POST", PAYOUTS, payout)
        .expect_status(201);
    registry.call("PUT", PLAIN, json!({})).expect_status(201);
    registry
}

#[test]
fn a_vendor_writes_under_its_own_patterns_only() {
    let registry = two_vendors();
    let before = registry.get("/xregistry/export");
    let foreign = derived(&format!("{SECRET}.1"), json!({}));
    let grafted = json!({"$id": format!("{ORDER}.0~xyz.bank._.graft.v1~")});
    let wrapped = |schemas: Value| json!({"abc": {"schemas": schemas}});
    let own = json!({"versions": {"1": {"schema": order(1, json!({}))}}});
    let cases = [
        ("POST", "/gts/entities".to_owned(), foreign.clone()),
        ("POST", "/gts/entities".to_owned(), grafted),
        (
            "POST",
            "/gts/entities".to_owned(),
            json!({"id": "42", "type": format!("{ORDER}.0~")}),
        ),
        ("POST", "/gts/entities/bulk".to_owned(), json!([foreign])),
        (
            "POST",
            "/gts/type-schemas".to_owned(),
            json!({"type_id": format!("{SECRET}.1~"), "type_schema": {}}),
        ),
        ("POST", PAYOUTS.to_owned(), json!({"type": "object"})),
        (
            "POST",
            format!("{PAYOUTS}/versions?setdefaultversionid=0"),
            json!({}),
        ),
        (
            "PUT",
            format!("{PAYOUTS}$details"),
            json!({"versionid": "9"}),
        ),
        (
            "PATCH",
            format!("{PAYOUTS}/meta"),
            json!({"deprecated": {}}),
        ),
        (
            "PATCH",
            format!("{PAYOUTS}/versions/0$details"),
            json!({"name": "mine"}),
        ),
        ("DELETE", PAYOUTS.to_owned(), Value::Null),
        ("POST", PLAIN.to_owned(), json!({})),
        ("DELETE", PLAIN.to_owned(), Value::Null),
        ("PUT", "/xregistry/schemagroups/new".to_owned(), json!({})),
        ("PATCH", "/xregistry".to_owned(), json!({"name": "mine"})),
        ("DELETE", "/xregistry/schemagroups".to_owned(), Value::Null),
        (
            "POST",
            "/xregistry/schemagroups".to_owned(),
            wrapped(json!({format!("{ORDER}~"): own, "plain": {}})),
        ),
        (
            "POST",
            "/xregistry/schemagroups".to_owned(),
            json!({"abc": {"name": "mine", "schemas": {format!("{ORDER}~"): own}}}),
        ),
    ];
    for (method, path, body) in cases {
        for principal in ["abc", "reader", "producer"] {
            let reply = registry.call_as(Some(principal), method, &path, body.clone());
            assert_eq!(
                reply.status, 403,
                "{principal} {method} {path}: {}",
                reply.text
            );
        }
        registry
            .call_as(Some("wrong"), method, &path, body)
            .expect_status(401);
    }
    assert_eq!(registry.get("/xregistry/export"), before);
    registry
        .call_as(
            Some("abc"),
            "POST",
            "/xregistry/schemagroups",
            wrapped(json!({format!("{ORDER}~"): own})),
        )
        .expect_status(200);

    let audited = |id: &str| {
        registry
            .project
            .read("audit.jsonl")
            .lines()
            .any(|line| line.contains("write") && line.contains("\"abc\"") && line.contains(id))
    };
    crate::harness::wait_until("an allowed and a refused write are audited", || {
        audited(&format!("{ORDER}.1~")) && audited(&format!("{SECRET}.1~"))
    });
}

#[test]
fn lists_show_only_what_the_caller_may_read() {
    let registry = two_vendors();
    let get = |principal, path: &str| registry.call_as(Some(principal), "GET", path, Value::Null);
    let export = get("abc", "/xregistry/export").json();
    assert_eq!(keys(&export["schemagroups"]), ["abc"]);
    assert_eq!(
        keys(&export["schemagroups"]["abc"]["schemas"]),
        [format!("{ORDER}~")]
    );
    assert_eq!(
        [
            &export["schemagroupscount"],
            &export["schemagroups"]["abc"]["schemascount"]
        ],
        [&json!(1), &json!(1)]
    );
    for (principal, count) in [("abc", 1), ("producer", 0), ("reader", 3)] {
        assert_eq!(get(principal, "/gts/entities").json()["total"], count);
        assert_eq!(
            get(principal, "/gts/query?expr=gts.*").json()["count"],
            count
        );
        assert_eq!(
            get(principal, "/xregistry").json()["schemagroupscount"],
            count
        );
    }
    get("abc", ORDERS).expect_status(200);
    get("abc", &format!("{ORDERS}/versions/5")).expect_status(404);
    let graph = get(
        "abc",
        &format!("/gts/resolve-relationships?gts_id={ORDER}.0~"),
    )
    .json();
    assert_eq!(graph["type_id"], json!({"id": BASE, "hidden": true}));

    for name in ["payout", "absent"] {
        let id = format!("{BASE}xyz.bank._.{name}.v1");
        let paths = [
            format!("/gts/entities/{id}.0~"),
            format!("/gts/attr?gts_with_path={id}~@allOf"),
            format!("/gts/resolve-relationships?gts_id={id}.0~"),
            format!("/gts/compatibility?old_type_id={ORDER}.0~&new_type_id={id}.0~"),
            format!("/xregistry/schemagroups/xyz/schemas/{id}~"),
            format!("/xregistry/schemagroups/xyz/schemas/{id}~/meta"),
            format!("/xregistry/schemagroups/xyz/schemas/{id}~/versions/0:Part"),
            PLAIN.to_owned(),
        ];
        for path in paths {
            assert_eq!(get("abc", &path).status, 403, "{path}");
        }
        registry
            .call_as(
                Some("abc"),
                "POST",
                "/gts/validate-entity",
                json!({"entity_id": format!("{id}.0~")}),
            )
            .expect_status(403);
    }
}

#[test]
fn a_refusal_quotes_no_schema_that_the_caller_may_not_read() {
    let registry = two_vendors();
    let cases = [
        (
            "platinum-secret",
            json!({"id": format!("{BASE}abc.shop._.sample.v1"), "tier": "tin"}),
        ),
        (
            "iban_secret",
            order(1, json!({"$ref": format!("gts://{SECRET}.0~")})),
        ),
    ];
    for (secret, entity) in cases {
        let full = registry
            .call("POST", "/gts/entities", entity.clone())
            .expect_status(422)
            .text;
        let hidden = registry
            .call_as(Some("abc"), "POST", "/gts/entities", entity)
            .expect_status(422)
            .text;
        assert!(
            full.contains(secret) && !hidden.contains(secret),
            "{full}\n{hidden}"
        );
    }
    let loosened = order(
        1,
        json!({"properties": {"tier": {"enum": ["gold", "tin"]}}}),
    );
    let hidden = registry
        .call_as(Some("abc"), "POST", ORDERS, loosened)
        .expect_status(400)
        .text;
    assert!(
        hidden.contains("may not read") && !hidden.contains("platinum"),
        "{hidden}"
    );
    let own = registry.call_as(
        Some("abc"),
        "POST",
        "/gts/entities",
        order(1, json!({"required": ["own_field"]})),
    );
    assert!(own.expect_status(422).text.contains("own_field"));
}
