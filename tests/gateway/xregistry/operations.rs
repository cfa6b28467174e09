//! The GTS operations under `/gts`.

use serde_json::{Value, json};

use super::{BASE, ORDER, Registry, derived, order};
use crate::harness::send;

impl Registry {
    fn get_operation(&self, operation: &str, parameters: &[(&str, &str)]) -> Value {
        send(
            self.request("GET", &format!("/gts/{operation}"))
                .query(parameters),
        )
        .expect_status(200)
        .json()
    }

    fn post_operation(&self, operation: &str, body: Value) -> Value {
        self.call("POST", &format!("/gts/{operation}"), body)
            .expect_status(200)
            .json()
    }
}

#[test]
fn identifiers_are_validated_parsed_matched_and_mapped() {
    let registry = Registry::start();
    let instance = "gts.x.a.b.c.v1~abc.d.e.f.v2.3";
    type Query<'a> = &'a [(&'a str, &'a str)];
    let cases: &[(&str, Query, &str, Value)] = &[
        (
            "validate-id",
            &[("gts_id", instance)],
            "/valid",
            json!(true),
        ),
        (
            "validate-id",
            &[("gts_id", "gts.x.a.b.c.v01~")],
            "/valid",
            json!(false),
        ),
        (
            "validate-id",
            &[("gts_id", "gts.x.a.*")],
            "/is_wildcard",
            json!(true),
        ),
        (
            "validate-id",
            &[("gts_id", "gts.x.a*")],
            "/valid",
            json!(false),
        ),
        (
            "parse-id",
            &[("gts_id", instance)],
            "/segments/1/ver_minor",
            json!(3),
        ),
        (
            "parse-id",
            &[("gts_id", instance)],
            "/segments/0/is_type",
            json!(true),
        ),
        (
            "parse-id",
            &[("gts_id", "gts.x.a.b.c.v1~abc.*")],
            "/segments/1/vendor",
            json!("abc"),
        ),
        (
            "parse-id",
            &[("gts_id", "gts.x.a.*")],
            "/segments/0/package",
            json!("a"),
        ),
        (
            "match-id-pattern",
            &[("candidate", instance), ("pattern", "gts.x.a.b.c.v1~abc.*")],
            "/match",
            json!(true),
        ),
        (
            "match-id-pattern",
            &[("candidate", instance), ("pattern", "gts.x.a.b.c.v1~ab.*")],
            "/match",
            json!(false),
        ),
        (
            "match-id-pattern",
            &[("candidate", "gts.x.a.*"), ("pattern", "gts.x.*")],
            "/match",
            json!(true),
        ),
        (
            "match-id-pattern",
            &[("candidate", "gts.x.*"), ("pattern", "gts.x.a.*")],
            "/match",
            json!(false),
        ),
        ("query", &[("expr", "gts.x.a")], "/count", json!(0)),
    ];
    for (operation, parameters, pointer, expected) in cases {
        let response = registry.get_operation(operation, parameters);
        assert_eq!(
            response.pointer(pointer),
            Some(expected),
            "{operation} {parameters:?}: {response}"
        );
    }
    let printed = registry
        .project
        .run(&["id", "uuid", instance])
        .expect_code(0)
        .stdout;
    assert_eq!(
        registry.get_operation("uuid", &[("gts_id", instance)])["uuid"],
        printed.trim()
    );
    for path in [
        "/gts/uuid",
        "/gts/uuid?gts_id=gts.x",
        "/gts/entities?limit=0",
        "/gts/query?expr=gts.*&limit=1001",
    ] {
        let error = registry.gateway.get(path).expect_status(422).json();
        assert!(error["detail"][0]["msg"].is_string(), "{path}");
    }
}

