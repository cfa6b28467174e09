//! What a reader gets when records are withheld.

use kafka_protocol::messages::fetch_request::{FetchPartition, FetchTopic};
use kafka_protocol::messages::fetch_response::{
    AbortedTransaction, FetchableTopicResponse, PartitionData,
};
use kafka_protocol::messages::{BrokerId, FetchRequest, FetchResponse, ProducerId};
use kafka_protocol::records::RecordBatchDecoder;

use super::*;
use crate::records::Editor;
use crate::{ErrorCode, Fetched};

fn fetched(version: i16, partition: PartitionData) -> (Bytes, Fetched) {
    let topic = FetchableTopicResponse::default()
        .with_topic(text("orders"))
        .with_partitions(vec![PartitionData::default(), partition]);
    let step = session().request(request(version, &FetchRequest::default()), &vendor());
    let (sent, expected) = forwarded(step.unwrap());
    let frame = respond(&sent, &FetchResponse::default().with_responses(vec![topic]));
    match expected
        .response(frame.clone(), &vendor(), &Gateway)
        .unwrap()
    {
        Response::Fetched(fetched) => (frame, fetched),
        other => unexpected(other),
    }
}

fn holding(batches: &[Bytes]) -> PartitionData {
    PartitionData::default().with_records(Some(batches.concat().into()))
}

/// Withholds each record whose value is `x`.
fn present(mut fetched: Fetched) -> Frame {
    while let Some(mut partition) = fetched.next_partition() {
        loop {
            let batch = match partition.next_batch() {
                Ok(Some(batch)) => batch,
                Ok(None) => break,
                Err(_) => break partition.fail(ErrorCode::CORRUPT_MESSAGE),
            };
            let inflated = batch.inflate(1 << 20).unwrap();
            let mut editor = Editor::new(&batch, &inflated, 1 << 20);
            for record in batch.records(&inflated).map(Result::unwrap) {
                match record.value {
                    Some(b"x") => editor.withhold(),
                    _ => editor.keep(&record),
                }
            }
            partition.add(batch, editor.finish().unwrap());
        }
        fetched.put_back(partition);
    }
    fetched.finish()
}

/// Each record as its offset and value, or `|` for a control record. The partition's error is last.
fn read(frame: &Frame, version: i16) -> String {
    let partition = read_response::<FetchResponse>(frame, version)
        .responses
        .remove(0)
        .partitions
        .remove(1);
    let batches = RecordBatchDecoder::decode_all(&mut partition.records.unwrap()).unwrap();
    let shown = batches
        .iter()
        .flat_map(|it| &it.records)
        .map(|it| match it.control {
            true => format!("{}|", it.offset),
            false => format!(
                "{}{}",
                it.offset,
                String::from_utf8_lossy(it.value.as_ref().unwrap())
            ),
        });
    let error = (partition.error_code != 0).then(|| format!("error {}", partition.error_code));
    shown.chain(error).collect::<Vec<_>>().join(" ")
}

#[test]
fn a_response_that_needs_no_change_is_passed_in_its_own_memory() {
    let (frame, fetched) = fetched(12, holding(&[PLAIN.of(&["a"]), PLAIN.at(1).of(&["b"])]));
    assert_eq!(
        present(fetched).pieces()[0].as_ptr_range(),
        frame.as_ptr_range()
    );
}

#[test]
fn offsets_are_kept_and_a_withheld_run_ends_in_a_marker() {
    let batch = |offset, values: &[&str]| PLAIN.at(offset).of(values);
    let marker = TestBatch {
        offset: 2,
        attributes: 0x30,
        producer: (7, 0, -1),
    }
    .of(&["x"]);
    let mut damaged = batch(1, &["b"]).to_vec();
    damaged[70] ^= 1;
    let cases = [
        (vec![batch(0, &["x", "a", "x", "b"])], "1a 3b"),
        (vec![batch(0, &["a", "x", "x"])], "0a 2|"),
        (vec![batch(0, &["x"]), batch(1, &["x", "x"])], "2|"),
        (
            vec![batch(0, &["a"]), batch(1, &["x"]), batch(2, &["b"])],
            "0a 1| 2b",
        ),
        (vec![batch(0, &["x", "x"]), marker], "1| 2|"),
        // The bytes of a batch that is cut off have not been judged.
        (vec![batch(0, &["a"]), batch(1, &["x"]).slice(..70)], "0a"),
        (vec![batch(0, &["x"]).slice(..70)], ""),
        (vec![batch(0, &["a"]), damaged.clone().into()], "0a"),
        (vec![damaged.into()], "error 2"),
    ];
    for version in 4..=12 {
        for (batches, expected) in &cases {
            assert_eq!(
                read(&present(fetched(version, holding(batches)).1), version),
                *expected
            );
        }
    }
}

#[test]
fn a_partition_that_is_not_put_back_has_no_records() {
    assert_eq!(
        read(&fetched(11, holding(&[PLAIN.of(&["a"])])).1.finish(), 11),
        ""
    );
}

#[test]
fn an_aborted_transaction_lasts_until_its_marker() {
    let of = |id, offset, attributes| {
        TestBatch {
            offset,
            attributes,
            producer: (id, 0, 0),
        }
        .of(&["a"])
    };
    let batches = [
        of(7, 0, 0x10),
        of(7, 1, 0x30),
        of(7, 2, 0x10),
        of(8, 3, 0x10),
        of(7, 4, 0x30),
        of(7, 5, 0x10),
    ];
    let aborted = vec![
        AbortedTransaction::default()
            .with_producer_id(ProducerId(7))
            .with_first_offset(2),
    ];
    let (_, mut fetched) = fetched(
        11,
        holding(&batches).with_aborted_transactions(Some(aborted.clone())),
    );
    let (mut partition, mut found) = (fetched.next_partition().unwrap(), Vec::new());
    while let Some(batch) = partition.next_batch().unwrap() {
        found.push(partition.is_aborted(&batch));
        partition.add(batch, crate::records::Edited::Cut(None));
    }
    assert_eq!(found, [false, true, false, false]);
    fetched.put_back(partition);
    let seen: FetchResponse = read_response(&fetched.finish(), 11);
    assert_eq!(
        seen.responses[0].partitions[1].aborted_transactions,
        Some(aborted)
    );
}

#[test]
fn a_fetch_asks_for_bounded_bytes_and_cannot_pose_as_a_broker() {
    let topic = FetchTopic::default()
        .with_topic(text("orders"))
        .with_partitions(vec![FetchPartition::default().with_partition(3)]);
    let wanted = FetchRequest::default()
        .with_max_bytes(i32::MAX)
        .with_topics(vec![topic]);
    for version in 4..=12 {
        let (sent, _) = forwarded(
            session()
                .request(request(version, &wanted), &vendor())
                .unwrap(),
        );
        assert_eq!(
            read_request::<FetchRequest>(&sent).1,
            wanted.clone().with_max_bytes(1 << 20)
        );
        let refused = refusal(version, &wanted.clone().with_replica_id(BrokerId(2)));
        let partition = &refused.responses[0].partitions[0];
        assert_eq!((partition.partition_index, partition.error_code), (3, 31));
    }
}
