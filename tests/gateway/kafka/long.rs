//! The scenarios of `failures` and `limits` at full size, on Apache Kafka. `scripts/soak` runs them.
//!
//! They print their figures. `GTS_SOAK_PERCENT=10` runs them at a tenth of their size.

use std::time::Duration;

use super::broker::Kafka;
use super::{failures, limits};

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
