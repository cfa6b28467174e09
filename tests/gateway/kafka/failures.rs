//! No event is lost, whatever fails. Each scenario takes its size, and `long` runs them at full size.

use std::time::{Duration, Instant};

use rdkafka::types::{RDKafkaApiKey, RDKafkaRespErr};

use super::broker::{Kafka, Record};
use super::fixture::{ORDER, Setup, Tally, event, mixed, sink, source};
use crate::harness::{Gateway, Project, free_port, wait_until};

const PARTITIONS: i32 = 3;

/// A gateway that always has events read and not yet confirmed, and passes about `rate` a second.
fn slow_gateway(kafka: &Kafka, rate: usize) -> (Project, Tally) {
    kafka.add_topics(&["in.abc", "out", "dead"], PARTITIONS);
    let mut setup = Setup::on(kafka);
    setup.sources = source(kafka, &format!("in_flight: {{ events: {} }}", rate / 10));
    setup.sinks = format!(
        "out: {}, dead: {}",
        sink(kafka, "options: { linger.ms: 50 }"),
        sink(kafka, "")
    );
    (setup.project(), Tally::new(kafka, kafka))
}

/// A cluster for a test that allows no duplicate. Even a busy machine does not get the member evicted.
fn with_long_session() -> Kafka {
    let mut kafka = Kafka::start();
    kafka.session = 8000;
    kafka
}

/// Waits until the group has committed every event, so that no duplicate can follow.
fn wait_for_commits(kafka: &Kafka, tally: &mut Tally, events: usize) {
    tally.reach(events);
    wait_until("every offset to be committed", || {
        kafka.committed("group", "in.abc", PARTITIONS) == events as i64
    });
    tally.count();
}

pub(super) fn killed(events: usize, kills: usize) -> Tally {
    let kafka = Kafka::start();
    let (project, mut tally) = slow_gateway(&kafka, events / (kills + 1));
    kafka.produce("in.abc", mixed(0..events));
    for round in 1..=kills {
        let mut gateway = project.start();
        let so_far = tally.count();
        tally.reach((events * round / (kills + 2)).max(so_far + 1));
        gateway.kill();
        assert!(
            tally.count() < events,
            "kill {round} came too late to prove anything"
        );
    }
    let _gateway = project.start();
    wait_for_commits(&kafka, &mut tally, events);
    assert_eq!(tally.out_of_order, 0);
    tally
}

#[test]
fn a_killed_gateway_loses_nothing() {
    killed(1500, 1);
}

/// Returns the time that the drain took.
pub(super) fn terminated(events: usize) -> Duration {
    let kafka = with_long_session();
    let (project, mut tally) = slow_gateway(&kafka, events / 2);
    kafka.produce("in.abc", mixed(0..events));
    let mut gateway = project.start();
    tally.reach(events / 10);
    let signalled = Instant::now();
    gateway.terminate().expect_code(0);
    let drain = signalled.elapsed();
    assert!(
        tally.count() < events,
        "the signal came too late to prove anything"
    );

    let _gateway = project.start();
    wait_for_commits(&kafka, &mut tally, events);
    assert_eq!((tally.duplicates, tally.out_of_order), (0, 0));
    drain
}

#[test]
fn a_drained_gateway_repeats_nothing() {
    terminated(1500);
}

/// Three replicas join one after another; one is drained, and one is killed. Events keep
/// arriving meanwhile, `step` at a time. Also returns their number.
pub(super) fn replicas(step: usize) -> (usize, Tally) {
    let kafka = Kafka::start();
    let (project, mut tally) = slow_gateway(&kafka, step * 4);
    let mut events = 0;
    let mut feed_until = |what: &str, condition: &dyn Fn() -> bool| {
        wait_until(what, || {
            if tally.count() + 4 * step > events {
                kafka.produce("in.abc", mixed(events..events + step));
                events += step;
            }
            condition()
        });
    };
    let works = |gateway: &Gateway| gateway.metrics().sum("events_total", &[]) > 0.0;

    let mut first = project.start();
    feed_until("the first replica to work", &|| works(&first));
    let (mut second, third) = (project.start(), project.start());
    feed_until("the others to work", &|| works(&second) && works(&third));
    assert!(!first.logged("partitions revoked").is_empty());
    first.terminate().expect_code(0);
    second.kill();
    let holds_all = || {
        third
            .logged("partitions assigned")
            .last()
            .is_some_and(|line| line["held"] == PARTITIONS)
    };
    feed_until("the last replica to take over", &holds_all);
    wait_for_commits(&kafka, &mut tally, events);
    assert_eq!(tally.out_of_order, 0);
    (events, tally)
}

