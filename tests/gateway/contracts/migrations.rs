//! `migrations`: what a reader of another major gets, and what `check` finds.

use serde_json::{Value, json};

use super::{assert_faults, config, id, object, printed, project, verdict};
use crate::harness::{Project, wait_until};

/// One line of `migrations`, between two versions of the order.
pub(super) fn migration(from: &str, to: &str, set: Value) -> String {
    let [from, to] = [from, to].map(|version| id(&format!("order.{version}")));
    format!("\n  - {}", json!({ "from": from, "to": to, "set": set }))
}

/// Between v1.0, whose `cents` is at the root, v2.0, which has a `price`, and v3.0, which calls that `cost`.
pub(super) fn migrations() -> String {
    [
        "migrations:".to_owned(),
        migration(
            "v2.0",
            "v1.0",
            json!({ "cents": "event.price.cents", "note": "event.comment" }),
        ),
        migration(
            "v1.0",
            "v2.0",
            json!({ "price.cents": "event.cents", "comment": "event.note" }),
        ),
        migration("v3.0", "v2.0", json!({ "price": "event.cost" })),
    ]
    .concat()
}

pub(super) fn orders(first: &str) -> Project {
    let text = json!({ "type": "string" });
    let secret = json!({ "type": "string", "x-tags": ["pii"] });
    let cents = json!({ "type": "integer", "minimum": 0 });
    let price = json!({
        "type": "object", "required": ["cents"],
        "properties": { "cents": { "type": "integer" }, "currency": { "type": "string", "default": "EUR" } },
    });
    let channel = json!({ "type": "string", "default": "web" });
    project(
        first,
        &[
            object(
                "order.v1.0",
                json!({ "type": text, "cents": cents, "note": text }),
                &["cents"],
            ),
            object(
                "order.v1.1",
                json!({ "type": text, "cents": cents, "note": text, "channel": channel }),
                &["cents"],
            ),
            object(
                "order.v2.0",
                json!({ "type": text, "price": price, "comment": secret }),
                &["price"],
            ),
            object(
                "order.v2.1",
                json!({ "type": text, "price": price, "comment": secret, "gift": {} }),
                &["price"],
            ),
            object(
                "order.v3.0",
                json!({ "type": text, "cost": price, "comment": text }),
                &["cost"],
            ),
        ],
    )
}

fn casting(version: &str) -> String {
    format!(
        "{}\nroutes: [{{ name: old, match: 'gts.*', sink: disk, cast: {version} }}]",
        migrations()
    )
}

#[test]
fn an_event_crosses_majors_in_both_directions_with_casts_between() {
    for (from, to, event, expected) in [
        (
            "v2.0",
            "v1.0",
            json!({ "price": { "cents": 5 }, "comment": "hi" }),
            json!({ "cents": 5, "note": "hi" }),
        ),
        (
            "v2.0",
            "v1.0",
            json!({ "price": { "cents": 5 }, "note": "undeclared" }),
            json!({ "cents": 5 }),
        ),
        (
            "v1.0",
            "v2.0",
            json!({ "cents": 5, "other": 1 }),
            json!({ "other": 1, "price": { "cents": 5, "currency": "EUR" } }),
        ),
        (
            "v2.1",
            "v1.1",
            json!({ "price": { "cents": 5 }, "gift": true }),
            json!({ "cents": 5, "channel": "web" }),
        ),
        (
            "v3.0",
            "v1.0",
            json!({ "cost": { "cents": 5 }, "comment": "hi" }),
            json!({ "cents": 5, "note": "hi" }),
        ),
    ] {
        let typed = |mut event: Value, version| {
            event["type"] = id(&format!("order.{version}")).into();
            event
        };
        let project = orders(&casting(to));
        let verdict = verdict(
            &project,
            &format!("order.{from}"),
            typed(event, from).to_string(),
        );
        let delivery = &verdict["deliveries"][0];
        assert_eq!(delivery["event"], typed(expected, to), "{verdict}");
        assert_eq!(delivery["headers"]["gts-type"], id(&format!("order.{to}")));
        assert_eq!(
            delivery["headers"]["gts-cast-from"],
            id(&format!("order.{from}"))
        );
    }
}

