//! Registering, looking up and listing.

use super::*;

#[test]
fn a_registered_schema_is_found_by_subject_id_and_guid_and_judges_events() {
    let gateway = project(RIDES).start();
    let api = api(&gateway);
    let first = api.register("rides-value", &ride(&["km"]));
    let second = api.register("rides-value", &ride(&["km", "tip?"]));
    assert_eq!((&first["id"], &second["id"]), (&json!(1), &json!(2)));
    assert_eq!(api.register("rides-value", &ride(&["km"])), first);
    assert_eq!(api.register("copy", &ride(&["km"]))["id"], 1);

    let guid = first["guid"].as_str().unwrap();
    for path in [
        "/subjects/rides-value/versions/1",
        "/subjects/:.:rides-value/versions/1/",
        "/contexts/:.:/subjects/copy/versions/latest",
        "/schemas/ids/1",
        &format!("/schemas/guids/{guid}"),
    ] {
        let found = api.get(path);
        assert_eq!(found["schema"], ride(&["km"])["schema"], "{path}");
        assert_eq!([&found["guid"], &found["schemaType"]], [guid, "AVRO"]);
    }
    for (path, expected) in [
        ("/subjects", json!(["copy", "rides-value"])),
        ("/subjects?subjectPrefix=:*:ri", json!(["rides-value"])),
        ("/subjects?offset=1&limit=-1", json!(["rides-value"])),
        ("/subjects/rides-value/versions", json!([1, 2])),
        ("/subjects/rides-value/versions?limit=1", json!([1])),
        ("/schemas/ids/1/subjects", json!(["copy", "rides-value"])),
        (
            "/schemas/ids/2/versions",
            json!([{ "subject": "rides-value", "version": 2 }]),
        ),
        (
            &format!("/schemas/guids/{guid}/ids"),
            json!([{ "context": ".", "id": 1 }]),
        ),
    ] {
        assert_eq!(api.get(path), expected, "{path}");
    }
    assert_eq!(api.get("/subjects/rides-value/versions/-1")["id"], 2);
    assert_eq!(api.get("/schemas/ids/2/schema")["name"], "Ride");
    assert_eq!(api.get("/schemas?latestOnly=true&offset=1")[0]["id"], 2);
    assert_eq!(
        api.ok("POST /subjects/rides-value", &ride(&["km"]))["version"],
        1
    );
    assert_eq!(api.code("POST /subjects/rides-value", &ride(&["m"])), 40403);

    assert_eq!(second["gtsType"], "gts.cab.fleet._.ride.v1.2~");
    assert_eq!(
        emit(&gateway, "gts.cab.fleet._.ride.v1~", &[2, 2]),
        second["gtsType"]
    );
    assert_eq!(
        emit(&gateway, "gts.confluent._._.copy.v1.1~", &[2, 2]),
        "malformed"
    );
}

