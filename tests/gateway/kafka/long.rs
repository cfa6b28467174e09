//! The scenarios of `failures` and `limits` at full size, on Apache Kafka. `scripts/soak` runs them.
//!
//! They print their figures. `GTS_SOAK_PERCENT=10` runs them at a tenth of their size.

use std::collections::HashSet;
use std::time::Duration;

use super::broker::{Kafka, Record};
use super::fixture::{ORDER, Setup, Tally, event, mixed, sink};
use super::{failures, limits};
use crate::harness::mock::Mock;
use crate::harness::{spawn_into_fifo, wait_until};

fn scaled(full: usize) -> usize {
    let percent = std::env::var("GTS_SOAK_PERCENT").map_or(100, |text| text.parse().unwrap());
    full * percent / 100
}

#[test]
#[ignore = "takes minutes"]
fn events_survive_ten_kills() {
    let events = scaled(50_000);
    let tally = failures::killed(events, 10);
    println!(
        "Kafka, 10 kills: {events} events, none lost, in order, {} duplicates",
        tally.duplicates
    );
}

#[test]
#[ignore = "takes minutes"]
fn events_survive_three_kills_of_the_broker() {
    let events = scaled(50_000);
    let tally = failures::broker_restarted(events, 3);
    println!(
        "Kafka, 3 broker kills: {events} events, none lost, in order, {} duplicates",
        tally.duplicates
    );
}

#[test]
#[ignore = "takes minutes"]
fn events_survive_an_outage_of_either_sink() {
    let events = scaled(50_000);
    for sink in ["out", "dead"] {
        failures::sink_down(sink, Kafka::private(), events);
        println!(
            "Kafka, the sink `{sink}` down past max.poll.interval.ms: {events} events, none lost, no duplicate"
        );
    }
}

#[test]
#[ignore = "takes minutes"]
fn events_flow_while_the_log_is_unread() {
    let (kafka, events) = (Kafka::start(), scaled(50_000));
    kafka.add_topics(&["in.abc", "out", "dead"], 3);
    let project = Setup::on(&kafka).project();
    project.write(
        "gateway.yaml",
        project.read("gateway.yaml") + "audit: { sample: 1 }\n",
    );
    kafka.produce("in.abc", mixed(0..events));
    let (mut gateway, _unread) = spawn_into_fifo(&project, &["run"], "2>");
    let mut tally = Tally::new(&kafka, &kafka);
    tally.reach(events);
    gateway.terminate().expect_code(0);
    assert_eq!((tally.duplicates, tally.out_of_order), (0, 0));
    println!("Kafka, an unread log: {events} events, none lost, in order, no duplicate");
}

#[test]
#[ignore = "takes minutes"]
fn events_wait_through_a_webhooks_deploy() {
    let (kafka, hook, events) = (Kafka::start(), Mock::start(), scaled(5_000));
    kafka.add_topics(&["in.abc", "dead"], 3);
    let mut setup = Setup::on(&kafka);
    setup.sinks = format!(
        "out: {{ type: http, url: '{}' }}, dead: {}",
        hook.url("/"),
        sink(&kafka, "")
    );
    let statuses = [404, 401, 409, 307, 403].repeat(3);
    statuses
        .iter()
        .fold(&hook, |hook, status| hook.once(*status));
    let _gateway = setup.project().start();
    let records = (0..events).map(|n| Record::new(event(ORDER, n)).keyed(n.to_string()));
    kafka.produce("in.abc", records);
    wait_until("every commit", || {
        kafka.committed("group", "in.abc", 3) as usize == events
    });
    let seen = hook.seen(events + statuses.len());
    let taken: HashSet<_> = seen[statuses.len()..].iter().map(|it| &it.body).collect();
    assert_eq!((taken.len(), kafka.records("dead", 0).len()), (events, 0));
    println!("Kafka, a webhook's deploy: {events} events, none lost or dead-lettered");
}

#[test]
#[ignore = "takes minutes"]
fn three_replicas_come_and_go_under_load() {
    let (events, tally) = failures::replicas(scaled(1000));
    println!(
        "Kafka, 3 replicas: {events} events, none lost, in order, {} duplicates",
        tally.duplicates
    );
}

#[test]
#[ignore = "takes minutes"]
fn a_drain_under_load_fits_the_grace_period() {
    let events = scaled(50_000);
    let drain = failures::terminated(events);
    println!("Kafka, SIGTERM: exit 0 after {drain:.1?}; {events} events, none lost, no duplicate");
    assert!(drain < Duration::from_secs(25));
}

#[test]
#[ignore = "takes minutes"]
fn a_large_backlog_takes_little_memory() {
    let events = scaled(1_000_000);
    let peak = failures::backlog(Kafka::private(), events).unwrap_or(f64::NAN);
    println!("Kafka, a backlog of {events} events: at most {peak:.1} MiB, stalled and catching up");
}

#[test]
#[ignore = "takes minutes"]
fn a_record_that_inflates_is_refused_under_each_codec() {
    // Snappy cannot fit more into a batch of 1 MiB, and librdkafka bounds zstd.
    for (codec, mib) in [("gzip", 150), ("lz4", 150), ("snappy", 20), ("zstd", 30)] {
        let peak = limits::inflated(codec, mib).unwrap_or(f64::NAN);
        println!("Kafka, a {codec} record of {mib} MiB: too_large, at most {peak:.1} MiB");
    }
}
