//! Refusals of writes, and the sequences of idempotent producers.

use std::time::{Duration, Instant};

use kafka_protocol::messages::produce_request::{PartitionProduceData, TopicProduceData};
use kafka_protocol::messages::produce_response::{
    NodeEndpoint, PartitionProduceResponse, TopicProduceResponse,
};
use kafka_protocol::messages::{BrokerId, ProduceRequest, ProduceResponse};

use super::*;
use crate::{ErrorCode, Refusal, Sequences};

/// One batch for each partition of `orders`, from 0.
fn produce(acks: i16, batches: &[Bytes]) -> ProduceRequest {
    let partition = |(records, index): (&Bytes, i32)| {
        PartitionProduceData::default()
            .with_index(index)
            .with_records(Some(records.clone()))
    };
    let topic = TopicProduceData::default()
        .with_name(text("orders"))
        .with_partition_data(batches.iter().zip(0..).map(partition).collect());
    ProduceRequest::default()
        .with_acks(acks)
        .with_topic_data(vec![topic])
}

/// Refuses each batch that holds `bad`.
fn judge(frame: Bytes, sequences: &mut Sequences, now: Instant) -> Exchange {
    let Step::Produce(mut produce) = session().request(frame, &vendor()).unwrap() else {
        panic!()
    };
    while let Some(write) = produce.next_write(sequences, now) {
        if write.records.windows(3).any(|it| it == b"bad") {
            let mut refusal = Refusal::new(ErrorCode::INVALID_RECORD, "denied");
            refusal.add_record(1, "this one");
            assert!(produce.refuse(write, refusal, sequences, now));
        } else {
            produce.admit(write, None);
        }
    }
    produce.finish(Duration::ZERO)
}

fn judge_once(frame: Bytes) -> Exchange {
    judge(frame, &mut Sequences::default(), Instant::now())
}

#[test]
fn a_good_request_is_forwarded_in_its_own_memory() {
    let frame = request(9, &produce(-1, &[PLAIN.of(&["a"])]));
    let (sent, _) = forwarded(judge_once(frame.clone()));
    assert_eq!(sent.pieces()[0].as_ptr_range(), frame.as_ptr_range());
}

#[test]
fn one_partitions_refusal_does_not_fail_the_others() {
    let (good, bad) = (PLAIN.of(&[&"a".repeat(5000)]), PLAIN.of(&["a", "bad"]));
    for version in 3..=12 {
        let frame = request(version, &produce(-1, &[bad.clone(), good.clone()]));
        let (sent, expected) = forwarded(judge_once(frame));
        let written = &read_request::<ProduceRequest>(&sent).1.topic_data[0].partition_data;
        assert_eq!(
            *written,
            produce(-1, &[bad.clone(), good.clone()]).topic_data[0].partition_data[1..]
        );

        let stored = PartitionProduceResponse::default()
            .with_index(1)
            .with_base_offset(40);
        let topic = TopicProduceResponse::default()
            .with_name(text("orders"))
            .with_partition_responses(vec![stored]);
        let response = respond(
            &sent,
            &ProduceResponse::default().with_responses(vec![topic]),
        );
        let seen: ProduceResponse = read_response(&ready(expected, response), version);
        let [topic] = &seen.responses[..] else {
            unexpected(seen)
        };
        let [stored, refused] = &topic.partition_responses[..] else {
            unexpected(topic)
        };
        assert_eq!(
            (
                stored.base_offset,
                refused.index,
                refused.error_code,
                refused.base_offset
            ),
            (40, 0, 87, -1)
        );
        if version >= 8 {
            assert_eq!(refused.error_message, Some(text("denied")));
            assert_eq!(refused.record_errors[0].batch_index, 1);
        }
    }
}

#[test]
fn without_acks_a_refusal_has_no_response_and_the_rest_is_written() {
    let frame = request(7, &produce(0, &[PLAIN.of(&["bad"]), PLAIN.of(&["a"])]));
    let Exchange::Unacknowledged {
        frame: Some(sent),
        has_failed: true,
    } = judge_once(frame)
    else {
        panic!()
    };
    assert_eq!(
        read_request::<ProduceRequest>(&sent).1.topic_data[0]
            .partition_data
            .len(),
        1
    );
}

