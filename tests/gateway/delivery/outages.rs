//! Brokers and sinks fail, and the flow resumes by itself.

use serde_json::json;

use super::platform::{ABC, Platform, down_cause, nats_sink};
use super::sized;
use super::traffic::{
    Listener, assert_outcomes, consumer, mixed, numbers, order, orders, wait_for_acks,
};
use crate::harness::{Nats, block_on, eventually, wait_until};

#[test]
fn a_broker_restarts_under_load() {
    let each = sized(1_200, 30_000);
    let mut nats = Nats::start();
    let platform = Platform::on(&nats).with_short_ack_wait();
    let endings: [fn(&mut Nats); 2] = [Nats::stop, Nats::kill];
    for (round, end) in endings.into_iter().enumerate() {
        nats.publish_all(mixed(round * each..(round + 1) * each));
        let mut listener = Listener::on(&nats, "out.>");
        let _gateway = platform.run();
        listener.take(each / 10);
        end(&mut nats);
        nats.restart();
        assert_outcomes(&nats, &nats, (round + 1) * each);
    }
}

#[test]
fn the_leader_of_a_cluster_is_killed_under_load() {
    let each = sized(1_200, 20_000);
    let mut nodes = Nats::cluster(Nats::with_config);
    for (name, subject) in [("IN", "in.>"), ("OUT", "out.>"), ("DEAD", "dead")] {
        let config = async_nats::jetstream::stream::Config {
            name: name.to_owned(),
            subjects: vec![subject.to_owned()],
            num_replicas: 3,
            ..Default::default()
        };
        let mut jetstream = nodes[0].jetstream();
        jetstream.set_timeout(std::time::Duration::from_secs(2));
        eventually("the cluster to form", || {
            block_on(jetstream.create_stream(config.clone())).ok()
        });
    }
    let mut platform = Platform::with_sink(nats_sink(&nodes[0]))
        .reading(&nodes[0])
        .with_short_ack_wait();
    for (round, stream) in ["OUT", "IN"].into_iter().take(sized(1, 2)).enumerate() {
        let leader = eventually("a leader", || {
            let info = block_on(nodes[0].jetstream().get_stream(stream))
                .ok()?
                .cached_info()
                .clone();
            info.cluster?
                .leader?
                .strip_prefix('n')?
                .parse::<usize>()
                .ok()
        });
        // The gateway knows the leader alone, and has to learn of the others from it.
        platform.config["sources"]["bus"]["url"] = json!(nodes[leader].url());
        platform.config["sinks"]["out"]["url"] = json!(nodes[leader].url());
        let survivor = (leader + 1) % 3;
        nodes[survivor].publish_all(mixed(round * each..(round + 1) * each));
        let mut listener = Listener::on(&nodes[survivor], "out.>");
        let _gateway = platform.run();
        listener.take(each / 10);
        nodes[leader].kill();
        drop(listener);
        wait_for_acks(&nodes[survivor]);
        nodes[leader].restart();
        assert_outcomes(&nodes[survivor], &nodes[survivor], (round + 1) * each);
    }
}

#[test]
fn a_sink_is_down_for_longer_than_ack_wait() {
    let count = sized(1_500, 50_000);
    let (source, mut sink) = (Nats::start(), Nats::start());
    let platform = Platform::between(&source, &sink).with_short_ack_wait();
    let gateway = platform.start();
    sink.kill();
    wait_until("the outage to show", || {
        down_cause(&gateway, "sinks", "out").is_some()
    });
    let mut progress = Listener::on(&source, "$JS.ACK.>");
    source.publish_all(mixed(0..count));

    // Each held event is reported on three times in an `ack_wait`.
    let held = count.min(32_768);
    progress.take(held * 6);
    drop(progress);
    assert_eq!(gateway.get("/readyz").status, 503);
    assert_eq!(gateway.get("/livez").status, 200);
    wait_until("the lag to show", || {
        gateway.metrics().sum("source_lag", &[("source", "bus")]) == count as f64
    });
    assert_eq!(
        gateway
            .post("web", &[], order(ABC, 0))
            .expect_status(503)
            .header("retry-after"),
        Some("1")
    );

    sink.restart();
    let delivered = assert_outcomes(&source, &sink, count);
    assert!(
        numbers(&delivered, "out.abc").is_sorted() && numbers(&delivered, "out.xyz").is_sorted()
    );
    assert_eq!(
        (
            gateway.logged("sink is down").len(),
            gateway.logged("sink is back").len()
        ),
        (1, 1)
    );
    gateway.wait_until_ready();
}

