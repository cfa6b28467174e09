//! Masks on JSON.

use super::*;

#[test]
fn a_masked_value_keeps_its_type() {
    let (text, integer) = (json!({ "type": "string" }), json!({ "type": "integer" }));
    let keep = "{ keep_last: 4 }";
    for (schema, with, clear, masked) in [
        (&text, "redact", json!(EMAIL), json!("REDACTED")),
        (&text, "hash", json!(EMAIL), json!(EMAIL_HASH)),
        (
            &text,
            keep,
            json!("4111 1111 1234"),
            json!("**********1234"),
        ),
        (&text, keep, json!("añb\"\\é\n"), json!("***\"\\é\n")),
        (&text, keep, json!("1234"), json!("****")),
        (&integer, keep, json!(-4111111111111234_i64), json!(1234)),
        (&integer, keep, json!(1234), json!(0)),
        (&integer, "redact", json!(7), json!(0)),
        (
            &json!({ "type": "integer", "maximum": 150, "default": 1 }),
            "hash",
            json!(7),
            json!(1),
        ),
        (&json!({ "type": "number" }), "hash", json!(7), json!(0)),
        (
            &json!({ "type": ["number", "null"] }),
            "redact",
            json!(7.5),
            json!(null),
        ),
        (
            &json!({ "type": "boolean" }),
            "hash",
            json!(true),
            json!(false),
        ),
        (
            &json!({ "enum": ["a", "b"] }),
            "hash",
            json!("b"),
            json!(""),
        ),
        (
            &json!({ "enum": ["a", "b"], "default": "a" }),
            "hash",
            json!("b"),
            json!("a"),
        ),
        (&json!({}), "hash", json!(null), json!(null)),
        (&json!({}), "hash", json!({ EMAIL: 1 }), json!({})),
        (&json!({}), "redact", json!([EMAIL]), json!([])),
        (
            &json!({}),
            "hash",
            json!([[EMAIL], { "a": 1 }]),
            json!([[EMAIL_HASH], {}]),
        ),
    ] {
        let snapshot = masking(
            vec![object(USER, json!({ "v": schema }))],
            &format!("{{ path: v, with: {with} }}"),
        );
        let view = json_of(&snapshot, USER, json!({ "v": clear, "w": clear }));
        assert_eq!(view, json!({ "v": masked, "w": clear }), "{schema} {with}");
    }
}

#[test]
fn hashes_of_integers_and_uuids_are_integers_and_uuids() {
    let narrow = json!({ "type": "integer", "maximum": i32::MAX });
    let snapshot = masking(
        vec![object(USER, json!({ "n": narrow }))],
        "{ path: '*', with: hash }",
    );
    let uuid = "f81d4fae-7dec-11d0-a765-00a0c91e6bf6";
    let view = json_of(
        &snapshot,
        USER,
        json!({ "a": 7, "b": 7, "c": 8, "n": 7, "u": uuid }),
    );
    assert!(view["a"] == view["b"] && view["a"] != view["c"]);
    assert_eq!(view["n"], view["a"].as_u64().unwrap() >> 22);
    let hashed = view["u"].as_str().unwrap();
    assert!(hashed != uuid && hashed.split('-').map(str::len).eq([8, 4, 4, 4, 12]));
}