#[test]
fn replicas_that_come_and_go_lose_nothing() {
    replicas(50);
}

pub(super) fn broker_restarted(events: usize, restarts: usize) -> Tally {
    let kafka = Kafka::private();
    let (project, mut tally) = slow_gateway(&kafka, events / (restarts + 1));
    kafka.produce("in.abc", mixed(0..events));
    let gateway = project.start();
    // Each outage also stops the tally's reader, which can fall far behind the gateway.
    let finished = || gateway.metrics().sum("events_total", &[]) as usize;
    for round in 1..=restarts {
        wait_until("events to flow", || {
            finished() >= events * round / (restarts + 3)
        });
        kafka.stop();
        wait_until("the gateway to lose its broker", || {
            gateway.logged("source is down").len() >= round
        });
        assert!(
            finished() < events,
            "restart {round} came too late to prove anything"
        );
        kafka.restart();
        wait_until("the gateway to reconnect", || {
            gateway.logged("source is back").len() >= round
        });
    }
    wait_for_commits(&kafka, &mut tally, events);
    assert_eq!(tally.out_of_order, 0);
    tally
}

#[test]
fn a_restarted_broker_loses_nothing() {
    broker_restarted(1500, 1);
}

/// The sink `name`, on the cluster `failing`, goes down for more than twice `max.poll.interval.ms`.
pub(super) fn sink_down(name: &str, failing: Kafka, events: usize) {
    let kafka = Kafka::start();
    let failing = failing.beside(&kafka);
    let (out, dead) = if name == "out" {
        (&failing, &kafka)
    } else {
        (&kafka, &failing)
    };
    kafka.add_topics(&["in.abc"], PARTITIONS);
    out.add_topics(&["out"], PARTITIONS);
    dead.add_topics(&["dead"], PARTITIONS);
    let mut setup = Setup::on(&kafka);
    setup.sources = source(&kafka, "in_flight: { events: 64 }");
    setup.sinks = format!("out: {}, dead: {}", sink(out, ""), sink(dead, ""));
    let (project, mut tally) = (setup.project(), Tally::new(out, dead));
    let gateway = project.start();
    kafka.produce("in.abc", mixed(0..100));
    tally.reach(100);

    failing.stop();
    let since = Instant::now();
    kafka.produce("in.abc", mixed(100..events));
    wait_until("the backlog to show as lag", || {
        gateway.metrics().sum("source_lag", &[]) > 0.0
    });
    wait_until("the outage to show", || {
        gateway.get("/readyz").text.contains(&failing.brokers)
    });
    wait_until("the outage to outlast the poll interval", || {
        since.elapsed().as_millis() > 2 * u128::from(kafka.session)
    });
    assert!(kafka.committed("group", "in.abc", PARTITIONS) < events as i64);

    failing.restart();
    wait_for_commits(&kafka, &mut tally, events);
    assert_eq!((tally.duplicates, tally.out_of_order), (0, 0));
    assert_eq!(
        gateway.logged("partitions revoked").len(),
        0,
        "{}",
        gateway.log()
    );
    assert_eq!(gateway.logged("sink is down").len(), 1, "{}", gateway.log());
}

#[test]
fn a_long_outage_of_the_sink_keeps_the_member_in_its_group() {
    sink_down("out", Kafka::mock(), 2000);
}