#[test]
fn the_dead_letter_sink_is_down() {
    let (nats, mut morgue) = (Nats::start(), Nats::start());
    let mut platform = Platform::on(&nats);
    morgue.add_stream("DEAD", &["dead"]);
    platform.config["sinks"]["morgue"] = nats_sink(&morgue);
    platform.config["dead_letter"]["sink"] = json!("morgue");
    morgue.stop();
    let gateway = platform.start();
    let count = sized(500, 20_000);
    nats.publish_all((0..count).map(|n| ("in.xyz.orders".to_owned(), order(ABC, n))));
    nats.publish_all(orders("abc", 0..count));

    assert_eq!(nats.messages("OUT", count).len(), count);
    assert!(down_cause(&gateway, "sinks", "morgue").is_some());
    wait_until("only the rejected events to be held", || {
        consumer(&nats).unwrap().num_ack_pending == count
    });
    morgue.restart();
    wait_for_acks(&nats);
    assert_eq!(
        numbers(&morgue.messages("DEAD", count), "dead"),
        Vec::from_iter(0..count)
    );
}

#[test]
fn a_dead_letter_that_no_stream_keeps_is_held_until_one_does() {
    let nats = Nats::start();
    nats.add_stream("IN", &["in.>"]);
    let gateway = Platform::with_sink(nats_sink(&nats)).reading(&nats).start();
    nats.publish("in.abc.orders", &[], "not JSON");
    gateway.wait_for_log("it does not take dead letters: no stream keeps the subject dead");
    assert_eq!(consumer(&nats).unwrap().num_ack_pending, 1);
    assert_eq!(
        nats.add_stream("DEAD", &["dead"]).messages("DEAD", 1)[0].body,
        "not JSON"
    );
}

#[test]
fn the_gateway_starts_while_its_broker_is_down() {
    let mut nats = Nats::start();
    let platform = Platform::on(&nats);
    nats.publish_all(mixed(0..100));
    nats.stop();
    let gateway = platform.spawn();
    gateway.wait_for_log("source is down");
    assert_eq!(
        (gateway.get("/livez").status, gateway.get("/readyz").status),
        (200, 503)
    );
    assert!(
        down_cause(&gateway, "sources", "bus")
            .unwrap()
            .contains("cannot connect to NATS")
    );
    nats.restart();
    assert_outcomes(&nats, &nats, 100);
    gateway.wait_until_ready();
}

#[test]
fn an_outage_that_outlasts_max_wait_dead_letters() {
    let (nats, mut down) = (Nats::start(), Nats::start());
    let mut platform = Platform::on(&nats);
    platform.config["sinks"]["down"] =
        json!({ "type": "nats", "url": down.url(), "max_wait": "500ms" });
    platform.config["routes"][0]["sink"] = json!("down");
    down.stop();
    let gateway = platform.start();
    nats.publish_all(orders("abc", 0..1_000));
    wait_for_acks(&nats);
    let dead = nats.messages("DEAD", 1_000);
    assert_eq!(dead.len(), 1_000);
    for letter in dead {
        assert_eq!(
            (letter.header("gts-reason"), letter.header("gts-route")),
            (Some("sink_unavailable"), Some("abc"))
        );
    }
    assert_eq!(
        gateway
            .metrics()
            .sum("events_total", &[("reason", "sink_unavailable")]),
        1_000.0
    );
}

/// The backlog has large events, small ones on one subject, and small ones on many.
#[test]
fn memory_is_bounded_behind_a_stalled_sink() {
    let count = sized(4_000, 1_000_000);
    let (source, sink) = (Nats::start(), Nats::start());
    let mut platform = Platform::between(&source, &sink);
    let held = sized(3_500, 32_768);
    platform.config["sources"]["bus"]["max_ack_pending"] = json!(held);
    let large = order(ABC, 0).replace("xxxxx\"", &format!("{}\"", "x".repeat(900_000)));
    let gateway = platform.start();
    sink.process().signal("STOP");
    (0..sized(15, 300)).for_each(|_| source.publish("in.abc.large", &[], &large));
    let subject = |n: usize| {
        format!(
            "in.abc.{}",
            if n.is_multiple_of(2) { n % 20_000 } else { 1 }
        )
    };
    source.publish_all((0..count).map(|n| (subject(n), order(ABC, n))));

    wait_until("the consumer to be full", || {
        consumer(&source).unwrap().num_ack_pending == held
    });
    sink.process().signal("CONT");
    for tenth in 1..=10 {
        wait_until("the backlog to flow", || {
            sink.count("OUT") >= count * tenth / 10
        });
    }
    wait_for_acks(&source);
    assert_eq!(sink.count("OUT"), source.count("IN"));
    if let Some(memory) = gateway.peak_memory() {
        println!("a backlog of {count} events behind a stalled sink: at most {memory:.1} MiB");
        assert!(memory < 128.0, "{memory} MiB");
    }
}
