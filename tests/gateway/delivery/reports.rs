//! What a broker source reports of rates and of shadow mode.

use serde_json::json;

use super::platform::{ABC, Platform};
use super::traffic::{mixed, mixed_event, order, orders, wait_for_acks};
use crate::harness::{Nats, wait_until};

#[test]
fn a_wait_for_a_rate_is_counted_and_a_rule_can_dead_letter_the_excess() {
    let nats = Nats::start();
    let mut platform = Platform::on(&nats);
    platform.policies["roles"]["abc"][0]["rate"] = json!("2/h");
    platform.policies["roles"]["xyz"][0]["rate"] = json!("2/h");
    platform.policies["roles"]["xyz"][0]["over_rate"] = json!("dead_letter");
    let gateway = platform.start();
    nats.publish_all(orders("abc", 0..5).chain(orders("xyz", 0..5)));
    let letters = nats.messages("DEAD", 3);
    assert!(letters.iter().all(|it| {
        (it.header("gts-reason"), it.header("gts-principal")) == (Some("rate_limited"), Some("xyz"))
    }));
    wait_until("the wait to be counted", || {
        gateway.metrics().sum("throttled_total", &[]) >= 1.0
    });
    gateway.wait_for_log("`abc` is over its rate");
    assert_eq!(nats.messages("OUT", 4).len(), 4);
}

#[test]
fn a_shadow_source_without_routes_only_reports() {
    let nats = Nats::start();
    let mut platform = Platform::on(&nats);
    platform.config["mode"] = json!("shadow");
    platform.config["audit"] = json!({ "path": "audit.jsonl" });
    for key in ["routes", "sinks", "dead_letter"] {
        platform.config.as_object_mut().unwrap().remove(key);
    }
    nats.publish_all(mixed(0..25));
    nats.publish("in.xyz.orders", &[("gts-key", "k1")], order(ABC, 25));
    let mut gateway = platform.start();
    wait_for_acks(&nats);
    gateway.terminate().expect_code(0);
    assert_eq!((nats.count("OUT"), nats.count("DEAD")), (0, 0));

    let lines = platform.project.json_lines("audit.jsonl");
    assert_eq!(lines.len(), 6);
    let line_of = |n: usize| {
        let start = format!("IN/{}@", n + 1);
        lines
            .iter()
            .find(|line| line["position"].as_str().unwrap().starts_with(&start))
            .unwrap()
    };
    for n in [3, 7, 12, 16, 21] {
        assert_eq!(line_of(n)["shadow"], mixed_event(n).2);
        assert!(line_of(n)["detail"].as_str().unwrap().len() > 10);
    }
    assert_eq!(line_of(25)["key"], "k1");
}
