//! A broker that restarts can call a topic unknown for a moment.

use rdkafka::types::RDKafkaRespErr::{
    RD_KAFKA_RESP_ERR_NO_ERROR, RD_KAFKA_RESP_ERR_UNKNOWN_TOPIC_OR_PART,
};

use super::broker::{Kafka, Record};
use super::fixture::{ORDER, Setup, event, sink};
use crate::harness::wait_until;

#[test]
fn a_topic_that_has_confirmed_is_waited_for() {
    let kafka = Kafka::mock();
    kafka.add_topics(&["in.abc", "out", "dead"], 1);
    let mut setup = Setup::on(&kafka);
    let options = "options: { topic.metadata.refresh.interval.ms: 100, topic.metadata.propagation.max.ms: 0 }";
    setup.sinks = format!("out: {}, dead: {}", sink(&kafka, options), sink(&kafka, ""));
    let gateway = setup.project().start();
    let produce = |n| kafka.produce("in.abc", [Record::new(event(ORDER, n))]);
    produce(0);
    kafka.records("out", 1);

    let answer = |error| {
        kafka
            .faults()
            .topic_error(&kafka.name("out"), error)
            .unwrap()
    };
    answer(RD_KAFKA_RESP_ERR_UNKNOWN_TOPIC_OR_PART);
    let mut count = 1;
    wait_until("a record to fail", || {
        produce(count);
        count += 1;
        let metrics = gateway.metrics();
        metrics.sum("delivery_retries_total", &[]) + metrics.sum("dead_letters_total", &[]) > 0.0
    });
    answer(RD_KAFKA_RESP_ERR_NO_ERROR);
    wait_until("every offset to be committed", || {
        kafka.committed("group", "in.abc", 1) as usize == count
    });
    assert_eq!(kafka.records("dead", 0), []);
    assert!(kafka.records("out", count).len() >= count);
}
