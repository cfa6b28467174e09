//! Levels, and the calls that test a schema against them.

use super::*;

#[test]
fn each_level_compares_with_the_versions_and_in_the_directions_that_it_names() {
    let gateway = project("").start();
    let api = api(&gateway);
    let history = [ride(&["a"]), ride(&["a?", "b?"])];
    let candidates = [
        ride(&["a", "b?", "c?"]),
        ride(&["a", "b"]),
        ride(&["b?"]),
        ride(&["a", "c"]),
        record("Other", json!([])),
    ];
    for (level, admitted) in [
        ("NONE", "+++++"),
        ("BACKWARD", "+++--"),
        ("BACKWARD_TRANSITIVE", "+-+--"),
        ("FORWARD", "++++-"),
        ("FORWARD_TRANSITIVE", "++-+-"),
        ("FULL", "+++--"),
        ("FULL_TRANSITIVE", "+----"),
    ] {
        for (index, (candidate, sign)) in candidates.iter().zip(admitted.chars()).enumerate() {
            let subject = format!("{level}-{index}");
            api.set_level(&subject, &level.to_lowercase());
            history
                .iter()
                .for_each(|it| drop(api.register(&subject, it)));
            let tested = api.ok(
                &format!("POST /compatibility/subjects/{subject}/versions"),
                candidate,
            );
            assert_eq!(tested, json!({ "is_compatible": sign == '+' }), "{subject}");
            let code = if sign == '+' { 200 } else { 40901 };
            assert_eq!(api.try_register(&subject, candidate), code, "{subject}");
        }
    }
}

#[test]
fn a_verbose_test_names_the_change_and_stores_nothing() {
    let gateway = project("").start();
    let api = api(&gateway);
    let test = |version, body| {
        api.ok(
            &format!("POST /compatibility/subjects/s/versions/{version}?verbose=true"),
            body,
        )
    };
    let strict = ride(&["km", "tip"]);
    assert_eq!(
        test("latest", &strict),
        json!({ "is_compatible": true, "messages": [] })
    );
    api.register("s", &ride(&["km"]));
    api.register("s", &ride(&["km", "tip?"]));
    assert_eq!(test("latest", &strict)["is_compatible"], true);
    let message = test("1", &strict)["messages"][0].to_string();
    assert!(message.contains("READER_FIELD_MISSING_DEFAULT_VALUE") && message.contains("/tip"));
    let invalid = json!({ "schema": "\"nothing\"" });
    assert_eq!(test("1", &invalid)["is_compatible"], false);
    assert_eq!(
        api.code("POST /compatibility/subjects/s/versions/1", &invalid),
        42201
    );
    assert_eq!(
        api.code("POST /compatibility/subjects/s/versions/3", &strict),
        40402
    );
    assert_eq!(api.get("/subjects/s/versions"), json!([1, 2]));
}

#[test]
fn a_subjects_config_goes_before_the_registrys() {
    let gateway = project("").start();
    let api = api(&gateway);
    let level = |path| api.get(path)["compatibilityLevel"].clone();
    api.assert_codes(&[("GET /config/s", 40408), ("DELETE /config/s", 40401)]);
    let none = json!({ "compatibility": "NONE" });
    assert_eq!(api.ok("PUT /config", &none), none);
    assert_eq!(level("/config/s?defaultToGlobal=true"), "NONE");
    api.set_level("s", "FULL");
    api.ok("PUT /config/s", &json!({ "normalize": true }));
    assert_eq!(
        api.get("/config/s"),
        json!({ "compatibilityLevel": "FULL", "normalize": true })
    );
    api.register("s", &ride(&["a"]));
    assert_eq!(api.try_register("s", &ride(&["b"])), 40901);
    assert_eq!(api.delete("/config/s")["compatibilityLevel"], "FULL");
    api.register("s", &ride(&["b"]));
    api.delete("/config");
    assert_eq!(level("/config"), "BACKWARD");
}

#[test]
fn a_cast_that_can_fail_is_a_warning() {
    let gateway = project("").start();
    let api = api(&gateway);
    let at = |unit| {
        record(
            "T",
            json!([{ "name": "at", "type": { "type": "long", "logicalType": unit } }]),
        )
    };
    assert_eq!(
        api.register("pinned", &at("timestamp-millis"))
            .get("warnings"),
        None
    );
    let warnings = api.register("pinned", &at("timestamp-micros"))["warnings"].to_string();
    assert!(warnings.contains("cast"), "{warnings}");
}

#[test]
fn a_mode_that_the_operator_set_for_a_type_holds_at_every_level_and_after_a_delete() {
    let overrides = r#"overrides: [{ match: "gts.cab.*", compatibility: backward }]"#;
    let gateway = project(&format!("{RIDES}, {overrides}")).start();
    let api = api(&gateway);
    api.set_level("rides-value", "NONE");
    api.register("rides-value", &ride(&["a"]));
    let tested = api.ok(
        "POST /compatibility/subjects/rides-value/versions",
        &ride(&["b"]),
    );
    assert_eq!(tested["is_compatible"], false);
    api.delete("/subjects/rides-value");
    assert_eq!(api.try_register("rides-value", &ride(&["b"])), 40901);
}
