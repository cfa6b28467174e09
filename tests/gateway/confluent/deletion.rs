//! Deleting, and the modes.

use super::*;

#[test]
fn a_deleted_version_leaves_its_subject_and_goes_on_serving_its_records() {
    let gateway = project(RIDES).start();
    let api = api(&gateway);
    api.register("rides-value", &ride(&["km"]));
    api.register("rides-value", &ride(&["km", "tip?"]));
    api.assert_codes(&[
        (
            "DELETE /subjects/rides-value/versions/2?permanent=true",
            40407,
        ),
        ("DELETE /subjects/rides-value/versions/latest", 200),
        ("DELETE /subjects/rides-value/versions/2", 40406),
        ("GET /subjects/rides-value/versions/2", 40402),
        ("GET /subjects/rides-value/versions/2?deleted=true", 200),
        ("DELETE /subjects/rides-value?permanent=true", 40405),
    ]);
    let versions = |query| api.get(&format!("/subjects/rides-value/versions?{query}"));
    assert_eq!(
        ["", "deleted=true", "deletedOnly=true"].map(versions),
        [json!([1]), json!([1, 2]), json!([2])]
    );
    assert_eq!(
        emit(&gateway, "gts.cab.fleet._.ride.v1~", &[2]),
        "gts.cab.fleet._.ride.v1.1~"
    );

    api.set_level("rides-value", "FULL");
    assert_eq!(api.delete("/subjects/rides-value"), json!([1]));
    assert_eq!(api.get("/subjects"), json!([]));
    assert_eq!(api.get("/subjects?deleted=true"), json!(["rides-value"]));
    api.assert_codes(&[("DELETE /subjects/rides-value", 40404)]);
    assert_eq!(
        api.delete("/subjects/rides-value?permanent=true"),
        json!([1, 2])
    );
    api.assert_codes(&[
        ("GET /subjects/rides-value/versions?deleted=true", 40401),
        ("GET /config/rides-value", 40408),
        ("GET /schemas/ids/2", 200),
    ]);
    let second = "gts.cab.fleet._.ride.v1.2~";
    assert_eq!(emit(&gateway, second, &[2, 2]), second);

    let unrelated = api.register("rides-value", &record("Other", json!([])));
    assert_eq!([&unrelated["version"], &unrelated["id"]], [3, 3]);
    api.set_level("rides-value", "NONE");
    let again = api.register("rides-value", &ride(&["km"]));
    assert_eq!([&again["version"], &again["id"]], [4, 1]);
}

#[test]
fn a_referenced_version_is_deleted_last_and_still_resolves() {
    let gateway = project("").start();
    let api = api(&gateway);
    api.register("ride", &ride(&["km"]));
    api.register("trip", &trip("ride", 1));
    api.assert_codes(&[
        ("DELETE /subjects/ride", 42206),
        ("DELETE /subjects/trip", 200),
        ("DELETE /subjects/ride/versions/1", 200),
        ("DELETE /subjects/ride?permanent=true", 42206),
        ("DELETE /subjects/trip?permanent=true", 200),
        ("DELETE /subjects/ride?permanent=true", 200),
        ("GET /subjects/ride/versions/1?deleted=true", 200),
        ("GET /subjects/trip/versions/1?deleted=true", 40401),
    ]);
    assert_eq!(api.try_register("new", &trip("ride", 1)), 42201);
}

#[test]
fn an_import_keeps_ids_versions_and_guids_and_new_ids_follow() {
    let gateway = project("").start();
    let api = api(&gateway);
    let guid = "00112233-4455-6677-8899-aabbccddeeff";
    let exported =
        |fields, id, version| with(ride(fields), json!({ "id": id, "version": version }));
    let seventh = with(exported(&["a"], 100, 7), json!({ "guid": guid }));
    assert_eq!(api.try_register("s", &seventh), 42205);
    api.ok("PUT /mode", &json!({ "mode": "IMPORT" }));
    for (subject, body, code) in [
        ("s", &seventh, 200),
        ("s", &seventh, 200),
        ("s", &exported(&["b"], 40, 3), 200),
        ("t", &exported(&["b"], 40, 1), 200),
        ("t", &exported(&["c"], 40, 2), 42205),
        ("s", &exported(&["c"], 41, 7), 42205),
        ("s", &ride(&["c"]), 42205),
    ] {
        assert_eq!(api.try_register(subject, body), code, "{subject}: {body}");
    }
    assert_eq!(api.get("/subjects/s/versions"), json!([3, 7]));
    assert_eq!(api.get("/schemas/ids/100")["guid"], guid);

    api.ok("PUT /mode", &json!({ "mode": "READWRITE" }));
    let next = api.register("s", &ride(&["a", "b?"]));
    assert_eq!([&next["version"], &next["id"]], [8, 101]);
    let import = json!({ "mode": "IMPORT" });
    let codes = ["/mode", "/mode/s", "/mode/new", "/mode/s?force=true"]
        .map(|path| api.code(&format!("PUT {path}"), &import));
    assert_eq!(codes, [42205, 42205, 200, 200]);
}

#[test]
fn a_read_only_subject_takes_only_what_it_has() {
    let gateway = project("").start();
    let api = api(&gateway);
    let set_mode = |path: &str, mode| api.ok(&format!("PUT /mode{path}"), &json!({ "mode": mode }));
    api.register("s", &ride(&["km"]));
    api.assert_codes(&[("GET /mode/s", 40409)]);
    set_mode("", "readonly");
    assert_eq!(
        api.get("/mode/s?defaultToGlobal=true"),
        json!({ "mode": "READONLY" })
    );
    assert_eq!(api.try_register("s", &ride(&["km"])), 200);
    assert_eq!(api.try_register("s", &ride(&["km", "a?"])), 42205);
    api.assert_codes(&[("DELETE /subjects/s", 42205), ("DELETE /config", 42205)]);
    set_mode("/s", "READWRITE");
    api.register("s", &ride(&["km", "a?"]));
    set_mode("", "READONLY_OVERRIDE");
    assert_eq!(api.try_register("s", &ride(&["km", "b?"])), 42205);
    api.delete("/mode?recursive=true");
    api.assert_codes(&[("GET /mode/s", 40409), ("DELETE /subjects/s", 200)]);
}

#[test]
fn an_avro_schema_that_older_registries_took_is_imported_but_not_taken_as_new() {
    let gateway = project("").start();
    let api = api(&gateway);
    let field = |name, default| json!([{ "name": name, "type": "long", "default": default }]);
    let legacy = [
        record("my-app.R", field("n", json!(0))),
        record("R", field("n", Value::Null)),
    ];
    api.ok("PUT /mode/old", &json!({ "mode": "IMPORT" }));
    api.ok(
        "PUT /config/lax",
        &json!({ "validateNewSchemas": false, "compatibility": "NONE" }),
    );
    for (body, id) in legacy.iter().zip([10, 20]) {
        assert_eq!(api.try_register("new", body), 42201);
        let imported = api.register("old", &with(body.clone(), json!({ "id": id })));
        let type_id = imported["gtsType"].as_str().unwrap();
        assert_eq!(emit(&gateway, type_id, &[2]), type_id);
        assert_eq!(api.register("old", body)["id"], id);
        api.register("lax", body);
    }
    api.register("new", &record("Größe", field("n", json!(0))));
}