#[test]
fn a_batch_that_was_never_judged_is_not_forwarded() {
    let step = session().request(request(9, &produce(1, &[PLAIN.of(&["a"])])), &vendor());
    let Ok(Step::Produce(unjudged)) = step else {
        panic!()
    };
    let seen: ProduceResponse = read_response(&reply(unjudged.finish(Duration::ZERO)), 9);
    assert_eq!(seen.responses[0].partition_responses[0].error_code, 19);
}

#[test]
fn an_old_version_is_refused_in_that_version() {
    // Version 2: `acks=1`, a timeout, the topic `t`, and partition 4 with no records.
    let start = [0, 0, 0, 2, 0, 0, 0, 77, 0xff, 0xff, 0, 1, 0, 0, 0, 9];
    let topic = [0, 0, 0, 1, 0, 1, b't', 0, 0, 0, 1, 0, 0, 0, 4];
    let frame = sized(&[&start[..], &topic, &[0; 4]].concat());
    let answer = reply(session().request(frame, &vendor()).unwrap()).to_bytes();
    assert_eq!(
        answer[8..],
        [&topic[..], &[0, 35], &[0xff; 16], &[0; 4]].concat()
    );
}

#[test]
fn a_response_names_a_new_leader_by_the_proxys_address_and_carries_the_throttle() {
    let frame = request(10, &produce(1, &[PLAIN.of(&["a"])]));
    let Ok(Step::Produce(mut produce)) = session().request(frame, &vendor()) else {
        panic!()
    };
    let write = produce.next_write(&mut Sequences::default(), Instant::now());
    produce.admit(write.unwrap(), Some(PLAIN.of(&["stamped"])));
    let (sent, expected) = forwarded(produce.finish(Duration::from_millis(250)));
    assert!(sent.to_bytes().windows(7).any(|it| it == b"stamped"));

    let leader = NodeEndpoint::default()
        .with_node_id(BrokerId(2))
        .with_host(text("secret"))
        .with_port(9092);
    let response = respond(
        &sent,
        &ProduceResponse::default().with_node_endpoints(vec![leader.clone()]),
    );
    let seen: ProduceResponse = read_response(&ready(expected, response), 10);
    assert_eq!(
        seen.node_endpoints,
        [leader.with_host(text("gateway")).with_port(1002)]
    );
    assert_eq!(seen.throttle_time_ms, 250);
}

#[test]
fn no_batch_overtakes_a_refused_one() {
    const PASSES: i16 = 0;
    // Each step is a producer's id, epoch and sequence, its value, the seconds so far, and the answer.
    type Case = &'static [((i64, i16, i32), &'static str, u64, i16)];
    let cases: [Case; 6] = [
        &[
            ((1, 0, 0), "bad", 0, 87),
            ((1, 0, 1), "a", 0, 45),
            ((1, 0, 0), "a", 0, PASSES),
            ((1, 0, 1), "a", 0, PASSES),
        ],
        &[
            ((1, 0, 5), "bad", 0, 87),
            ((1, 1, 2), "a", 0, 45),
            ((1, 1, 0), "a", 0, PASSES),
            ((1, 1, 2), "a", 0, PASSES),
        ],
        &[
            ((1, 0, 5), "bad", 0, 87),
            ((1, 0, 4), "a", 0, PASSES),
            ((1, 0, 6), "a", 0, 45),
            ((2, 0, 6), "a", 0, PASSES),
        ],
        &[((1, 0, i32::MAX), "bad", 0, 87), ((1, 0, 0), "a", 0, 45)],
        &[
            ((1, 0, 0), "bad", 0, 87),
            ((1, 0, 1), "a", 59, 45),
            ((1, 0, 1), "a", 61, PASSES),
        ],
        &[((-1, -1, -1), "bad", 0, 87), ((-1, -1, -1), "a", 0, PASSES)],
    ];
    for case in cases {
        let (mut sequences, start) = (Sequences::default(), Instant::now());
        for &(producer, value, seconds, expected) in case {
            let frame = request(
                9,
                &produce(-1, &[TestBatch { producer, ..PLAIN }.of(&[value])]),
            );
            let code = match judge(frame, &mut sequences, start + Duration::from_secs(seconds)) {
                Exchange::Reply(frame) => {
                    read_response::<ProduceResponse>(&frame, 9).responses[0].partition_responses[0]
                        .error_code
                }
                _ => PASSES,
            };
            assert_eq!(code, expected, "{producer:?} in {case:?}");
        }
    }
}
