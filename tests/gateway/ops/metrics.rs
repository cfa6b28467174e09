//! What `/metrics` counts, and that no producer can add to its series.

use serde_json::json;

use super::platform::{BASE, CONTACT, OLD_ORDER, ORDER, emit, mixed_traffic, order, platform};
use crate::harness::{Gateway, Nats, wait_until};

/// A metric, some of its labels, and the sum of the series that have them.
type Expected<'a> = (&'a str, &'a [(&'a str, &'a str)], u32);

#[track_caller]
fn expect(gateway: &Gateway, sums: &[Expected<'_>]) {
    let metrics = gateway.metrics();
    for (name, labels, sum) in sums {
        assert_eq!(
            metrics.sum(name, labels),
            f64::from(*sum),
            "{name} {labels:?}"
        );
    }
}

#[test]
fn each_event_is_counted_once_under_its_outcome() {
    let project = platform("dead_letter: { sink: disk, topic: dead }");
    let gateway = project.start();
    mixed_traffic(&gateway);
    expect(
        &gateway,
        &[
            ("events_total", &[], 8),
            (
                "events_total",
                &[("source", "web"), ("outcome", "routed")],
                2,
            ),
            (
                "events_total",
                &[("source", "trial"), ("outcome", "routed"), ("reason", "")],
                1,
            ),
            (
                "events_total",
                &[("outcome", "rejected"), ("reason", "schema_violation")],
                2,
            ),
            ("events_total", &[("reason", "unauthenticated")], 1),
            ("shadowed_total", &[], 1),
            (
                "shadowed_total",
                &[("source", "trial"), ("reason", "schema_violation")],
                1,
            ),
            ("type_events_total", &[], 8),
            ("type_events_total", &[("type", ORDER)], 3),
            (
                "type_events_total",
                &[("type", OLD_ORDER), ("outcome", "shadowed")],
                1,
            ),
            ("type_events_total", &[("type", "(other)")], 2),
            ("principal_events_total", &[], 8),
            (
                "principal_events_total",
                &[("principal", "abc-app"), ("reason", "denied")],
                1,
            ),
            ("principal_events_total", &[("principal", "(other)")], 1),
            (
                "deliveries_total",
                &[("route", "all"), ("sink", "disk"), ("result", "ok")],
                3,
            ),
            (
                "deliveries_total",
                &[("route", "legacy"), ("result", "ok")],
                2,
            ),
            ("delivery_seconds_count", &[("sink", "disk")], 5),
            ("decision_seconds_count", &[("source", "trial")], 1),
            ("casts_total", &[], 1),
            ("casts_total", &[("direction", "down")], 1),
            (
                "type_casts_total",
                &[("route", "legacy"), ("type", ORDER), ("to", "v1.0")],
                1,
            ),
            (
                "undelivered_total",
                &[("route", "by-note"), ("reason", "no_route")],
                1,
            ),
            ("dead_letters_total", &[("source", "web")], 1),
            ("in_flight", &[], 0),
            ("registered_types", &[], 4),
            ("config_last_reload_successful", &[], 1),
            ("build_info", &[("version", env!("CARGO_PKG_VERSION"))], 1),
        ],
    );
}

#[test]
fn names_past_a_cap_count_as_other_and_a_reload_keeps_the_counts() {
    let project = platform("telemetry: { max_types: 1, max_principals: 1 }");
    let gateway = project.start();
    for round in 1..=2 {
        emit(
            &gateway,
            "web",
            "xyz",
            &json!({"type": CONTACT}).to_string(),
        )
        .expect_status(422);
        emit(&gateway, "web", "abc", &order(1)).expect_status(202);
        expect(
            &gateway,
            &[
                ("type_events_total", &[("type", CONTACT)], round),
                (
                    "type_events_total",
                    &[("type", "(other)"), ("outcome", "routed")],
                    round,
                ),
                (
                    "type_casts_total",
                    &[("type", "(other)"), ("to", "(other)")],
                    round,
                ),
                ("principal_events_total", &[("principal", "xyz-app")], round),
                ("principal_events_total", &[("principal", "(other)")], round),
            ],
        );
        let reloads = || {
            gateway
                .metrics()
                .sum("config_reloads_total", &[("result", "ok")])
        };
        let before = reloads();
        gateway.signal("HUP");
        wait_until("the reload", || reloads() > before);
    }
}

#[test]
fn invented_ids_and_principals_add_no_series() {
    invent(4_000);
}

#[test]
#[ignore = "takes minutes"]
fn a_million_invented_ids_and_principals_add_no_series() {
    invent(1_000_000);
}

/// A quarter of the events have a real principal; the rest invent theirs. Half go through shadow
/// mode, which routes what is invented.
fn invent(events: usize) {
    let nats = Nats::start();
    nats.add_stream("IN", &["enforce.>", "shadow.>"]);
    let source = |mode| {
        let url = nats.url();
        format!(
            "  {mode}: {{ type: nats, url: '{url}', stream: IN, consumer: {mode}, mode: {mode}, subjects: ['{mode}.{{principal}}'] }}\n"
        )
    };
    let project = platform(&format!(
        "{}{}dead_letter: discard",
        source("enforce"),
        source("shadow")
    ));
    let gateway = project.start();
    let send = |numbers: std::ops::Range<usize>| {
        nats.publish_all(numbers.clone().map(|number| {
            let mode = ["enforce", "shadow"][number % 2];
            let principal = if number % 8 < 2 {
                "abc-app".to_owned()
            } else {
                format!("who-{number}")
            };
            (
                format!("{mode}.{principal}"),
                format!(r#"{{"type":"{BASE}abc.made.up.n{number}.v1.0~"}}"#),
            )
        }));
        wait_until("the events to be counted", || {
            gateway.metrics().sum("events_total", &[]) >= numbers.end as f64
        });
    };
    let series = || {
        gateway
            .metrics()
            .series
            .into_iter()
            .map(|(name, _)| name)
            .collect::<Vec<_>>()
    };

    // The real principal and the route get their series from their first events.
    send(0..8);
    let before = series();
    (8..events + 8)
        .step_by(20_000)
        .for_each(|from| send(from..(from + 20_000).min(events + 8)));

    assert_eq!(series(), before);
    let all = u32::try_from(events + 8).unwrap();
    expect(
        &gateway,
        &[
            ("type_events_total", &[("type", "(other)")], all),
            (
                "principal_events_total",
                &[("principal", "(other)")],
                all / 4 * 3,
            ),
            ("shadowed_total", &[], all / 2),
        ],
    );
    println!(
        "{} series; peak memory {:?} MiB",
        before.len(),
        gateway.peak_memory()
    );
}
