//! Admission, which is the same for folders and for the APIs.

use serde_json::{Value, json};

use super::*;
use crate::harness::wait_until;

/// Asserts that `check` and the API agree on the last of `documents`. Both accept it if `refusal`
/// is empty, and otherwise refuse it with those words.
#[track_caller]
fn assert_admission(settings: &str, documents: &[Value], refusal: &[&str]) {
    let folder = project(settings);
    write_schemas(&folder, documents);
    assert_contains(&check(&folder, i32::from(!refusal.is_empty())), refusal);

    let api = project(settings);
    let gateway = api.start();
    let (last, earlier) = documents.split_last().unwrap();
    for document in earlier {
        register(&gateway, document).expect_status(200);
    }
    let reply = register(&gateway, last);
    assert_eq!(
        reply.status == 200,
        refusal.is_empty(),
        "{settings}: {}",
        reply.text
    );
    assert_contains(&reply.text, refusal);
    assert_eq!(
        listed(&api).len(),
        earlier.len() + usize::from(refusal.is_empty())
    );
}

#[test]
fn a_minor_must_meet_the_mode_of_its_type() {
    let overrides = r#"compatibility: none, overrides: [
        { match: "gts.x.shop._.order.v1~", compatibility: forward }, { match: "gts.x.*", compatibility: full }]"#;
    let cases: [(&str, u64, &[&str]); 8] = [
        ("", 20, &[]),
        (
            "",
            5,
            &["backward", "/amount", "only the old minor accepts"],
        ),
        ("compatibility: none", 5, &[]),
        ("compatibility: forward", 5, &[]),
        (
            "compatibility: forward",
            20,
            &["forward", "/amount", "only the new minor accepts"],
        ),
        ("compatibility: full", 20, &["full"]),
        (overrides, 5, &[]),
        (overrides, 20, &["breaks forward"]),
    ];
    for (settings, maximum, refusal) in cases {
        assert_admission(
            settings,
            &[capped("order.v1.0", 10), capped("order.v1.1", maximum)],
            refusal,
        );
    }
}

#[test]
fn a_minor_is_compared_with_every_minor_of_its_major_and_no_other() {
    let without_amount = schema(&id("order.v1.1"), json!({}));
    assert_admission(
        "",
        &[
            capped("order.v1.0", 10),
            without_amount,
            capped("order.v1.2", 5),
        ],
        &["order.v1.0~"],
    );
    assert_admission(
        "",
        &[capped("order.v1.10", 10), capped("order.v1.9", 20)],
        &["backward"],
    );
    assert_admission(
        "",
        &[capped("order.v1.0", 10), capped("order.v10.1", 5)],
        &[],
    );
}