#[test]
fn a_chained_id_takes_priority_over_a_type_field() {
    let registry = Registry::start();
    let other = "gts.x.other._.type.v1~";
    let cases = [
        (
            json!({"id": format!("{ORDER}.0"), "type": other}),
            json!(BASE),
            "id",
        ),
        (json!({"id": "7", "type": other}), json!(other), "type"),
        (
            json!({"id": "7", "type": "order", "gtsTid": other}),
            json!(other),
            "gtsTid",
        ),
        (order(0, json!({})), json!(BASE), "$id"),
    ];
    for (document, type_id, field) in cases {
        let found = registry.post_operation("extract-id", document);
        assert_eq!(
            (&found["type_id"], &found["selected_type_id_field"]),
            (&type_id, &json!(field)),
            "{found}"
        );
    }
}

#[test]
fn a_registered_type_validates_the_next_event_and_never_changes() {
    let registry = Registry::start();
    let event = json!({"type": format!("{ORDER}.0~"), "amount": 1}).to_string();
    registry
        .gateway
        .post("web", &[], event.clone())
        .expect_status(422);
    let schema = order(0, json!({"required": ["amount"]}));
    assert_eq!(registry.register(schema.clone())["created"], true);
    registry.gateway.post("web", &[], event).expect_status(202);

    assert_eq!(registry.register(schema.clone())["created"], false);
    registry
        .call("POST", "/gts/entities", order(0, json!({})))
        .expect_status(409);
    assert_eq!(
        registry.get(&format!("/gts/entities/{ORDER}~"))["content"],
        schema
    );

    let breaking = order(1, json!({"required": ["amount", "currency"]}));
    let error = registry
        .call("POST", "/gts/entities", breaking)
        .expect_status(422)
        .json();
    assert!(
        error["error"].as_str().unwrap().contains("currency"),
        "{error}"
    );
    assert_eq!(error["compatibility"]["backward"], false);
    registry
        .gateway
        .get(&format!("/gts/entities/{ORDER}.1~"))
        .expect_status(404);
}

#[test]
fn a_new_minor_warns_of_the_routes_whose_cast_can_fail() {
    let registry = Registry::start();
    let pinned = |minor: u32, most: u32| {
        derived(
            &format!("{BASE}abc.shop._.pinned.v1.{minor}"),
            json!({"properties": {"n": {"type": "integer", "maximum": most}}}),
        )
    };
    assert_eq!(registry.register(pinned(0, 10))["warnings"], json!([]));
    let forced = registry.call("POST", "/gts/entities?force=true", pinned(1, 100));
    let warnings = forced.expect_status(200).json()["warnings"].to_string();
    assert!(warnings.contains("can fail"), "{warnings}");
    let path = format!("/xregistry/schemagroups/abc/schemas/{BASE}abc.shop._.pinned.v1~");
    registry
        .call("POST", &path, pinned(2, 1000))
        .expect_status(400);
    let reply = registry
        .call("POST", &format!("{path}?force"), pinned(2, 1000))
        .expect_status(201);
    assert!(
        reply.header("warning").unwrap().contains("can fail"),
        "{reply:?}"
    );
    assert_eq!(
        registry.register(order(0, json!({})))["warnings"],
        json!([])
    );
}

#[test]
fn a_bulk_is_accepted_in_any_order_with_a_result_for_each_entity() {
    let registry = Registry::start();
    let child = json!({"$id": format!("{ORDER}.0~abc.shop._.rush.v1~"), "allOf": [{"$ref": format!("{ORDER}.0~")}]});
    let instance = json!({"id": format!("{ORDER}.0~abc.shop._.sample.v1")});
    let dangling = derived(
        &format!("{BASE}abc.shop._.lost.v1"),
        json!({"$ref": "gts://gts.x.no.such.type.v1~"}),
    );
    let response = registry.post_operation(
        "entities/bulk",
        json!([instance, dangling, child, 7, order(0, json!({}))]),
    );
    let results: Vec<_> = response["results"]
        .as_array()
        .unwrap()
        .iter()
        .map(|result| result["ok"] == true)
        .collect();
    assert_eq!(
        (results, &response["ok"]),
        (vec![true, false, true, false, true], &json!(false)),
        "{response}"
    );
    assert!(
        response["results"][1]["error"]
            .as_str()
            .unwrap()
            .contains("gts.x.no.such.type.v1~")
    );
    assert_eq!(registry.get("/gts/entities?limit=2")["total"], 4);
}

