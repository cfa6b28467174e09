//! Bounds on time and memory: records that wait for a leader, and records that inflate.

use rdkafka::error::RDKafkaErrorCode as Code;

use super::broker::{Kafka, Record};
use super::fixture::{ORDER, REFUND, Setup, event, source};
use crate::harness::{Gateway, wait_until};

const MIB: usize = 1 << 20;
/// The memory limit of the Helm chart, in MiB.
const CHART_LIMIT: f64 = 256.0;

fn padded(n: usize, padding: usize) -> String {
    event(ORDER, n).replace('}', &format!(r#","padding":"{}"}}"#, "x".repeat(padding)))
}

fn numbers(records: &[Record]) -> Vec<u64> {
    let number = |record: &Record| record.json()["n"].as_u64().unwrap();
    records.iter().map(number).collect()
}

/// Posts a batch of 15 MB 8 times while `out` has no leader, and waits until its records are gone.
fn post_without_leader(gateway: &Gateway) {
    let batch = (padded(999, 500_000) + "\n").repeat(30);
    let lines = [("content-type", "application/x-ndjson")];
    std::thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| gateway.post("web", &lines, &batch).expect_status(503));
        }
    });
    wait_until("the records to time out", || {
        gateway.metrics().sum("in_flight", &[("source", "web")]) == 0.0
    });
}

#[test]
fn records_of_a_request_time_out_and_those_of_a_broker_wait() {
    // With only an HTTP source the sink has one producer. With both kinds it has two.
    std::thread::scope(|scope| {
        for waiting in [0, 20] {
            scope.spawn(move || {
                let kafka = Kafka::mock();
                kafka.add_topics(&["in.abc", "out", "dead"], 1);
                let set_leader = |leader| {
                    let topic = kafka.name("out");
                    kafka.faults().partition_leader(&topic, 0, leader).unwrap();
                };
                set_leader(None);
                let mut setup = Setup::on(&kafka);
                setup.sources = Setup::on_files().sources;
                if waiting > 0 {
                    setup.sources += &format!(", {}", source(&kafka, ""));
                    kafka.produce("in.abc", (0..waiting).map(|n| Record::new(event(ORDER, n))));
                }
                let gateway = setup.project().start();
                if waiting > 0 {
                    wait_until("the broker's events to be sent", || {
                        gateway.metrics().sum("in_flight", &[("source", "log")]) == waiting as f64
                    });
                }
                post_without_leader(&gateway);

                set_leader(Some(1));
                kafka.records("out", waiting);
                wait_until("the sink to take a request", || {
                    gateway.post("web", &[], event(ORDER, waiting)).status == 202
                });
                let delivered = numbers(&kafka.records("out", waiting + 1));
                assert_eq!(delivered, Vec::from_iter(0..=waiting as u64));
                assert_eq!(kafka.records("dead", 0), []);
            });
        }
    });
}

fn produce_compressed(kafka: &Kafka, codec: &str, topic: &str, size: usize) -> Result<(), Code> {
    let options = [
        ("compression.type", codec),
        ("message.max.bytes", "1000000000"),
    ];
    kafka.try_produce(
        &options,
        topic,
        [Record::new(vec![b' '; size]).keyed("large")],
    )
}

/// Sends a record that inflates to `mib` between two good ones. Returns the peak memory in MiB.
pub(super) fn inflated(codec: &str, mib: usize) -> Option<f64> {
    let kafka = Kafka::start();
    kafka.add_topics(&["in.abc", "out", "dead"], 1);
    kafka.produce("in.abc", [Record::new(event(ORDER, 0))]);
    produce_compressed(&kafka, codec, "in.abc", mib * MIB).unwrap();
    kafka.produce("in.abc", [Record::new(event(ORDER, 2))]);
    let gateway = Setup::on(&kafka).project().start();

    assert_eq!(numbers(&kafka.records("out", 2)), [0, 2]);
    let letters = kafka.records("dead", 1);
    let [letter] = &letters[..] else {
        panic!("{codec}: {} dead letters", letters.len());
    };
    assert_eq!(
        ["gts-reason", "gts-tombstone"].map(|name| letter.header(name)),
        [Some("too_large"), None]
    );
    let position = letter.header("gts-position").unwrap();
    assert!(
        position.starts_with(&kafka.name("in.abc/0/1@")),
        "{position}"
    );
    assert_eq!(letter.body.as_deref().unwrap_or_default(), b"");
    gateway.peak_memory()
}

#[test]
fn a_gzip_record_of_150_mib_is_refused_within_the_memory_limit() {
    let peak = inflated("gzip", 150);
    assert!(peak.is_none_or(|peak| peak < CHART_LIMIT), "{peak:?} MiB");
}

#[test]
fn a_record_just_over_the_limit_is_kept_whole_in_its_dead_letter() {
    let kafka = Kafka::start();
    kafka.add_topics(&["in.abc", "out", "dead"], 1);
    produce_compressed(&kafka, "lz4", "in.abc", 2 * MIB).unwrap();
    let _gateway = Setup::on(&kafka).project().start();
    wait_until("the record to be committed", || {
        kafka.committed("group", "in.abc", 1) == 1
    });
    let parts = kafka.records("dead", 2);
    let size = |part: &Record| part.body.as_ref().unwrap().len();
    assert_eq!(parts.iter().map(size).sum::<usize>(), 2 * MIB);
}

#[test]
fn a_zstd_batch_that_librdkafka_refuses_stops_only_its_partition() {
    let kafka = Kafka::start();
    kafka.add_topics(&["in.abc", "in.xyz", "out", "dead"], 1);
    produce_compressed(&kafka, "zstd", "in.abc", 20 * MIB).unwrap();
    kafka.produce("in.abc", [Record::new(event(ORDER, 1))]);
    let mut setup = Setup::on(&kafka);
    let default_source = setup.sources.clone();
    setup.sources = default_source.replace(
        "options: {",
        "options: { receive.message.max.bytes: 4000000,",
    );
    let project = setup.project();
    let mut gateway = project.start();
    gateway.wait_for_log("Decompression (codec 0x4) of message at 0");
    kafka.produce("in.xyz", [Record::new(event(REFUND, 2))]);
    assert_eq!(numbers(&kafka.records("out", 1)), [2]);
    gateway.terminate().expect_code(0);
    assert_eq!(kafka.committed("group", "in.abc", 1), 0);

    // A higher limit lets the partition go on, and nothing was skipped.
    setup.sources = default_source;
    setup.write(&project);
    let _gateway = project.start();
    assert_eq!(numbers(&kafka.records("out", 2))[1..], [1]);
    assert_eq!(
        kafka.records("dead", 1)[0].header("gts-reason"),
        Some("too_large")
    );
}

/// Only the broker can bound what a batch inflates to. The manual recommends these settings.
#[test]
fn the_documented_topic_settings_make_the_broker_refuse_what_inflates() {
    let Some(kafka) = Kafka::apache() else { return };
    for (setting, value, error) in [
        (
            "compression.type",
            "uncompressed",
            Code::MessageSizeTooLarge,
        ),
        (
            "max.decompressed.message.bytes",
            "1048576",
            Code::InvalidRecord,
        ),
    ] {
        kafka
            .try_add_topic(setting, 1, &[(setting, value)])
            .unwrap();
        for codec in ["gzip", "snappy", "lz4", "zstd"] {
            let results =
                [MIB / 2, 2 * MIB].map(|size| produce_compressed(&kafka, codec, setting, size));
            assert_eq!(results, [Ok(()), Err(error)], "{setting}, {codec}");
        }
    }
}