#[test]
fn the_rules_decide_what_a_removed_enum_value_is() {
    let minor = |name, values: &[&str]| schema(&id(name), json!({ "state": { "enum": values } }));
    let documents = [
        minor("order.v1.0", &["open", "paid"]),
        minor("order.v1.1", &["open"]),
    ];
    assert_admission("rules: spec", &documents, &[]);
    assert_admission("rules: strict", &documents, &["/state", "paid"]);

    let project = project("");
    write_schemas(&project, &documents);
    assert_contains(&check(&project, 0), &["warning", r#"{"state":"paid"}"#]);
}

#[test]
fn an_optional_field_in_an_open_model_is_fully_compatible() {
    let documents = [
        schema(&id("order.v1.0"), json!({})),
        capped("order.v1.1", 10),
    ];
    assert_admission("compatibility: full", &documents, &[]);
}

#[test]
fn compatibility_sees_through_all_of_and_local_references_at_depth() {
    let minor = |name, maximum| {
        let nested = (0..12).fold(
            json!({ "$ref": "#/$defs/amount" }),
            |inner, _| json!({ "allOf": [{ "properties": { "in": inner } }] }),
        );
        json!({ "$id": id(name), "allOf": [nested], "$defs": { "amount": { "type": "integer", "maximum": maximum } } })
    };
    assert_admission(
        "",
        &[minor("order.v1.0", 10), minor("order.v1.1", 5)],
        &[&"/in".repeat(12)],
    );
}

#[test]
fn a_change_nested_to_the_limit_never_passes() {
    let minor = |name, kind| {
        let mut document = (0..120).fold(
            json!({ "type": kind }),
            |inner, _| json!({ "items": inner }),
        );
        document["$id"] = id(name).into();
        document
    };
    let project = project("");
    write_schemas(
        &project,
        &[
            minor("order.v1.0", "string"),
            minor("order.v1.1", "integer"),
        ],
    );
    assert_contains(&check(&project, 1), &["order.v1.1~"]);
}

#[test]
fn a_dangling_reference_is_refused_by_name() {
    let dangling = schema(
        &id("order.v1.0"),
        json!({ "buyer": { "$ref": "gts://gts.x.shop._.buyer.v1~" } }),
    );
    assert_admission("", &[dangling], &["gts.x.shop._.buyer.v1~"]);
}

#[test]
fn a_derived_type_may_only_narrow_a_base_that_is_not_final() {
    let derived = |maximum| capped("order.v1~abc.app._.small.v1", maximum);
    assert_admission("", &[capped("order.v1", 10), derived(5)], &[]);
    assert_admission("", &[capped("order.v1", 10), derived(20)], &["maximum"]);
    let mut closed = capped("order.v1", 10);
    closed["x-gts-final"] = true.into();
    assert_admission("", &[closed, derived(5)], &["x-gts-final"]);
}

#[test]
fn a_local_reference_resolves_in_the_document_that_holds_it() {
    let with_unit = |name, property: Value, kind| {
        let mut document = schema(&id(name), json!({ "amount": property }));
        document["$defs"] = json!({ "unit": { "type": kind } });
        document
    };
    let project = project("");
    let money = with_unit("money.v1", json!({ "$ref": "#/$defs/unit" }), "integer");
    write_schemas(
        &project,
        &[
            money,
            with_unit("order.v1", json!({ "$ref": id("money.v1") }), "string"),
        ],
    );
    let gateway = project.start();
    for (amount, expected) in [(json!(1), "routed"), (json!("1"), "schema_violation")] {
        let event = json!({ "type": id("order.v1"), "amount": { "amount": amount } });
        assert_eq!(outcome(&gateway, &event.to_string()), expected);
    }
}

#[test]
fn an_inherited_self_reference_means_the_events_own_type() {
    let project = project("");
    let base = schema(
        &id("order.v1"),
        json!({ "about": { "type": "string", "x-gts-ref": "/$id" } }),
    );
    let [own, sibling] =
        ["own", "sibling"].map(|name| id(&format!("order.v1~abc.app._.{name}.v1")));
    write_schemas(
        &project,
        &[base, schema(&own, json!({})), schema(&sibling, json!({}))],
    );
    let gateway = project.start();
    for (about, expected) in [(&own, "routed"), (&sibling, "schema_violation")] {
        assert_eq!(
            outcome(
                &gateway,
                &json!({ "type": own, "about": about }).to_string()
            ),
            expected
        );
    }
}

#[test]
fn a_published_version_never_changes() {
    let project = project("");
    write_schemas(&project, &[capped("filed.v1.0", 10)]);
    let mut gateway = project.start();
    for name in ["filed.v1.0", "posted.v1.0"] {
        register(&gateway, &capped(name, 10)).expect_status(200);
        register(&gateway, &capped(name, 10)).expect_status(200);
        register(&gateway, &capped(name, 20)).expect_status(409);
        assert_eq!(outcome(&gateway, &event(&id(name), 15)), "schema_violation");
    }
    gateway.terminate();
    project.write("schemas/posted.json", capped("posted.v1.0", 20).to_string());
    assert_contains(
        &check(&project, 1),
        &["posted.json:1:", "already published"],
    );
}

#[test]
fn a_stricter_mode_keeps_stored_minors_working() {
    let project = project("compatibility: none");
    let mut gateway = project.start();
    register(&gateway, &capped("order.v1.0", 10)).expect_status(200);
    register(&gateway, &capped("order.v1.1", 5)).expect_status(200);
    gateway.terminate();
    project.write(
        "gateway.yaml",
        project.read("gateway.yaml").replace("none", "full"),
    );
    assert_eq!(
        outcome(&project.start(), &event(&id("order.v1.1"), 1)),
        "routed"
    );
}

#[test]
fn deferred_keeps_faulty_types_and_passes_no_event_of_them() {
    let project = project("admission: deferred");
    write_schemas(&project, &[capped("base.v1~abc.app._.filed.v1", 5)]);
    assert_contains(&check(&project, 0), &["warning", "passes no event"]);
    let mut gateway = project.start();
    let cases = [
        ("base.v1~abc.app._.filed.v1", 5, "routed"),
        ("base.v1~abc.app._.early.v1.0", 5, "routed"),
        ("base.v1~abc.app._.early.v1.1", 4, "schema_violation"),
        ("base.v1~abc.app._.loose.v1", 20, "schema_violation"),
    ];
    for (name, maximum, _) in cases {
        register(&gateway, &capped(name, maximum)).expect_status(200);
        assert_eq!(outcome(&gateway, &event(&id(name), 1)), "schema_violation");
    }
    register(&gateway, &capped("base.v1", 10)).expect_status(200);
    let assert_outcomes = |gateway: &Gateway| {
        for (name, _, expected) in cases {
            assert_eq!(outcome(gateway, &event(&id(name), 1)), expected, "{name}");
        }
    };
    assert_outcomes(&gateway);
    gateway.terminate();
    assert_outcomes(&project.start());
}

#[test]
fn a_malformed_keyword_is_refused_even_when_deferred() {
    let malformed = schema(
        &id("order.v1"),
        json!({ "buyer": { "type": "string", "x-gts-ref": "gts.Not An Id" } }),
    );
    assert_admission("admission: deferred", &[malformed], &["x-gts-ref"]);
}

#[test]
fn a_new_minor_cannot_break_a_type_that_follows_the_newest() {
    let project = project("compatibility: none");
    let gateway = project.start();
    let follower = "order.v1~abc.app._.secret.v1";
    register(&gateway, &capped("order.v1.0", 10)).expect_status(200);
    register(&gateway, &capped(follower, 10)).expect_status(200);
    let reply = register(&gateway, &capped("order.v1.1", 5)).expect_status(422);
    assert!(
        reply.text.contains("faulty") && !reply.text.contains("secret"),
        "{}",
        reply.text
    );
    assert_eq!(outcome(&gateway, &event(&id(follower), 7)), "routed");
}

#[test]
fn a_document_past_a_limit_is_refused_and_nothing_is_stored() {
    let project = project("");
    let gateway = project.start();
    let doubling = (0..60).map(|level| {
        let next = json!({ "$ref": format!("#/$defs/d{}", level + 1) });
        (format!("d{level}"), json!({ "allOf": [next, next] }))
    });
    let definitions: serde_json::Map<_, _> = doubling
        .chain([("d60".to_owned(), json!({ "type": "object" }))])
        .collect();
    let head = format!(r#"{{"$id": "{}""#, id("order.v1"));
    let documents = [
        format!(r#"{head}, "title": "{}"}}"#, "x".repeat(4 << 20)),
        format!(
            r#"{head}, "default": {}{}}}"#,
            "[".repeat(128),
            "]".repeat(128)
        ),
        format!(r#"{head}, "type": "object", "type": "string"}}"#),
        json!({ "$id": id("order.v1"), "$ref": "#/$defs/d0", "$defs": definitions }).to_string(),
    ];
    for document in documents {
        let request = client()
            .post(gateway.url("admin", "/gts/entities"))
            .header("content-type", "application/json");
        let reply = send(request.body(document));
        assert!([400, 413, 422].contains(&reply.status), "{reply:?}");
    }
    assert!(!project.path("registry.db").exists());
}

#[test]
fn a_reload_keeps_what_was_written_and_a_faulty_folder_changes_nothing() {
    let project = project("");
    let gateway = project.start();
    register(&gateway, &capped("order.v1.0", 10)).expect_status(200);
    write_schemas(&project, &[capped("order.v1.1", 5)]);
    gateway.signal("HUP");
    gateway.wait_for_log("breaks backward");
    assert_eq!(
        outcome(&gateway, &event(&id("order.v1.1"), 1)),
        "unknown_type"
    );

    write_schemas(&project, &[capped("order.v1.1", 20)]);
    gateway.signal("HUP");
    wait_until("the new minor", || {
        outcome(&gateway, &event(&id("order.v1.1"), 15)) == "routed"
    });
    assert_eq!(outcome(&gateway, &event(&id("order.v1.0"), 1)), "routed");
}
