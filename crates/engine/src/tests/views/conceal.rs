//! Errors hold no tagged value.

use super::*;

/// The rejection of `event`, and why a proxy withholds it, neither of which may hold `secret`.
fn errors(schemas: Vec<Definition>, accepts: &str, event: &Event, secret: &str) -> String {
    let snapshot = valid(load(
        schemas,
        &hide("{ tag: pii, with: drop }"),
        accepts,
        ROUTE,
    ));
    let (rejected, withheld) = (
        verdict(&snapshot, event),
        presented(&snapshot, event).unwrap_err(),
    );
    let shadowed = json!(verdict_in(Mode::Shadow, &snapshot, event));
    let all = format!("{rejected} {withheld} {shadowed}");
    assert!(!all.contains(secret), "{all}");
    rejected["detail"].as_str().unwrap().to_owned()
}

#[test]
fn a_violation_shows_no_key_of_a_tagged_object() {
    let tagged = |mut schema: Value| {
        schema["x-tags"] = json!(["pii"]);
        schema
    };
    let (text, number) = (json!({ "type": "string" }), json!({ "type": "integer" }));
    for (schema, detail) in [
        (
            tagged(json!({ "additionalProperties": text })),
            "/v/*: must be of type string",
        ),
        (
            json!({ "additionalProperties": pii() }),
            "/v/*: must be of type string",
        ),
        (
            tagged(json!({ "additionalProperties": false, "properties": { "a": {} } })),
            "/v/*: has a property",
        ),
        (
            json!({ "propertyNames": tagged(json!({ "maxLength": 3 })) }),
            "/v: has a property",
        ),
        (
            tagged(json!({ "required": ["a"], "additionalProperties": number })),
            "/v: the required property \"a\"",
        ),
    ] {
        let event = event(USER, json!({ "v": { EMAIL: 1 } }).to_string());
        let found = errors(
            vec![object(USER, json!({ "v": schema }))],
            "",
            &event,
            EMAIL,
        );
        assert!(found.starts_with(detail), "{schema}: {found}");
    }
}

#[test]
fn a_violation_elsewhere_keeps_its_place() {
    let schemas = vec![object(
        USER,
        json!({ "mail": pii(), "v": { "additionalProperties": false, "properties": { "a": {} } } }),
    )];
    let event = event(USER, json!({ "mail": EMAIL, "v": { "b": 1 } }).to_string());
    assert_eq!(
        errors(schemas, "", &event, EMAIL),
        "/v/b: the property \"b\" is not allowed"
    );
}

#[test]
fn a_repeated_key_is_not_quoted() {
    let event = Event::new(format!(r#"{{"v":{{"{EMAIL}":1,"{EMAIL}":2}}}}"#));
    let found = errors(vec![object(USER, json!({ "v": pii() }))], "", &event, EMAIL);
    assert!(
        found.starts_with("a key is repeated in one object at line 1"),
        "{found}"
    );
}

#[test]
fn a_decoder_shows_no_tagged_number_or_key() {
    let avro = |of: Value| {
        let field = json!({ "name": "v", "type": of, "confluent:tags": ["PII"] });
        vec![schema(
            USER,
            Format::Avro,
            json!({ "type": "record", "name": "U", "fields": [field] }),
        )]
    };
    let wide = event(USER, [0x80, 0x80, 0x80, 0x80, 0x20]);
    assert_eq!(
        errors(avro(json!("int")), "", &wide, "4294967296"),
        "/v: … does not fit an int"
    );
    let entry = [&[30], EMAIL.as_bytes(), &[2]].concat();
    let repeated = event(USER, [&[4], &entry[..], &entry, &[0]].concat());
    let found = errors(
        avro(json!({ "type": "map", "values": "int" })),
        "",
        &repeated,
        EMAIL,
    );
    assert_eq!(found, "a key is repeated in one map, in /v/*");
}

#[test]
fn a_failed_cast_shows_no_tagged_key() {
    let map = |most: u8| json!({ "v": { "additionalProperties": { "maximum": most }, "x-tags": ["pii"] } });
    let schemas = vec![object(USER, map(1)), object(USER_1_1, map(9))];
    let event = event(USER_1_1, json!({ "v": { EMAIL: 5 } }).to_string());
    let found = errors(schemas, USER, &event, EMAIL);
    assert!(
        found.starts_with(&format!("it cannot be cast to {USER}: /v/*: must be")),
        "{found}"
    );
}

#[test]
fn a_topic_with_a_tagged_value_is_shown_as_its_template() {
    let routes = "[{ name: a, match: 'gts.*', sink: out, topic: 'u.{@name}' }, { name: b, match: 'gts.*', sink: out, topic: 'u.{@city}' }]";
    let snapshot = valid(load(
        vec![object(USER, json!({ "name": pii() }))],
        "",
        "",
        routes,
    ));
    let event = event(USER, r#"{"name":"Ann","city":"Oslo"}"#);
    let Verdict::Routed(routed) = verdict_in(Mode::Enforce, &snapshot, &event) else {
        panic!("not routed");
    };
    let topics = routed
        .deliveries
        .iter()
        .map(|it| (it.topic(), it.shown_topic()));
    assert!(topics.eq([("u.Ann", "u.{@name}"), ("u.Oslo", "u.Oslo")]));
}
