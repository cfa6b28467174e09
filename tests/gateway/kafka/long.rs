//! The stories of `failures` at full length. They print their figures, and want a release build:
//!
//! ```sh
//! GTS_TEST_BINARY=$PWD/target/release/gts-gateway cargo test --test gateway kafka::long:: -- --ignored --nocapture
//! ```

use std::time::Duration;

use super::failures;

#[test]
#[ignore = "takes minutes"]
fn fifty_thousand_events_survive_ten_kills() {
    let tally = failures::killed(50_000, 10);
    println!(
        "Kafka, 10 kills: 50000 events, none lost, {} duplicates, {} overtaken",
        tally.duplicates, tally.overtaken
    );
}

#[test]
#[ignore = "takes minutes"]
fn fifty_thousand_events_survive_three_restarts_of_the_broker() {
    let tally = failures::broker_restarted(50_000, 3);
    println!(
        "Kafka, 3 broker restarts: 50000 events, none lost, {} duplicates",
        tally.duplicates
    );
}

#[test]
#[ignore = "takes minutes"]
fn fifty_thousand_events_survive_an_outage_of_either_sink() {
    for sink in ["out", "dead"] {
        failures::sink_down(sink, 50_000);
        println!(
            "Kafka, the sink `{sink}` down past max.poll.interval.ms: 50000 events, none lost, no duplicate"
        );
    }
}

#[test]
#[ignore = "takes minutes"]
fn three_replicas_come_and_go_under_load() {
    let (events, tally) = failures::replicas(1000);
    println!(
        "Kafka, 3 replicas: {events} events, none lost, {} duplicates, {} overtaken",
        tally.duplicates, tally.overtaken
    );
}

#[test]
#[ignore = "takes minutes"]
fn a_drain_under_load_fits_the_grace_period() {
    let drain = failures::terminated(50_000);
    println!("Kafka, SIGTERM: exit 0 after {drain:.1?}; 50000 events, none lost, no duplicate");
    assert!(drain < Duration::from_secs(25));
}

#[test]
#[ignore = "takes minutes"]
fn a_backlog_of_a_million_events_takes_little_memory() {
    let peak = failures::backlog(1_000_000);
    println!(
        "Kafka, a backlog of 1000000 events: at most {:.1} MiB, stalled and catching up",
        peak.unwrap_or(f64::NAN)
    );
}
