//! The partition on which a record leaves.

use std::collections::{BTreeMap, BTreeSet};

use super::broker::{Kafka, Record};
use super::fixture::{ORDER, Setup, event};

/// Events whose number tells their partition, of three.
fn spread(numbers: std::ops::Range<usize>) -> impl Iterator<Item = Record> {
    numbers.map(|n| Record {
        partition: Some(n as i32 % 3),
        ..Record::new(event(ORDER, n))
    })
}

fn number(record: &Record) -> i32 {
    record.json()["n"].as_i64().unwrap() as i32
}

#[test]
fn records_of_one_partition_without_a_key_stay_together_and_in_order() {
    let kafka = Kafka::start();
    kafka
        .add_topics(&["in.abc", "dead"], 3)
        .add_topics(&["out"], 4);
    let setup = Setup::on(&kafka);
    for round in 0..2 {
        let mut gateway = setup.project().start();
        kafka.produce("in.abc", spread(round * 600..(round + 1) * 600));
        kafka.records("out", (round + 1) * 600);
        gateway.terminate().expect_code(0);
    }
    let mut by_partition = BTreeMap::<_, Vec<_>>::new();
    for record in kafka.records("out", 1200) {
        by_partition
            .entry(record.partition)
            .or_default()
            .push(number(&record));
    }
    let expected = [0, 1, 2].map(|first| Vec::from_iter((first..1200).step_by(3)));
    assert_eq!(
        BTreeSet::from_iter(by_partition.into_values()),
        expected.into()
    );
}

#[test]
fn a_route_can_keep_the_partition_whatever_the_key() {
    let kafka = Kafka::start();
    kafka
        .add_topics(&["in.abc", "same", "dead"], 3)
        .add_topics(&["fewer"], 2);
    let mut setup = Setup::on(&kafka);
    let route = |to| {
        format!("{{ name: {to}, match: 'gts.*', sink: out, topic: '@{to}', partition: keep }}")
    };
    setup.routes = format!("{}, {}", route("same"), route("fewer"));
    let _gateway = setup.project().start();
    kafka.produce("in.abc", spread(0..30).map(|record| record.keyed("one")));
    for (topic, partitions) in [("same", 3), ("fewer", 2)] {
        for record in kafka.records(topic, 30) {
            assert_eq!(record.partition, Some(number(&record) % 3 % partitions));
        }
    }
}
