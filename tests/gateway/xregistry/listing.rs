//! `inline`, `filter`, `sort`, pagination and `doc`.

use serde_json::{Value, json};

use super::{Registry, expect_problem, keys};
use crate::harness::{client, send};

fn populated() -> Registry {
    let registry = Registry::start();
    let groups = json!({
        "a": {"labels": {"stage": "dev"}, "rank": 10, "schemas": {
            "one": {"versions": {"1": {"format": "Avro/1.11", "schema": {"type": "int"}}, "2": {"format": "XSD/1.1"}}},
            "two": {"format": "Protobuf/3", "meta": {"validation": false, "team": "red"}},
        }},
        "b": {"labels": {"stage": "prod"}, "rank": 9, "schemas": {"three": {"format": "avro/1.8"}}},
        "c": {"description": "Empty"},
    });
    let response = registry
        .call("POST", "/xregistry", json!({"schemagroups": groups}))
        .expect_status(200)
        .json();
    assert_eq!(keys(&response["schemagroups"]), ["a", "b", "c"]);
    registry
}

#[test]
fn filters_and_sorts_choose_the_members_and_their_order() {
    let registry = populated();
    let cases: &[(&str, &[&str])] = &[
        ("", &["a", "b", "c", "x"]),
        ("?filter=labels.stage=DEV", &["a"]),
        ("?filter=rank>9&filter=description=*mpt*", &["a", "c"]),
        ("?filter=rank,schemascount=1", &["b"]),
        ("?filter=schemas.versions.format=avro*", &["a", "b"]),
        ("?filter=schemas.format=avro*", &["b"]),
        ("?filter=schemas.meta.team=red,schemas.schemaid=one", &[]),
        ("?sort=rank", &["c", "x", "b", "a"]),
        ("?sort=labels.stage=desc", &["b", "a", "x", "c"]),
        ("/a/schemas?filter=meta.team=red", &["two"]),
        ("/a/schemas/one/versions?filter=isdefault=false", &["1"]),
    ];
    for (rest, expected) in cases {
        assert_eq!(
            keys(&registry.get(&format!("/xregistry/schemagroups{rest}"))),
            *expected,
            "{rest}"
        );
    }
    expect_problem(
        registry
            .gateway
            .get("/xregistry/schemagroups/a?filter=rank=1"),
        "not_found",
    );

    let root = registry.get(
        "/xregistry?inline=schemagroups.schemas&filter=schemagroups.schemas.versions.format=XSD*",
    );
    let schema = &root["schemagroups"]["a"]["schemas"]["one"];
    assert_eq!(
        [
            &root["schemagroupscount"],
            &schema["versionscount"],
            &schema["versions"]
        ],
        [&json!(1), &json!(1), &Value::Null]
    );
    assert_eq!(
        keys(&send(client().get(schema["versionsurl"].as_str().unwrap())).json()),
        ["2"]
    );
}

#[test]
fn next_links_lead_through_every_member_once() {
    let registry = populated();
    let mut next = Some(registry.gateway.url(
        "admin",
        "/xregistry/schemagroups?limit=2&filter=schemagroupid!=b",
    ));
    let mut pages = Vec::new();
    while let Some(url) = next {
        let reply = send(client().get(url));
        pages.push(keys(&reply.json()).join(","));
        let link = reply.header("link").unwrap();
        assert!(link.ends_with(";count=3"), "{link}");
        next = link
            .split_once(">;rel=next")
            .map(|(url, _)| url[1..].to_owned());
    }
    assert_eq!(pages, ["a,c", "x"]);
}

#[test]
fn every_reference_in_an_export_points_into_it() {
    let registry = populated();
    let export = registry.get("/xregistry/export");
    let mut followed = 0;
    let mut waiting = vec![&export["schemagroups"]];
    while let Some(value) = waiting.pop() {
        for (name, member) in value.as_object().into_iter().flatten() {
            if name == "self" || name.ends_with("url") {
                let target = member
                    .as_str()
                    .unwrap()
                    .strip_prefix('#')
                    .and_then(|pointer| export.pointer(pointer));
                assert!(
                    target.is_some_and(|target| name != "self" || target == value),
                    "{name}: {member}"
                );
                followed += 1;
            }
            waiting.push(member);
        }
    }
    assert!(followed > 30);
    let schema = &export["schemagroups"]["a"]["schemas"]["one"];
    assert_eq!(
        (&schema["versionid"], &schema["versions"]["1"]["schema"]),
        (&Value::Null, &json!({"type": "int"}))
    );
    assert_eq!(
        registry.get("/xregistry?doc&inline=*,capabilities,modelsource"),
        export
    );
    assert_eq!(
        keys(&registry.get("/xregistry?collections")),
        ["schemagroups"]
    );
}
