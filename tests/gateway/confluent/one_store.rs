//! Subjects beside the types of folders and of the other APIs.

use super::*;
use crate::harness::wait_until;

fn write_ride(project: &Project, minor: u32, fields: &[&str]) {
    let file = format!("schemas/gts.cab.fleet._.ride.v1.{minor}~.avsc");
    project.write(
        &file,
        ride(fields)["schema"].as_str().unwrap().replace(',', ",\n"),
    );
}

#[test]
fn the_other_apis_show_a_subjects_versions_as_minors() {
    let project = project(RIDES);
    let gateway = project.start();
    api(&gateway).register("rides-value", &ride(&["km"]));
    gateway
        .get("/gts/entities/gts.cab.fleet._.ride.v1.1~")
        .expect_status(200);
    let document =
        gateway.get("/xregistry/schemagroups/cab/schemas/gts.cab.fleet._.ride.v1~/versions/1");
    assert_eq!(document.text, ride(&["km"])["schema"]);
    let listed = project
        .run(&["schema", "list", "--json"])
        .expect_code(0)
        .json();
    assert_eq!(listed[0]["id"], "gts.cab.fleet._.ride.v1.1~");

    // Confluent takes a JSON Schema without `$schema` for draft-07, and the other APIs would not.
    let tuple = json!({ "schemaType": "JSON", "schema": r#"{"items":[{"type":"null"}]}"# });
    api(&gateway).register("tuple", &tuple);
    assert_eq!(
        api(&gateway).get("/schemas/ids/2")["schema"],
        tuple["schema"]
    );
    let entity = gateway
        .get("/gts/entities/gts.confluent._._.tuple.v1.1~")
        .json();
    assert_eq!(
        entity["content"]["$schema"],
        "http://json-schema.org/draft-07/schema#"
    );
}

#[test]
fn the_minors_of_a_mapped_type_are_its_subjects_versions() {
    let project = project(RIDES);
    write_ride(&project, 0, &["km"]);
    write_ride(&project, 1, &["km", "tip?"]);
    project.write("schemas/gts.cab.fleet._.unmapped.v1.1~.avsc", "\"long\"");
    let mut gateway = project.start();
    assert_eq!(api(&gateway).get("/subjects"), json!(["rides-value"]));
    let known = api(&gateway).register("rides-value", &ride(&["km", "tip?"]));
    assert_eq!([&known["version"], &known["id"]], [1, 1]);
    // It cannot read the folder's `v1.0`, which the registry's own default would refuse.
    assert_eq!(
        api(&gateway).register("rides-value", &ride(&["tip"]))["version"],
        2
    );

    let url = gateway.url(
        "admin",
        "/xregistry/schemagroups/cab/schemas/gts.cab.fleet._.ride.v1~/versions/3",
    );
    let third = ride(&["tip?", "note?"])["schema"]
        .as_str()
        .unwrap()
        .to_owned();
    send(
        client()
            .put(url)
            .header("xregistry-format", "Avro/1.12")
            .body(third),
    )
    .expect_status(201);
    assert_eq!(
        api(&gateway).get("/subjects/rides-value/versions/latest")["id"],
        3
    );

    gateway.terminate().expect_code(0);
    write_ride(&project, 1, &["km", "tip?", "edited?"]);
    let gateway = project.start();
    assert_eq!(
        api(&gateway).get("/subjects/rides-value/versions/1")["id"],
        4
    );
    assert!(
        !api(&gateway)
            .get("/schemas/ids/1")
            .to_string()
            .contains("edited")
    );
}

#[test]
fn a_first_version_must_fit_the_minor_before_it() {
    let project = project(RIDES);
    write_ride(&project, 0, &["km"]);
    let gateway = project.start();
    let codes = [&["tip"], &["km"]].map(|it| api(&gateway).try_register("rides-value", &ride(it)));
    assert_eq!(codes, [40901, 200]);
}

#[test]
fn a_mapping_that_is_added_later_renames_the_types_and_keeps_the_ids() {
    let project = project("");
    let gateway = project.start();
    let api = api(&gateway);
    api.register("rides-value", &ride(&["km"]));
    api.register("trips-value", &trip("rides-value", 1));
    configure(&project, RIDES);
    gateway.signal("HUP");
    let renamed = "gts.cab.fleet._.ride.v1.1~";
    wait_until("the reload", || emit(&gateway, renamed, &[2]) == renamed);
    let found = api.get("/subjects/rides-value/versions/1");
    assert_eq!(
        (&found["id"], &found["gtsType"]),
        (&json!(1), &json!(renamed))
    );
    let trips = "gts.confluent._._.trips_value.v1.1~";
    assert_eq!(emit(&gateway, trips, &[2]), trips);

    write_ride(&project, 1, &["other"]);
    let output = project.run(&["check"]).expect_code(1);
    let text = output.stdout + &output.stderr;
    assert!(
        text.contains("also version 1 of the subject `rides-value`"),
        "{text}"
    );
}