#[test]
fn an_outage_of_the_dead_letter_sink_loses_nothing() {
    sink_down("dead", Kafka::mock(), 2000);
}

/// The gateway starts with a backlog, before its sink's broker `late`. Returns its peak memory in MiB.
pub(super) fn backlog(late: Kafka, events: usize) -> Option<f64> {
    let kafka = with_long_session();
    let late = late.beside(&kafka);
    late.add_topics(&["out"], PARTITIONS).stop();
    kafka
        .add_topics(&["in.abc", "dead"], PARTITIONS)
        .produce("in.abc", mixed(0..events));
    let mut setup = Setup::on(&kafka);
    setup.sinks = format!("out: {}, dead: {}", sink(&late, ""), sink(&kafka, ""));
    let project = setup.project();
    let gateway = project.start();
    // The default `in_flight.events` is 4096, and those count as lag too.
    wait_until("the backlog to show as lag", || {
        gateway.metrics().sum("source_lag", &[]) >= (events - 4096) as f64
    });

    late.restart();
    let mut tally = Tally::new(&late, &kafka);
    wait_for_commits(&kafka, &mut tally, events);
    assert_eq!((tally.duplicates, tally.out_of_order), (0, 0));
    wait_until("the lag to be gone", || {
        gateway.metrics().sum("source_lag", &[]) == 0.0
    });
    let peak = gateway.peak_memory();
    assert!(peak.is_none_or(|peak| peak < 128.0), "{peak:?} MiB");
    peak
}

#[test]
fn a_backlog_stays_with_the_broker_while_the_sink_is_down() {
    backlog(Kafka::mock(), 8000);
}

#[test]
fn a_key_keeps_its_order_across_retries() {
    use RDKafkaRespErr::*;
    for ordering in ["pipelined", "strict"] {
        let kafka = Kafka::mock();
        let events = if ordering == "strict" { 300 } else { 2000 };
        kafka
            .add_topics(&["in.abc", "out", "dead"], PARTITIONS)
            .produce("in.abc", mixed(0..events));
        let mut setup = Setup::on(&kafka);
        setup.sources = source(&kafka, &format!("ordering: {ordering}"));
        // The mock does not verify sequence numbers, by which a broker refuses a batch that
        // overtakes a failed one. So only one batch is in flight at a time.
        setup.sinks = format!(
            "out: {0}, dead: {0}",
            sink(
                &kafka,
                "options: { batch.num.messages: 20, max.in.flight: 1, retry.backoff.max.ms: 100 }"
            )
        );
        let errors = [
            RD_KAFKA_RESP_ERR_NOT_ENOUGH_REPLICAS,
            RD_KAFKA_RESP_ERR_NO_ERROR,
            RD_KAFKA_RESP_ERR_NOT_LEADER_FOR_PARTITION,
        ];
        let errors: Vec<_> = errors
            .into_iter()
            .chain([RD_KAFKA_RESP_ERR_REQUEST_TIMED_OUT])
            .cycle()
            .take(12)
            .collect();
        kafka
            .faults()
            .request_errors(RDKafkaApiKey::Produce, &errors);

        let (project, mut tally) = (setup.project(), Tally::new(&kafka, &kafka));
        let _gateway = project.start();
        wait_for_commits(&kafka, &mut tally, events);
        assert_eq!((tally.duplicates, tally.out_of_order), (0, 0), "{ordering}");
    }
}