#[test]
fn deferred_admission_stores_entities_that_fail_validation() {
    let registry = Registry::with("admission: deferred");
    let dangling = order(0, json!({"$ref": "gts://gts.x.not.yet.here.v1~"}));
    for flag in ["validate", "validation"] {
        registry
            .call(
                "POST",
                &format!("/gts/entities?{flag}=true"),
                dangling.clone(),
            )
            .expect_status(422);
    }
    let malformed = order(0, json!({"properties": {"a": {"x-gts-ref": "a.b.c"}}}));
    registry
        .call("POST", "/gts/entities", malformed)
        .expect_status(422);
    assert_eq!(
        registry.register(dangling)["warnings"]
            .as_array()
            .unwrap()
            .len(),
        1
    );
    let id = format!("{ORDER}.0~");
    assert_eq!(
        registry.post_operation("validate-type-schema", json!({"type_id": id}))["ok"],
        false
    );
    assert_eq!(
        registry.get_operation("resolve-relationships", &[("gts_id", &id)])["broken"],
        json!(["gts.x.not.yet.here.v1~"])
    );

    registry.post_operation(
        "type-schemas",
        json!({"type_id": "gts.x.not.yet.here.v1~", "type_schema": {"required": ["n"]}}),
    );
    assert_eq!(
        registry.post_operation("validate-entity", json!({"entity_id": id}))["ok"],
        true
    );
    assert_eq!(
        registry.get_operation("resolve-relationships", &[("gts_id", &id)])["broken"],
        json!([])
    );
    assert_eq!(
        registry.post_operation("validate-instance", json!({"instance_id": id}))["ok"],
        false
    );
    for (name, instance, ok) in [
        ("a", json!({"id": "a", "type": id, "n": 1}), true),
        ("b", json!({"id": "b", "type": id}), false),
    ] {
        registry.register(instance);
        assert_eq!(
            registry.post_operation("validate-instance", json!({"instance_id": name}))["ok"],
            ok
        );
    }
}

#[test]
fn instances_are_queried_selected_and_cast_with_their_numbers_intact() {
    let registry = Registry::start();
    registry.register(order(0, json!({})));
    registry.register(order(
        1,
        json!({"properties": {"channel": {"type": "string", "default": "web"}}}),
    ));
    let (id, big) = (
        format!("{ORDER}.0~abc.shop._.first.v1"),
        "123456789012345678901234567890",
    );
    let text = format!(r#"{{"id": "{id}", "state": "open", "lines": [{{"n": {big}}}]}}"#);
    send(registry.request("POST", "/gts/entities").body(text)).expect_status(200);
    registry.register(json!({"id": format!("{ORDER}.0~abc.shop._.second.v1"), "state": "done"}));

    assert_eq!(
        registry.get_operation("query", &[("expr", "gts.x.*[state=open]")])["ids"],
        json!([id])
    );
    let selected = registry
        .gateway
        .get(&format!("/gts/attr?gts_with_path={id}@lines.0.n"));
    assert!(selected.text.contains(big), "{selected:?}");
    assert_eq!(
        registry.get_operation("attr", &[("gts_with_path", &format!("{id}@lines.1"))])["resolved"],
        false
    );

    let (old, new) = (format!("{ORDER}.0~"), format!("{ORDER}.1~"));
    assert_eq!(
        registry.get_operation(
            "compatibility",
            &[("old_type_id", &old), ("new_type_id", &new)]
        )["is_fully_compatible"],
        true
    );
    let reply = registry.call(
        "POST",
        "/gts/cast",
        json!({"instance_id": id, "to_type_id": new}),
    );
    let cast = reply.json();
    assert_eq!(
        (&cast["casted_entity"]["channel"], &cast["added_properties"]),
        (&json!("web"), &json!(["channel"])),
        "{cast}"
    );
    assert!(reply.text.contains(big));
    assert_eq!(
        registry.post_operation("cast", json!({"instance_id": id, "to_type_id": BASE}))["ok"],
        false
    );
}