#[test]
fn a_named_field_keeps_its_bytes_and_a_computed_one_takes_the_targets_form() {
    let old = json!({ "big": {}, "exact": {}, "text": {}, "euros": { "type": "number" }, "a": {}, "b": {}, "tags": { "type": "array" } });
    let new = json!({
        "big2": {}, "exact2": {}, "text2": {}, "cents": { "type": "integer" }, "a": {}, "b": {},
        "first": { "type": "string", "default": "none" }, "at": { "type": "string", "format": "date-time" },
    });
    let set = json!({
        "big2": "event.big", "exact2": "event['exact']", "text2": "event.text", "a": "event.b", "b": "event.a",
        "cents": "int(math.round(event.euros * 100.0))", "at": "timestamp(0)",
        "first": "size(event.tags) > 0 ? event.tags[0] : null",
    });
    let first = format!(
        "migrations:{}\nroutes: [{{ name: new, match: 'gts.*', sink: disk, cast: v2.0 }}]",
        migration("v1.0", "v2.0", set)
    );
    let project = project(
        &first,
        &[
            object("order.v1.0", old, &[]),
            object("order.v2.0", new, &[]),
        ],
    );
    assert_faults(&project, &[]);
    let event = r#"{"big":123456789012345678901234567890,"exact":[1.10,1E3],"text":"\u00e9\/","euros":19.99,"a":1,"b":2,"tags":[]}"#;
    let expected = r#"{"a":2,"at":"1970-01-01T00:00:00Z","b":1,"big2":123456789012345678901234567890,"cents":1999,"exact2":[1.10,1E3],"first":"none","text2":"\u00e9\/"}"#;
    let printed = printed(&project, "order.v1.0", event);
    assert!(printed.contains(expected), "{printed}");
}

#[test]
fn a_faulty_migration_is_named_with_its_line() {
    let sound = || json!({ "cents": "event.price.cents" });
    for (entries, expected) in [
        (
            vec![migration("v2.0", "v1.0", json!({}))],
            (
                "2 error",
                "the target requires `cents`, and nothing sets it",
            ),
        ),
        (
            vec![migration(
                "v1.0",
                "v2.0",
                json!({ "price.currency": "'USD'" }),
            )],
            ("2 error", "requires `price.cents`"),
        ),
        (
            vec![migration(
                "v2.0",
                "v1.0",
                json!({ "cents": "event.price.cnets" }),
            )],
            ("2 error", "`event.price.cnets` did you mean `cents`?"),
        ),
        (
            vec![migration(
                "v2.0",
                "v1.0",
                json!({ "cents": "1", "noet": "'x'" }),
            )],
            ("2 error", "`noet` did you mean `note`?"),
        ),
        (
            vec![migration("v2.0", "v1.0", json!({ "cents": "event.price" }))],
            (
                "2 error",
                "`cents` is of type int, and its value of type map",
            ),
        ),
        (
            vec![migration("v2.0", "v1.0", json!({ "cents": "1 +" }))],
            ("2 error", "`cents` cannot be set"),
        ),
        (
            vec![migration("v2.0", "v1.0", json!({ "cents.x": "1" }))],
            ("2 error", "must be set whole"),
        ),
        (
            vec![migration("v2.0", "v4.0", sound())],
            ("2 error", "which is not registered"),
        ),
        (
            vec![migration("v2.0", "v2.1", json!({}))],
            ("2 error", "in one major"),
        ),
        (
            vec![
                migration("v2.0", "v1.0", sound()),
                migration("v2.0", "v1.0", sound()),
            ],
            ("3 error", "ambiguous"),
        ),
        (
            vec![migration(
                "v2.0",
                "v1.0",
                json!({ "cents": "double(event.price.cents) / 2.0" }),
            )],
            ("2 warning", "may have a fraction"),
        ),
    ] {
        assert_faults(
            &orders(&format!("migrations:{}", entries.concat())),
            &[expected],
        );
    }
    let nested = "migrations:
  - from: gts.x.shop._.order.v2.0~
    to: gts.x.shop._.order.v1.0~
    set:
      cents: 5
      note: event.commnet";
    assert_faults(&orders(nested), &[("6 error", "did you mean `comment`?")]);
}