/// The mock takes a batch that overtakes a failed one, and librdkafka then counts both as stored.
#[test]
fn a_broker_that_ignores_sequence_numbers_loses_nothing() {
    use RDKafkaRespErr::*;
    let (kafka, events) = (Kafka::mock(), 200);
    kafka
        .add_topics(&["in.abc"], PARTITIONS)
        .add_topics(&["out", "dead"], 1)
        .produce("in.abc", mixed(0..events));
    let mut setup = Setup::on(&kafka);
    // librdkafka has several batches of a partition in flight only if they are very small.
    let options = "options: { batch.num.messages: 1, retry.backoff.max.ms: 100 }";
    setup.sinks = format!("out: {0}, dead: {0}", sink(&kafka, options));
    let errors = [
        RD_KAFKA_RESP_ERR_NO_ERROR,
        RD_KAFKA_RESP_ERR_NOT_ENOUGH_REPLICAS,
        RD_KAFKA_RESP_ERR_NO_ERROR,
    ];
    kafka
        .faults()
        .request_errors(RDKafkaApiKey::Produce, &errors.repeat(8));

    let (project, mut tally) = (setup.project(), Tally::new(&kafka, &kafka));
    let _gateway = project.start();
    wait_for_commits(&kafka, &mut tally, events);
}

