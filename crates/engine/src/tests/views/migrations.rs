//! Masks hold through migrations.

use super::other_formats::{field, proto};
use super::*;
use crate::{MigrationEntry, Migrations};

const V2: &str = "gts.abc.crm._.user.v2.0~";
const V3: &str = "gts.abc.crm._.user.v3.0~";

/// `reader` accepts v1.0. Each migration is a `from`, a `to` and a `set`.
fn migrating(
    schemas: Vec<Definition>,
    rules: &str,
    routes: &str,
    migrations: &[(&str, &str, Value)],
) -> Snapshot {
    let entries =
        (migrations.iter()).map(|(from, to, set)| json!({ "from": from, "to": to, "set": set }));
    let (snapshot, mut faults) = load(schemas, rules, USER, routes);
    let text = Value::from_iter(entries).to_string();
    let entries: Vec<MigrationEntry> = deserialize(&yaml(&text)[0], &NoFiles, &mut faults).unwrap();
    let migrations = Migrations::compile(&entries, &mut faults);
    valid((snapshot.with_migrations(migrations), faults))
}

fn text() -> Value {
    json!({ "type": "string" })
}

fn contact(mail: Value) -> Value {
    json!({ "type": "object", "properties": { "mail": mail, "city": text() } })
}

fn new_user() -> Value {
    json!({ "contact": { "mail": EMAIL, "city": "Oslo" } })
}

#[test]
fn a_field_has_the_masks_of_what_it_is_set_from() {
    let (tag, keep) = (
        "{ tag: pii, with: hash }",
        "{ tag: pii, with: { keep_last: 4 } }",
    );
    for (mask, expression, masked) in [
        (tag, "event.contact.mail", json!(EMAIL_HASH)),
        (tag, "event.contact.city", json!("Oslo")),
        (
            tag,
            "event.contact",
            json!({ "mail": EMAIL_HASH, "city": "Oslo" }),
        ),
        (tag, "event.contact.mail + ''", json!(EMAIL_HASH)),
        (tag, "event.contact.city + '!'", json!("Oslo!")),
        (tag, "[event.contact]", json!([{}])),
        (tag, "event.contact.mail.startsWith('ann')", json!(false)),
        (keep, "event.contact.mail", json!("***********.com")),
        (
            keep,
            "event.contact.mail + event.contact.mail.split('@')[0]",
            json!("REDACTED"),
        ),
        (
            "{ path: contact, with: redact }",
            "event.contact.city",
            json!("REDACTED"),
        ),
    ] {
        let schemas = vec![
            object(USER, json!({ "v": {} })),
            object(V2, json!({ "contact": contact(pii()) })),
        ];
        let snapshot = migrating(
            schemas,
            &hide(mask),
            ROUTE,
            &[(V2, USER, json!({ "v": expression }))],
        );
        assert_eq!(
            json_of(&snapshot, V2, new_user()),
            json!({ "v": masked }),
            "{mask} {expression}"
        );
    }
}

#[test]
fn a_field_that_is_set_loses_the_masks_of_its_namesake_and_one_that_is_kept_does_not() {
    let schemas = vec![
        object(USER, json!({ "a": text(), "b": text(), "c": text() })),
        object(V2, json!({ "a": pii(), "b": text(), "c": pii() })),
    ];
    let swap = json!({ "a": "event.b", "b": "event.a" });
    let snapshot = migrating(
        schemas,
        &hide("{ tag: pii, with: redact }"),
        ROUTE,
        &[(V2, USER, swap)],
    );
    let view = json_of(
        &snapshot,
        V2,
        json!({ "a": EMAIL, "b": "Oslo", "c": EMAIL }),
    );
    assert_eq!(
        view,
        json!({ "a": "Oslo", "b": "REDACTED", "c": "REDACTED" })
    );
}

#[test]
fn a_tag_and_a_rule_of_any_major_on_the_way_hide_the_value_in_the_body_key_and_topic() {
    let routes = ROUTE.replace("sink:", "topic: 'u.{@contact.mail}.{@email}', sink:");
    for tagged in [V3, V2, USER] {
        let mail = |id| if id == tagged { pii() } else { text() };
        let schemas = vec![
            object(USER, json!({ "email": mail(USER) })),
            object(V2, json!({ "address": mail(V2) })),
            object(V3, json!({ "contact": contact(mail(V3)) })),
        ];
        let migrations = [
            (V3, V2, json!({ "address": "event.contact.mail" })),
            (V2, USER, json!({ "email": "event.address" })),
        ];
        let rule = hide("{ tag: pii, with: hash }").replace("gts.*", tagged);
        let snapshot = migrating(schemas, &rule, &routes, &migrations);
        let mut event = event(V3, new_user().to_string());
        event.key = Some(EMAIL.into());
        let delivery = &verdict(&snapshot, &event)["deliveries"][0];
        assert_eq!(
            delivery["event"],
            json!({ "email": EMAIL_HASH }),
            "{tagged}"
        );
        assert_eq!(delivery["key"], EMAIL_HASH, "{tagged}");
        assert_eq!(
            delivery["topic"],
            format!("u.{EMAIL_HASH}.{EMAIL_HASH}"),
            "{tagged}"
        );
    }
}

#[test]
fn a_protobuf_major_may_give_the_number_of_a_tagged_field_to_another() {
    let schemas = vec![
        proto(USER, "message User { string city = 1; string email = 2; }"),
        proto(V2, "message User { string mail = 1 PII; string city = 2; }"),
    ];
    let set = json!({ "email": "event.mail" });
    let snapshot = migrating(
        schemas,
        &hide("{ tag: pii, with: redact }"),
        ROUTE,
        &[(V2, USER, set)],
    );
    let view = view(
        &snapshot,
        &event(V2, [field(1, EMAIL), field(2, "Oslo")].concat()),
    );
    assert_eq!(
        view.body.unwrap(),
        [field(1, "Oslo"), field(2, "REDACTED")].concat()
    );
}

#[test]
fn a_tagged_value_stays_out_of_errors_and_taps_in_its_new_place() {
    let map = |most: u8| json!({ "type": "object", "additionalProperties": { "type": "integer", "maximum": most } });
    let mut tagged = map(9);
    tagged["x-tags"] = json!(["pii"]);
    let schemas = vec![
        object(USER, json!({ "old": map(1), "who": text() })),
        object(V2, json!({ "new": tagged, "name": pii() })),
    ];
    let routes = ROUTE.replace("sink:", "topic: 'u.{@who}', sink:");
    let set = json!({ "old": "event.new", "who": "event.name" });
    let snapshot = migrating(schemas, "", &routes, &[(V2, USER, set)]);
    let user = |count: u8| {
        event(
            V2,
            json!({ "name": "Ann", "new": { EMAIL: count } }).to_string(),
        )
    };
    let detail = verdict(&snapshot, &user(5))["detail"].to_string();
    assert!(detail.contains("/old/*: must be"), "{detail}");
    let Verdict::Routed(routed) = verdict_in(Mode::Enforce, &snapshot, &user(1)) else {
        panic!("not routed");
    };
    assert_eq!(routed.deliveries[0].shown_topic(), "u.{@who}");
}