#[test]
fn two_chains_of_one_length_are_ambiguous_until_a_direct_migration_decides() {
    let schemas = ["order.v1.0", "order.v2.0", "order.v3.0", "order.v4.0"]
        .map(|name| object(name, json!({}), &[]));
    let steps = [
        ("v4.0", "v3.0"),
        ("v4.0", "v2.0"),
        ("v3.0", "v1.0"),
        ("v2.0", "v1.0"),
        ("v4.0", "v1.0"),
    ];
    let lines = steps.map(|(from, to)| migration(from, to, json!({})));
    let faults_of = |lines: &[String], expected| {
        assert_faults(
            &project(&format!("migrations:{}", lines.concat()), &schemas),
            expected,
        )
    };
    faults_of(&lines[..4], &[("5 error", "is ambiguous")]);
    faults_of(&lines, &[]);
}

#[test]
fn a_failure_is_a_dead_letter_for_that_route_alone_and_a_reload_applies() {
    let routes = "routes: [{ name: old, match: 'gts.*', sink: disk, cast: v1.0 }, { name: all, match: 'gts.*', sink: disk }]";
    let project = orders(routes);
    let gateway = project.start();
    let send = |cents: i64| {
        let event = json!({ "type": id("order.v2.0"), "price": { "cents": cents } });
        gateway
            .post("web", &[], event.to_string())
            .expect_status(202);
        event
    };
    let last_letter = || project.json_lines("data/dead.jsonl").pop().unwrap();
    send(1);
    assert!(last_letter().to_string().contains("without a migration"));

    project.write(
        "gateway.yaml",
        config(&format!("{}\n{routes}", migrations())),
    );
    wait_until("the reload", || !gateway.logged("reloaded").is_empty());
    send(2);
    let event = send(-3);
    let letter = last_letter();
    assert_eq!(
        (&letter["event"], &letter["headers"]["gts-reason"]),
        (&event, &json!("cast_failed"))
    );
    assert_eq!(letter["headers"]["gts-route"], "old");
    assert_eq!(project.json_lines("data/all.jsonl").len(), 3);
    let migrated: Vec<Value> = project
        .json_lines("data/old.jsonl")
        .iter()
        .map(|it| it["event"].clone())
        .collect();
    assert_eq!(migrated, [json!({ "type": id("order.v1.0"), "cents": 2 })]);
}

#[test]
fn schema_cast_migrates() {
    let project = orders(&migrations());
    let event = json!({ "type": id("order.v3.0"), "cost": { "cents": 5 } }).to_string();
    for target in ["v1.1", &id("order.v1.1")] {
        let output = project
            .run_with_input(&["schema", "cast", "--to", target], &event)
            .expect_code(0);
        assert_eq!(
            output.json(),
            json!({ "type": id("order.v1.1"), "cents": 5, "channel": "web" })
        );
    }
    let old = json!({ "type": id("order.v1.0"), "cents": 5 }).to_string();
    let output = project
        .run_with_input(&["schema", "cast", "--to", "v3.0"], old)
        .expect_code(1);
    assert!(
        output.stderr.contains("without a migration"),
        "{}",
        output.stderr
    );
}

#[test]
fn the_other_major_is_fetched_from_a_remote_registry() {
    let central = orders("");
    let registry = central.start();
    let remote = format!(
        "remote: {{ url: '{}', timeout: 60s }}",
        registry.url("admin", "/xregistry")
    );
    let check = "checks: [{ id: cheap, match: 'gts.*', rule: 'event.price.cents < 10' }]";
    let sidecar = project("", &[]);
    let settings = config(&format!("{}\n{check}", casting("v1.0")));
    sidecar.write(
        "gateway.yaml",
        settings.replace("store: { type: sqlite, path: registry.db }", &remote),
    );
    let gateway = sidecar.start();
    for (cents, status) in [(5, 202), (50, 422)] {
        let event = json!({ "type": id("order.v2.1"), "price": { "cents": cents } });
        gateway
            .post("web", &[], event.to_string())
            .expect_status(status);
    }
    assert_eq!(sidecar.json_lines("data/old.jsonl")[0]["event"]["cents"], 5);
}
