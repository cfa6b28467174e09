//! Who may see and change what.

use super::*;

#[test]
fn basic_credentials_are_a_principal_and_its_token() {
    let project = project("");
    let gateway = project.start();
    let request = || api(&gateway).request("GET /subjects/abc.rides/versions");
    for (request, code) in [
        (request().basic_auth("abc", Some("abc-token")), 40401),
        (request().bearer_auth("abc-token"), 40401),
        (request().basic_auth("xyz", Some("xyz-token")), 40301),
        (request().basic_auth("abc", Some("xyz-token")), 40101),
        (request().basic_auth("root", None::<&str>), 40101),
        (request().header("authorization", "Basic !"), 40101),
        (
            request()
                .basic_auth("abc", Some("abc-token"))
                .header("origin", "http://other.test"),
            40101,
        ),
    ] {
        let reply = send(request);
        assert_eq!(reply.json()["error_code"], code);
        assert_eq!(reply.header("www-authenticate").is_some(), code == 40101);
    }
    crate::harness::wait_until("the audit log", || {
        project
            .read("audit.jsonl")
            .contains("gts.confluent.abc._.rides")
    });
}

#[test]
fn a_vendor_gets_the_same_answers_whether_or_not_another_has_subjects() {
    let gateway = project("").start();
    let (abc, xyz) = (api(&gateway).by("abc"), api(&gateway).by("xyz"));
    let secret = ride(&["secret"]);
    let guid = api(&project("").start()).register("s", &secret)["guid"].clone();
    let guid = guid.as_str().unwrap();
    let calls = [
        ("GET /subjects?deleted=true", &Value::Null),
        ("GET /schemas", &Value::Null),
        ("GET /schemas/ids/1", &Value::Null),
        ("GET /schemas/ids/1/subjects", &Value::Null),
        ("GET /schemas/ids/1/versions", &Value::Null),
        (&format!("GET /schemas/guids/{guid}"), &Value::Null),
        (&format!("GET /schemas/guids/{guid}/ids"), &Value::Null),
        ("GET /subjects/abc.rides/versions", &Value::Null),
        (
            "GET /subjects/abc.rides/versions/1?deleted=true",
            &Value::Null,
        ),
        (
            "GET /subjects/abc.rides/versions/1/referencedby",
            &Value::Null,
        ),
        ("GET /subjects/abc.rides/metadata", &Value::Null),
        ("GET /subjects/abc.alias/versions", &Value::Null),
        ("GET /config/abc.rides", &Value::Null),
        ("GET /mode/abc.rides", &Value::Null),
        ("DELETE /subjects/abc.rides", &Value::Null),
        ("DELETE /subjects/abc.rides/versions/1", &Value::Null),
        ("DELETE /config/abc.rides", &Value::Null),
        ("POST /subjects/abc.rides", &secret),
        ("POST /subjects/abc.rides/versions", &secret),
        (
            "POST /compatibility/subjects/abc.rides/versions/latest",
            &secret,
        ),
        ("POST /subjects/xyz.trips/versions", &trip("abc.rides", 1)),
        ("PUT /config/abc.rides", &json!({ "compatibility": "NONE" })),
        ("PUT /config", &json!({ "compatibility": "NONE" })),
        ("PUT /mode/abc.rides", &json!({ "mode": "READONLY" })),
        ("PUT /mode", &json!({ "mode": "IMPORT" })),
    ];
    let answers = || calls.map(|(line, body)| xyz.call(line, body).text);
    let before = answers();
    abc.register("abc.rides", &secret);
    abc.set_level("abc.rides", "FULL");
    abc.ok("PUT /config/abc.alias", &json!({ "alias": "abc.rides" }));
    assert_eq!(answers(), before);
    assert!(
        before
            .iter()
            .all(|it| it == "[]" || it.contains("error_code")),
        "{before:#?}"
    );

    assert_eq!(xyz.register("xyz.rides", &secret)["id"], 2);
    assert_eq!(abc.register("abc.copy", &secret)["id"], 1);
    assert_eq!(
        xyz.get(&format!("/schemas/guids/{guid}/ids")),
        json!([{ "context": ".", "id": 2 }])
    );
    xyz.ok("PUT /config/xyz.alias", &json!({ "alias": "abc.rides" }));
    xyz.assert_codes(&[("GET /subjects/xyz.alias/versions/1", 40301)]);
}

#[test]
fn a_reference_from_another_vendor_is_not_shown_and_holds_nothing() {
    let gateway = project("").start();
    let (abc, xyz) = (api(&gateway).by("abc"), api(&gateway).by("xyz"));
    abc.register("abc.public.ride", &ride(&["km"]));
    xyz.register("xyz.trips", &trip("abc.public.ride", 1));
    assert_eq!(
        abc.get("/subjects/abc.public.ride/versions/1/referencedby"),
        json!([])
    );
    abc.delete("/subjects/abc.public.ride");
    abc.delete("/subjects/abc.public.ride?permanent=true");
    xyz.get("/subjects/abc.public.ride/versions/1?deleted=true");
}

#[test]
fn a_refusal_does_not_quote_what_a_reference_hides() {
    let gateway = project("").start();
    let (abc, xyz) = (api(&gateway).by("abc"), api(&gateway).by("xyz"));
    abc.register("abc.rides", &ride(&["secret"]));
    abc.register("abc.public.trip", &trip("abc.rides", 1));
    let holder = |of| record("Holder", json!([{ "name": "trip", "type": of }]));
    let own_ride = json!({ "type": "record", "name": "Ride", "fields": [] });
    let own_trip = json!({ "type": "record", "name": "Trip", "fields": [{ "name": "ride", "type": own_ride }] });
    xyz.register("xyz.holder", &holder(own_trip));
    let reference =
        json!({ "references": [{ "name": "Trip", "subject": "abc.public.trip", "version": 1 }] });
    let refusal = xyz.call(
        "POST /subjects/xyz.holder/versions",
        &with(holder(json!("Trip")), reference),
    );
    let text = refusal.expect_status(409).text;
    assert!(
        text.contains("may not read") && !text.contains("secret"),
        "{text}"
    );
}

#[test]
fn a_reader_gets_the_id_of_a_known_schema_and_only_an_operator_chooses_ids() {
    let gateway = project("").start();
    let (abc, reader) = (api(&gateway).by("abc"), api(&gateway).by("reader"));
    abc.register("abc.rides", &ride(&["km"]));
    assert_eq!(reader.register("abc.rides", &ride(&["km"]))["id"], 1);
    assert_eq!(
        reader.try_register("abc.rides", &ride(&["km", "tip?"])),
        40301
    );
    abc.ok("PUT /mode/abc.new", &json!({ "mode": "IMPORT" }));
    assert_eq!(
        abc.try_register("abc.new", &with(ride(&["km"]), json!({ "id": 1 }))),
        40301
    );
}