#[test]
fn a_refusal_is_distinguished_from_an_outage() {
    use RDKafkaRespErr::*;
    let kafka = Kafka::mock();
    kafka.add_topics(&["out", "dead"], 1);
    kafka
        .faults()
        .topic_error(&kafka.name("gone"), RD_KAFKA_RESP_ERR_UNKNOWN_TOPIC_OR_PART)
        .unwrap();
    let mut setup = Setup::on(&kafka);
    setup.sources = Setup::on_files().sources;
    let options = "options: { message.max.bytes: 2000, topic.metadata.propagation.max.ms: 0 }";
    setup.sinks = format!("out: {}, dead: {}", sink(&kafka, options), sink(&kafka, ""));
    setup.routes = "{ name: all, match: 'gts.*', sink: out, topic: '@{@to}' }".to_owned();
    let project = setup.project();
    let gateway = project.start();

    let long = "x".repeat(3000);
    let cases: [(&str, &str, &[RDKafkaRespErr], u16, &str); 7] = [
        ("gone", "", &[], 502, "no topic"),
        ("a:b", "", &[], 502, "cannot be part"),
        ("out", &long, &[], 502, "too large"),
        (
            "out",
            "",
            &[RD_KAFKA_RESP_ERR_INVALID_RECORD; 2],
            502,
            "refuses the record",
        ),
        // A batch may be refused because of another record.
        (
            "out",
            "",
            &[RD_KAFKA_RESP_ERR_MSG_SIZE_TOO_LARGE],
            202,
            "routed",
        ),
        (
            "out",
            "",
            &[RD_KAFKA_RESP_ERR_NOT_ENOUGH_REPLICAS; 2],
            202,
            "routed",
        ),
        (
            "out",
            "",
            &[RD_KAFKA_RESP_ERR_TOPIC_AUTHORIZATION_FAILED],
            // The topic has confirmed before.
            503,
            "unavailable",
        ),
    ];
    for (to, padding, errors, status, expected) in cases {
        kafka
            .faults()
            .request_errors(RDKafkaApiKey::Produce, errors);
        let reply = gateway.post(
            "web",
            &[],
            format!(r#"{{"type":"{ORDER}","to":"{to}","padding":"{padding}"}}"#),
        );
        assert!(
            reply.status == status && reply.text.contains(expected),
            "{to}, {errors:?}: {} {}",
            reply.status,
            reply.text
        );
    }
    assert_eq!(kafka.records("out", 2).len(), 2);
}

#[test]
fn a_producer_is_replaced_after_a_fatal_error() {
    let kafka = Kafka::mock();
    kafka
        .add_topics(&["in.abc", "out", "dead"], PARTITIONS)
        .produce("in.abc", mixed(0..200));
    let mut setup = Setup::on(&kafka);
    // With this option, any failed batch is a fatal error.
    setup.sinks = format!(
        "out: {0}, dead: {0}",
        sink(&kafka, "options: { enable.gapless.guarantee: true }")
    );
    kafka.faults().request_errors(
        RDKafkaApiKey::Produce,
        &[RDKafkaRespErr::RD_KAFKA_RESP_ERR_UNKNOWN],
    );
    let (project, mut tally) = (setup.project(), Tally::new(&kafka, &kafka));
    let gateway = project.start();
    wait_for_commits(&kafka, &mut tally, 200);
    assert!(gateway.log().contains("gap-less"), "{}", gateway.log());
}

#[test]
fn an_outage_past_max_wait_makes_dead_letters() {
    let kafka = Kafka::start();
    kafka
        .add_topics(&["in.abc", "dead"], 1)
        .produce("in.abc", [Record::new(event(ORDER, 0))]);
    let mut setup = Setup::on(&kafka);
    setup.sinks = format!(
        "out: {{ type: kafka, brokers: '127.0.0.1:{}', max_wait: 1s }}, dead: {}",
        free_port(),
        sink(&kafka, "")
    );
    let project = setup.project();
    let _gateway = project.start();
    assert_eq!(
        kafka.records("dead", 1)[0].header("gts-reason"),
        Some("sink_unavailable")
    );
}

#[test]
fn a_waiting_partition_blocks_no_other() {
    let kafka = with_long_session();
    kafka.add_topics(&["in.abc", "in.xyz", "out", "dead"], 1);
    kafka.produce("in.abc", (0..10_000).map(|n| Record::new(event(ORDER, n))));
    let mut setup = Setup::on(&kafka);
    setup.sinks += &format!(
        ", gone: {{ type: kafka, brokers: '127.0.0.1:{}' }}",
        free_port()
    );
    setup.routes = "{ name: abc, match: 'gts.abc.*', sink: gone, topic: a }, { name: xyz, match: 'gts.xyz.*', sink: out, topic: '@out' }".to_owned();
    let project = setup.project();
    let gateway = project.start();
    wait_until("abc's events to back up", || {
        gateway.metrics().sum("source_lag", &[]) > 0.0
    });
    kafka.produce(
        "in.xyz",
        (0..3000).map(|n| Record::new(event(super::fixture::REFUND, n))),
    );
    assert_eq!(kafka.records("out", 3000).len(), 3000);
    assert_eq!(kafka.committed("group", "in.abc", 1), 0);
}

#[test]
fn a_real_broker_refuses_only_the_records_at_fault() {
    let Some(kafka) = Kafka::apache() else { return };
    kafka.add_topics(&["in.abc", "dead"], 1);
    let settings = [("max.message.bytes", "2000"), ("cleanup.policy", "compact")];
    kafka.try_add_topic("out", 1, &settings).unwrap();
    let record = |n: usize, to: &str, padding: usize| {
        let padding = "x".repeat(padding);
        Record::new(format!(
            r#"{{"type":"{ORDER}","n":{n},"to":"{to}","padding":"{padding}"}}"#
        ))
    };
    kafka.produce(
        "in.abc",
        [
            record(0, "out", 0).keyed("a"),
            record(1, "out", 3000).keyed("b"),
            // A compacted topic requires a key.
            record(2, "out", 0),
            record(3, "missing", 0).keyed("c"),
            record(4, "out", 0).keyed("d"),
        ],
    );
    let mut setup = Setup::on(&kafka);
    setup.routes = "{ name: all, match: 'gts.*', sink: out, topic: '@{@to}' }".to_owned();
    let _gateway = setup.project().start();
    wait_until("every offset to be committed", || {
        kafka.committed("group", "in.abc", 1) == 5
    });

    let delivered = kafka.records("out", 2);
    let numbers: Vec<_> = delivered
        .iter()
        .map(|record| record.json()["n"].clone())
        .collect();
    assert_eq!(numbers, [0, 4]);
    let letters = kafka.records("dead", 3);
    assert_eq!(letters.len(), 3);
    for (n, cause) in [(1, "too large"), (2, "refuses the record"), (3, "no topic")] {
        let letter = letters
            .iter()
            .find(|letter| letter.json()["n"] == n)
            .unwrap();
        let detail = letter.header("gts-detail").unwrap();
        assert_eq!(letter.header("gts-reason"), Some("sink_refused"));
        assert!(detail.contains(cause), "{n}: {detail}");
    }
}
