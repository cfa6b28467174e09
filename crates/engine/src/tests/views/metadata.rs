//! Masks on keys, topics, headers and the attributes of CloudEvents.

use super::*;

fn users() -> Vec<Definition> {
    let number = json!({ "type": "integer", "x-tags": ["pii"] });
    vec![
        object(USER, json!({ "name": {} })),
        object(
            USER_1_1,
            json!({ "name": {}, "mail": pii(), "number": number }),
        ),
    ]
}

fn user() -> Event {
    event(
        USER_1_1,
        json!({ "name": "Ann", "mail": EMAIL, "number": 90210 }).to_string(),
    )
}

fn with_key(key: impl Into<Vec<u8>>, event: Event) -> Event {
    Event {
        key: Some(key.into().into()),
        ..event
    }
}

fn with_headers(headers: &[(&'static str, &str)], mut event: Event) -> Event {
    let headers = headers
        .iter()
        .map(|(name, value)| Header::new(*name, value.to_string()));
    event.headers.extend(headers);
    event
}

fn headers_of(view: &Event) -> Vec<String> {
    let line = |it: &Header| {
        format!(
            "{}: {}",
            String::from_utf8_lossy(&it.name),
            it.text().unwrap()
        )
    };
    view.headers.iter().map(line).collect()
}

#[test]
fn a_key_that_repeats_a_masked_value_is_masked() {
    let framed = |text: &str| [b"\0\0\0\0\x07\x1e", text.as_bytes()].concat();
    let keep = "{ keep_last: 2 }";
    for (with, key, masked) in [
        ("hash", EMAIL.into(), Some(EMAIL_HASH.into())),
        ("drop", EMAIL.into(), None),
        ("drop", "Ann".into(), Some("Ann".into())),
        (
            "drop",
            format!("eu/{EMAIL}").into(),
            Some("eu/REDACTED".into()),
        ),
        ("redact", framed(EMAIL), Some(framed("***************"))),
        (keep, "90210".into(), Some("10".into())),
        (keep, "n-90210".into(), Some("n-10".into())),
        (keep, "1902101".into(), Some("1902101".into())),
        (
            keep,
            90210_i64.to_be_bytes().into(),
            Some(10_i64.to_be_bytes().into()),
        ),
    ] {
        let snapshot = masking(users(), &format!("{{ tag: pii, with: {with} }}"));
        let view = view(&snapshot, &with_key(Vec::clone(&key), user()));
        assert_eq!(view.key.map(Vec::from), masked, "{with} {key:?}");
    }
}

#[test]
fn a_value_that_the_cast_drops_is_still_masked_in_the_key() {
    let snapshot = valid(load(
        users(),
        &hide("{ tag: pii, with: hash }"),
        USER,
        ROUTE,
    ));
    let view = view(&snapshot, &with_key(EMAIL, user()));
    assert_eq!(view.body.unwrap(), r#"{"name":"Ann"}"#);
    assert_eq!(view.key.unwrap(), EMAIL_HASH);
}

#[test]
fn a_template_gets_the_masked_value() {
    let routes = "[{ name: view, match: 'gts.*', sink: out, subscriber: reader, topic: 'u.{@name}.{@mail}', key: mail }]";
    for (with, topic, key) in [
        ("hash", EMAIL_HASH, json!(EMAIL_HASH)),
        ("redact", "REDACTED", json!("REDACTED")),
        ("drop", "REDACTED", json!(null)),
        (
            "{ keep_last: 3 }",
            "____________com",
            json!("************com"),
        ),
    ] {
        let snapshot = valid(load(
            users(),
            &hide(&format!("{{ tag: pii, with: {with} }}")),
            "",
            routes,
        ));
        let delivery = &verdict(&snapshot, &with_key(EMAIL, user()))["deliveries"][0];
        assert_eq!(delivery["topic"], format!("u.Ann.{topic}"));
        assert_eq!(delivery["key"], key);
    }
}

#[test]
fn a_tombstone_gets_the_key_that_its_events_got() {
    let tombstone = |key: &str| with_key(key, Event::default().with_type(USER_1_1));
    let key_of = |snapshot: &Snapshot, event: Event| {
        verdict(snapshot, &event)["deliveries"][0]["key"].clone()
    };
    for (path, clear) in [("mail", EMAIL), ("number", "90210")] {
        let routes = ROUTE.replace("sink:", &format!("key: {path}, sink:"));
        let snapshot = valid(load(
            users(),
            &hide("{ tag: pii, with: hash }"),
            "",
            &routes,
        ));
        let key = key_of(&snapshot, user());
        assert!(key.is_string() && key != clear);
        assert_eq!(key_of(&snapshot, tombstone(clear)), key);
    }
    let snapshot = valid(load(users(), "{ match: 'gts.*', key: hash }", "", ROUTE));
    for event in [tombstone(EMAIL), with_key(EMAIL, user())] {
        let view = view(&snapshot, &event);
        assert_eq!(
            (view.body, view.key.unwrap()),
            (event.body, EMAIL_HASH.into())
        );
    }
}

#[test]
fn a_header_that_repeats_a_masked_value_is_masked() {
    let headers = [
        ("to", EMAIL),
        ("name", "Ann"),
        ("link", "/u?m=ann%40example.com"),
        ("ce-id", EMAIL),
    ];
    for (with, masked) in [
        (
            "redact",
            &[
                "to: REDACTED",
                "name: Ann",
                "link: /u?m=REDACTED",
                "ce-id: REDACTED",
            ][..],
        ),
        (
            "drop",
            &["name: Ann", "link: /u?m=REDACTED", "ce-id: REDACTED"],
        ),
    ] {
        let snapshot = masking(users(), &format!("{{ tag: pii, with: {with} }}"));
        assert_eq!(
            headers_of(&view(&snapshot, &with_headers(&headers, user()))),
            masked
        );
    }
}

#[test]
fn a_route_and_a_mask_say_which_headers_pass() {
    let headers = [
        ("X-Shop-Id", "1"),
        ("x-shop-debug", "2"),
        ("traceparent", "3"),
        ("other", "4"),
        ("content-type", "a/b"),
    ];
    let event = with_headers(&headers, user());
    let lists = "headers: [traceparent, 'x-shop-*'], drop_headers: [X-SHOP-DEBUG]";
    let passed = ["X-Shop-Id: 1", "traceparent: 3", "content-type: a/b"];

    let snapshot = valid(load(
        users(),
        &format!("{{ match: 'gts.*', {lists} }}"),
        "",
        ROUTE,
    ));
    let view = view(&snapshot, &event);
    assert_eq!(
        (headers_of(&view), view.body),
        (passed.map(String::from).into(), event.body.clone())
    );

    let routes = format!("[{{ name: all, match: 'gts.*', sink: out, {lists} }}]");
    let Verdict::Routed(routed) = verdict_in(
        Mode::Enforce,
        &valid(load(users(), "", "", &routes)),
        &event,
    ) else {
        panic!("not routed");
    };
    assert_eq!(routed.deliveries[0].passed, view.headers);
}

#[test]
fn a_cloudevent_is_masked_in_its_data_and_its_attributes() {
    let snapshot = masking(users(), "{ tag: pii, with: drop }");
    let envelope = |mut more: Value| {
        (more["specversion"], more["source"], more["type"]) =
            (json!("1.0"), json!("/crm"), json!("gts.abc.crm._.user.v1~"));
        more
    };
    let sent = envelope(
        json!({ "id": EMAIL, "subject": EMAIL, "zip": 90210, "data": { "name": "Ann", "mail": EMAIL, "number": 90210 } }),
    );
    let view = view(&snapshot, &Event::new(sent.to_string())).body.unwrap();
    let masked = envelope(json!({ "id": "REDACTED", "data": { "name": "Ann" } }));
    assert_eq!(serde_json::from_slice::<Value>(&view).unwrap(), masked);
}
