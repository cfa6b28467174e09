//! Answers that look like a refusal or a confirmation, and are an outage. No event may be lost or
//! dead-lettered for one.

use std::time::Duration;

use async_nats::jetstream::stream::{Config, DiscardPolicy};
use serde_json::{Value, json};

use super::platform::{Platform, down_cause, nats_sink};
use super::sized;
use super::traffic::{number, numbers, orders, wait_for_acks};
use crate::harness::mock::Mock;
use crate::harness::{Gateway, Nats, block_on, eventually, free_port, wait_until};

/// Reads `source`, delivers to `sink`, and keeps dead letters in a file.
fn between(source: &Nats, sink: Value) -> Platform {
    source.add_stream("IN", &["in.>"]);
    let mut platform = Platform::with_sink(sink).reading(source);
    platform.config["sinks"]["disk"] = json!({ "type": "file", "dir": "data" });
    platform.config["dead_letter"]["sink"] = json!("disk");
    platform
}

/// Waits until some event has been tried again a few times, or until all `count` have an outcome.
fn wait_for_retries(gateway: &Gateway, count: usize) {
    let retries = || {
        gateway
            .metrics()
            .sum("delivery_retries_total", &[("sink", "out")])
    };
    for _ in 0..3 {
        let before = retries();
        wait_until("a retry", || {
            retries() > before || gateway.metrics().sum("events_total", &[]) >= count as f64
        });
    }
}

#[track_caller]
fn assert_all_delivered(platform: &Platform, source: &Nats, sink: &Nats, count: usize) {
    wait_for_acks(source);
    assert_eq!(platform.project.json_lines("data/dead.jsonl").len(), 0);
    assert_eq!(sink.count("OUT"), count);
    let mut delivered = numbers(&sink.messages("OUT", count), "out.abc");
    delivered.sort_unstable();
    assert_eq!(delivered, Vec::from_iter(0..count));
}

#[test]
fn a_full_stream_of_a_cluster_loses_nothing() {
    let count = sized(200, 20_000);
    for version in [Nats::OLDEST, Nats::NEWEST] {
        let (source, nodes) = (
            Nats::start(),
            Nats::cluster(|config| Nats::of_version(version, config)),
        );
        let mut config = Config {
            name: "OUT".to_owned(),
            subjects: vec!["out.>".to_owned()],
            num_replicas: 3,
            discard: DiscardPolicy::New,
            max_messages: 50,
            duplicate_window: Duration::from_secs(3),
            ..Config::default()
        };
        let mut jetstream = nodes[0].jetstream();
        jetstream.set_timeout(Duration::from_secs(2));
        eventually("the cluster to form", || {
            block_on(jetstream.create_stream(config.clone())).ok()
        });
        let platform = between(&source, nats_sink(&nodes[0]));
        source.publish_all(orders("abc", 0..count));
        let gateway = platform.start();
        wait_until("the stream to fill", || nodes[0].count("OUT") == 50);
        wait_for_retries(&gateway, count);
        config.max_messages = -1;
        eventually("room", || {
            block_on(jetstream.update_stream(config.clone())).ok()
        });
        assert_all_delivered(&platform, &source, &nodes[0], count);
    }
}

#[test]
fn a_full_account_is_waited_for() {
    let count = sized(300, 20_000);
    let limit = count * 2_000;
    let account = format!(
        "accounts {{ A {{ jetstream {{ max_file: {limit} }}, users: [{{ user: a }}] }} }}\nno_auth_user: a"
    );
    let (source, sink) = (Nats::start(), Nats::with_config(&account));
    sink.add_stream("OUT", &["out.>"])
        .add_stream("FILLER", &["filler"]);
    (0..count / 100).for_each(|_| sink.publish("filler", &[], vec![0; 180_000]));
    let platform = between(&source, nats_sink(&sink));
    source.publish_all(orders("abc", 0..count));
    let gateway = platform.spawn();
    gateway.wait_for_log("started");
    wait_for_retries(&gateway, count);
    block_on(sink.jetstream().delete_stream("FILLER")).unwrap();
    assert_all_delivered(&platform, &source, &sink, count);
}

#[test]
fn a_stream_behind_a_leaf_node_is_waited_for() {
    let (count, port) = (sized(100, 20_000), free_port());
    let hub = Nats::with_config(&format!("leafnodes {{ listen: \"127.0.0.1:{port}\" }}"));
    let mut leaf = Nats::with_config(&format!(
        "jetstream {{ domain: leaf }}\nleafnodes {{ remotes: [{{ url: \"nats://127.0.0.1:{port}\" }}] }}"
    ));
    leaf.add_stream("OUT", &["out.>"])
        .add_stream("PROBE", &["probe"]);
    let client = hub.client();
    wait_until("the leaf to connect", || {
        block_on(client.request("probe", "".into())).is_ok()
    });
    let platform = between(&hub, nats_sink(&hub));
    let gateway = platform.start();
    hub.publish_all(orders("abc", 0..1));
    wait_for_acks(&hub);
    leaf.stop();
    hub.publish_all(orders("abc", 1..count));
    wait_for_retries(&gateway, count);
    leaf.restart();
    assert_all_delivered(&platform, &hub, &leaf, count);
}

fn to_webhook(nats: &Nats, webhook: &Mock) -> Platform {
    between(nats, json!({ "type": "http", "url": webhook.url("/") }))
}

#[test]
fn a_webhook_that_is_being_deployed_is_waited_for() {
    let (nats, webhook, count) = (Nats::start(), Mock::start(), sized(50, 5_000));
    let platform = to_webhook(&nats, &webhook);
    for status in [404, 401, 409, 307] {
        webhook.once(status);
    }
    webhook.always(403);
    nats.publish_all(orders("abc", 0..count));
    let gateway = platform.start();
    webhook.seen(6);
    let cause = down_cause(&gateway, "sinks", "out");
    assert!(cause.is_some_and(|cause| cause.contains("403")));
    assert_eq!(gateway.get("/readyz").status, 200);
    webhook.always(204);
    wait_for_acks(&nats);
    let mut seen: Vec<_> = webhook
        .seen(count)
        .iter()
        .map(|it| number(&it.body))
        .collect();
    seen.dedup();
    assert_eq!(seen, Vec::from_iter(0..count));
    assert_eq!(platform.project.read("data/dead.jsonl"), "");
}

#[test]
fn a_sink_that_refuses_everything_counts_as_down() {
    let (nats, webhook) = (Nats::start(), Mock::start());
    let platform = to_webhook(&nats, &webhook);
    webhook.always(422);
    nats.publish_all(orders("abc", 0..200));
    let gateway = platform.start();
    wait_for_retries(&gateway, 200);
    let cause = down_cause(&gateway, "sinks", "out");
    assert!(cause.is_some_and(|cause| cause.contains("refuses every event")));
    webhook.always(204);
    wait_for_acks(&nats);
    assert_eq!(platform.project.json_lines("data/dead.jsonl").len(), 31);
}

#[test]
fn a_dead_letter_after_max_wait_names_the_last_answer() {
    let (nats, webhook) = (Nats::start(), Mock::start());
    let mut platform = to_webhook(&nats, &webhook);
    platform.config["sinks"]["out"]["max_wait"] = json!("200ms");
    webhook.always(500);
    nats.publish_all(orders("abc", 0..1));
    let _gateway = platform.start();
    wait_for_acks(&nats);
    let letters = platform.project.json_lines("data/dead.jsonl");
    assert!(
        letters[0]["headers"]["gts-detail"]
            .as_str()
            .unwrap()
            .contains("500")
    );
}
