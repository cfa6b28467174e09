//! Good and bad events from a client that is not ours.

use serde_json::json;

use super::platform::{ABC, ABC_NEWER, Platform};
use super::sized;
use super::traffic::{assert_outcomes, mixed, mixed_event, numbers};
use crate::harness::{Nats, Output, pypi, repository};

#[test]
fn each_event_ends_where_it_should_in_order_and_the_metrics_agree() {
    let count = sized(2_000, 100_000);
    let nats = Nats::start();
    let mut platform = Platform::on(&nats);
    nats.add_stream("CAST", &["cast"]);
    let cast = json!({ "name": "cast", "match": "gts.abc.*", "sink": "out", "topic": "cast", "cast": "latest" });
    platform.config["routes"].as_array_mut().unwrap().push(cast);
    let gateway = platform.start();

    let lines: String = mixed(0..count)
        .map(|(subject, body)| format!("{subject} {body}\n"))
        .collect();
    let mut python = pypi(&["nats-py==2.16.0"]).python();
    Output::of(
        python
            .arg(repository("tests/gateway/delivery/publish.py"))
            .arg(nats.url()),
        lines,
    )
    .expect_code(0);

    let delivered = assert_outcomes(&nats, &nats, count);
    assert!(
        numbers(&delivered, "out.abc").is_sorted() && numbers(&delivered, "out.xyz").is_sorted()
    );
    let cast = nats.messages("CAST", 1);
    assert_eq!(numbers(&cast, "cast"), numbers(&delivered, "out.abc"));
    for message in &cast {
        assert_eq!(
            (message.header("gts-type"), message.header("gts-cast-from")),
            (Some(ABC_NEWER), Some(ABC))
        );
        assert_eq!(message.json()["currency"], "EUR");
    }

    let metrics = gateway.metrics();
    let expected = |outcome: &str| {
        (0..count)
            .filter(|n| mixed_event(*n).2.starts_with(outcome))
            .count() as f64
    };
    assert_eq!(
        metrics.sum("events_total", &[("source", "bus")]),
        count as f64
    );
    assert_eq!(
        metrics.sum("events_total", &[("outcome", "routed")]),
        expected("out.")
    );
    for reason in [
        "denied",
        "schema_violation",
        "malformed",
        "unknown_type",
        "missing_id",
    ] {
        assert_eq!(
            metrics.sum("events_total", &[("reason", reason)]),
            expected(reason),
            "{reason}"
        );
    }
    for (route, outcome) in [("abc", "out.abc"), ("cast", "out.abc"), ("xyz", "out.xyz")] {
        assert_eq!(
            metrics.sum("deliveries_total", &[("route", route), ("result", "ok")]),
            expected(outcome)
        );
    }
    assert_eq!(metrics.sum("in_flight", &[]), 0.0);
    if let Some(memory) = gateway.peak_memory() {
        println!("{count} mixed events: at most {memory:.1} MiB");
        assert!(memory < 100.0, "{memory} MiB");
    }
}