#[test]
fn dropping_keeps_every_other_byte() {
    let masks = "{ path: a, with: drop }, { path: 'l[0]', with: drop }, { path: l.a, with: drop }";
    let snapshot = masking(vec![object(USER, json!({}))], masks);
    for (body, masked) in [
        (r#"{ "a":1, "b" : 1.50 }"#, r#"{ "b" : 1.50 }"#),
        (
            r#"{"b":1e3 , "a":{"x":[1]},"c":"\u00e9"}"#,
            r#"{"b":1e3,"c":"\u00e9"}"#,
        ),
        (r#"{"\u0061":1}"#, "{}"),
        (
            r#"{"l":[1, {"a":1}, [{"a":2,"b":3}]]}"#,
            r#"{"l":[{}, [{"b":3}]]}"#,
        ),
        (r#"{ "b":1 }"#, r#"{ "b":1 }"#),
    ] {
        assert_eq!(text_of(&snapshot, USER, body), masked);
    }
}

type Wrap = fn(&Value) -> Value;

#[test]
fn tags_are_found_wherever_a_schema_can_put_them() {
    let (to, holder) = (
        json!({ "$ref": "#/$defs/mail" }),
        json!({ "properties": { "m": pii() } }),
    );
    let (clear, masked) = (json!(EMAIL), json!("REDACTED"));
    let cases: [(Value, Wrap); 15] = [
        (to.clone(), |it| it.clone()),
        (json!({ "allOf": [{ "type": "string" }, to] }), |it| {
            it.clone()
        }),
        (json!({ "oneOf": [{ "type": "null" }, to] }), |it| {
            it.clone()
        }),
        (json!({ "confluent:tags": ["PII"] }), |it| it.clone()),
        (json!({ "x-tags": "pii" }), |it| it.clone()),
        (json!({ "items": to }), |it| json!([it, it])),
        (json!({ "prefixItems": [true, to] }), |it| {
            json!(["a", it, "b"])
        }),
        (json!({ "contains": holder }), |it| json!([{ "m": it }])),
        (
            json!({ "additionalProperties": to, "properties": { "a": true } }),
            |it| json!({ "a": "a", "b": it }),
        ),
        (
            json!({ "patternProperties": { "^m": to, "z$": true } }),
            |it| json!({ "a": "a", "mz": it, "m": it, "z": "z" }),
        ),
        (
            json!({ "unevaluatedProperties": to, "allOf": [{ "properties": { "a": true } }] }),
            |it| json!({ "a": "a", "b": it }),
        ),
        (
            json!({ "if": { "required": ["a"] }, "then": holder }),
            |it| json!({ "m": it }),
        ),
        (
            json!({ "anyOf": [{ "properties": { "m": true } }, holder] }),
            |it| json!({ "m": it }),
        ),
        (
            json!({ "dependentSchemas": { "a": holder } }),
            |it| json!({ "a": "a", "m": it }),
        ),
        (
            json!({ "properties": { "m": to, "up": { "$ref": "#" } } }),
            |it| json!({ "up": { "v": { "up": { "v": { "m": it } } } } }),
        ),
    ];
    for (property, value) in cases {
        let document = json!({ "properties": { "v": property }, "$defs": { "mail": pii() } });
        let snapshot = masking(
            vec![schema(USER, Format::JsonSchema, &document)],
            "{ tag: pii, with: redact }",
        );
        let view = json_of(&snapshot, USER, json!({ "v": value(&clear), "w": "w" }));
        assert_eq!(view, json!({ "v": value(&masked), "w": "w" }), "{property}");
    }
}

#[test]
fn a_tag_of_any_minor_of_the_chain_or_of_a_reference_counts() {
    let derived =
        |base: u8, own: u8| format!("gts.abc.crm._.user.v1.{base}~abc.crm._.staff.v1.{own}~");
    let address = |minor: u8| format!("gts.abc.crm._.address.v1.{minor}~");
    let schemas = vec![
        object(USER, json!({ "a": {} })),
        object(USER_1_1, json!({ "a": pii() })),
        object("gts.abc.crm._.user.v2.0~", json!({ "e": pii() })),
        object(&address(0), json!({ "street": {} })),
        object(&address(1), json!({ "street": pii() })),
        object(&derived(0, 0), json!({ "d": { "$ref": address(0) } })),
        object(&derived(0, 1), json!({ "b": pii() })),
        object(&derived(1, 2), json!({ "c": pii() })),
    ];
    let snapshot = masking(schemas, "{ tag: pii, with: drop }");
    let body = json!({ "a": "a", "b": "b", "c": "c", "d": { "street": "s" }, "e": "e" });
    assert_eq!(
        json_of(&snapshot, &derived(0, 0), body),
        json!({ "d": {}, "e": "e" })
    );
}

#[test]
fn the_strictest_mask_wins_and_the_view_names_its_rule() {
    let tagged = |tags: Value| json!({ "type": "string", "x-tags": tags });
    let list = json!({ "type": "array", "items": tagged(json!(["card"])) });
    let schemas = vec![object(
        USER,
        json!({ "a": pii(), "b": tagged(json!(["pii", "card"])), "c": list, "d": {} }),
    )];
    let rules = "
      { id: one, match: 'gts.abc.*', mask: [{ tag: pii, with: hash }, { path: d, with: { keep_last: 4 } }] },
      { id: two, match: 'gts.abc.crm._.user.v1~', mask: [{ tag: card, with: drop }, { path: d, with: { keep_last: 2 } }] },
      { id: elsewhere, match: 'gts.xyz.*', mask: [{ path: a, with: drop }] }";
    let snapshot = valid(load(schemas, rules, "", ROUTE));
    let body = json!({ "a": EMAIL, "b": EMAIL, "c": [EMAIL], "d": "123456" }).to_string();
    let delivery = &verdict(&snapshot, &event(USER, body))["deliveries"][0];
    assert_eq!(
        delivery["event"],
        json!({ "a": EMAIL_HASH, "c": [], "d": "****56" })
    );
    let masks = json!([
        { "path": "a", "with": "hash", "rule": "one" },
        { "path": "b", "with": "drop", "rule": "two" },
        { "path": "c[*]", "with": "drop", "rule": "two" },
        { "path": "d", "with": { "keep_last": 2 }, "rule": "two" },
    ]);
    let view = json!({ "reader": "reader", "type": USER, "rules": ["one", "two"], "masks": masks });
    assert_eq!(delivery["view"], view);
}

#[test]
fn what_cannot_be_masked_is_withheld_in_either_mode() {
    let routes = "[{ name: view, match: 'gts.*', sink: out, subscriber: reader }, { name: all, match: 'gts.*', sink: out }]";
    let schemas = vec![object(USER, json!({ "mail": pii() }))];
    let snapshot = valid(load(schemas, &hide("{ tag: pii, with: hash }"), "", routes));
    for event in [
        event(USER, json!({ "mail": [EMAIL] }).to_string()),
        event(USER, json!([{ "mail": EMAIL }]).to_string()),
        event(USER, format!(r#"{{"mail":"a","m\u0061il":"{EMAIL}"}}"#)),
        event(USER, EMAIL),
        event(USER_1_1, json!({ "mail": EMAIL }).to_string()),
    ] {
        assert!(presented(&snapshot, &event).is_err(), "{event:?}");
        let shadowed = json!(verdict_in(Mode::Shadow, &snapshot, &event));
        let routes = shadowed["deliveries"].as_array().unwrap().iter();
        assert!(routes.map(|it| &it["route"]).eq(["all"]), "{shadowed}");
    }
}

#[test]
fn a_view_cannot_grow_without_bound() {
    let snapshot = masking(vec![object(USER, json!({}))], "{ path: l, with: hash }");
    let body = json!({ "l": vec![""; 100_000] }).to_string();
    let verdict = verdict(&snapshot, &event(USER, body));
    assert_eq!(verdict["reason"], "cast_failed");
    assert!(verdict["detail"].as_str().unwrap().contains("too large"));
}

#[test]
fn a_caller_without_subscribe_is_masked_all_the_same() {
    let snapshot = masking(
        vec![object(USER, json!({ "mail": pii() }))],
        "{ tag: pii, with: drop }",
    );
    let masked = snapshot
        .policies()
        .claimed("auditor", ["masked".to_owned()], []);
    let body_for = |caller, event: &Event| {
        let view = snapshot
            .mask_for(caller, event.borrowed(), &Context::default())
            .ok()?;
        view.rewritten()
            .map_or(event.body.clone(), |it| it.body().cloned())
    };
    let (valid, broken) = (event(USER, r#"{"mail":"a"}"#), Event::new(r#"{"mail":"a""#));
    assert_eq!(body_for(&masked, &valid).unwrap(), "{}");
    assert_eq!(body_for(&masked, &broken), None);
    let unmasked = snapshot.policies().principal("app");
    assert_eq!(body_for(&unmasked, &broken), broken.body);
}