#[test]
fn a_guid_is_confluents_hash_of_the_schema() {
    let gateway = project("").start();
    let registered = api(&gateway).register("s", &json!({ "schema": r#"{ "type": "string" }"# }));
    // printf '"string"' | md5sum
    assert_eq!(registered["guid"], "095d71cf-1255-6b9d-5e33-0ad575b3df5d");
}

#[test]
fn what_clients_ask_first_has_an_answer() {
    let gateway = project("").start();
    let api = api(&gateway).by("abc");
    for (path, expected) in [
        ("", json!({})),
        ("/", json!({})),
        (
            "/associations/resources/-/rides?resourceType=topic",
            json!([]),
        ),
        ("/contexts", json!(["."])),
        ("/config", json!({ "compatibilityLevel": "BACKWARD" })),
        ("/mode", json!({ "mode": "READWRITE" })),
        ("/schemas/types", json!(["JSON", "PROTOBUF", "AVRO"])),
    ] {
        assert_eq!(api.get(path), expected, "{path}");
    }
    let reply = api
        .call("GET /v1/metadata/id", &Value::Null)
        .expect_status(200);
    assert_eq!(
        reply.header("content-type"),
        Some("application/vnd.schemaregistry.v1+json")
    );
}

#[test]
fn layout_never_makes_a_version_and_order_does_unless_it_is_normalized() {
    let avro = [
        r#"{"type":"record","name":"a.R","x":1,"y":2,"fields":[{"name":"r","type":["null","a.R"]}]}"#,
        r#"{"fields":[{"type":[{"type":"null"},"R"],"name":"r"}], "namespace":"a","name":"R","type":"record","x":1,"y":2}"#,
        r#"{"type":"record","name":"a.R","y":2,"x":1,"fields":[{"name":"r","type":["null","a.R"]}]}"#,
    ];
    let json = [
        r#"{"title":"t","type":"object"}"#,
        "\u{feff}{ \"title\": \"t\",\r\n \"type\": \"object\" }",
        r#"{"type":"object","title":"t"}"#,
    ];
    let protobuf = [
        "syntax = 'proto3'; message M { int32 a = 1; M b = 2; }",
        "syntax = \"proto3\";\n// Ours.\nmessage M {\n  int32 a = 1;\n  .M b = 2;\n}",
        "syntax = 'proto3'; message M { M b = 2; int32 a = 1; }",
    ];
    let gateway = project("").start();
    let api = api(&gateway);
    for (kind, texts) in [("AVRO", avro), ("JSON", json), ("PROTOBUF", protobuf)] {
        let [plain, laid_out, reordered] =
            texts.map(|it| json!({ "schemaType": kind, "schema": it }));
        let version = |query, body| {
            api.ok(&format!("POST /subjects/{kind}/versions{query}"), body)["version"].clone()
        };
        let versions = [
            version("", &plain),
            version("", &laid_out),
            version("?normalize=true", &reordered),
            version("", &reordered),
        ];
        assert_eq!(versions, [1, 1, 1, 2], "{kind}");
    }
}

#[test]
fn references_resolve_in_each_format() {
    let gateway = project("").start();
    let api = api(&gateway);
    api.register("ride", &ride(&["km"]));
    let id = api.register("trip", &trip("ride", -1))["id"].clone();
    assert_eq!(
        api.get("/subjects/trip/versions/1")["references"],
        trip("ride", 1)["references"]
    );
    assert_eq!(
        api.get("/subjects/ride/versions/1/referencedby"),
        json!([id])
    );
    assert_eq!(
        emit(&gateway, "gts.confluent._._.trip.v1.1~", &[]),
        "malformed"
    );
    assert_eq!(api.try_register("other", &trip("ride", 2)), 42201);

    let resolved =
        json!({ "schema": api.get("/subjects/trip/versions/1?format=resolved")["schema"] });
    assert!(resolved["schema"].as_str().unwrap().contains("km"));
    assert_eq!(api.ok("POST /subjects/trip", &resolved)["id"], id);

    let amount =
        |kind| json!({ "schemaType": "JSON", "schema": json!({ "type": kind }).to_string() });
    let order = |version| {
        let schema = json!({ "properties": { "amount": { "$ref": "amount.json" } } });
        let reference = json!({ "name": "amount.json", "subject": "amount", "version": version });
        json!({ "schemaType": "JSON", "schema": schema.to_string(), "references": [reference] })
    };
    api.set_level("amount", "NONE");
    for kind in ["integer", "string", "number"] {
        api.register("amount", &amount(kind));
    }
    let codes = [1, 2, 3].map(|version| api.try_register("order", &order(version)));
    assert_eq!(codes, [200, 40901, 200]);
    let post = |body| {
        gateway.post(
            "web",
            &[("gts-type", "gts.confluent._._.order.v1.1~")],
            body,
        )
    };
    assert_eq!(
        [r#"{"amount":1}"#, r#"{"amount":1.5}"#].map(|it| post(it).status),
        [202, 422]
    );
}

#[test]
fn an_alias_stands_for_its_subject() {
    let gateway = project("").start();
    let api = api(&gateway);
    api.ok("PUT /config/short", &json!({ "alias": "long" }));
    assert_eq!(api.register("short", &ride(&["km"]))["subject"], "long");
    assert_eq!(api.get("/subjects/short/versions"), json!([1]));
    assert_eq!(api.get("/subjects"), json!(["long"]));
}
