//! Batches: their codecs, their limits and their edits.

use std::io::Write;

use kafka_protocol::records::RecordBatchDecoder;

use super::*;
use crate::records::{Batch, BatchError, Edited, Editor};

const LIMIT: usize = 1 << 20;

/// Each way in which clients compress, with its bits in a batch's attributes.
fn compressed(records: &[u8]) -> [(i16, Vec<u8>); 6] {
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    gzip.write_all(records).unwrap();
    let mut lz4 = lz4_flex::frame::FrameEncoder::new(Vec::new());
    lz4.write_all(records).unwrap();
    let snappy = |block| snap::raw::Encoder::new().compress_vec(block).unwrap();
    let mut xerial = b"\x82SNAPPY\0\0\0\0\x01\0\0\0\x01".to_vec();
    records
        .chunks(32 << 10)
        .for_each(|block| xerial.extend(sized(&snappy(block))));
    [
        (1, gzip.finish().unwrap()),
        (2, snappy(records)),
        (2, xerial),
        (3, lz4.finish().unwrap()),
        (4, zstd::bulk::compress(records, 3).unwrap()),
        // A stream does not state its size.
        (4, zstd::stream::encode_all(records, 3).unwrap()),
    ]
}

fn values(bytes: Bytes) -> Result<Vec<String>, BatchError> {
    let batch = Batch::produced(bytes)?;
    let inflated = batch.inflate(LIMIT)?;
    let records = batch.records(&inflated);
    records
        .map(|it| Ok(String::from_utf8_lossy(it?.value.unwrap()).into_owned()))
        .collect()
}

fn with_codec(attributes: i16, count: i32, body: &[u8]) -> Bytes {
    TestBatch {
        attributes,
        ..PLAIN
    }
    .around(count, body)
}

#[test]
fn every_codec_is_read_and_written_again() {
    let long = "x".repeat(200_000);
    for (codec, body) in compressed(&TestBatch::records(&["a", &long])) {
        let batch = Batch::produced(with_codec(codec, 2, &body)).unwrap();
        let inflated = batch.inflate(LIMIT).unwrap();
        let mut editor = Editor::new(&batch, &inflated, LIMIT);
        let records: Vec<_> = batch.records(&inflated).map(Result::unwrap).collect();
        editor
            .replace(&records[0], (None, Some(b"b")), [].into_iter())
            .unwrap();
        editor.keep(&records[1]);
        let Edited::Rewritten(new) = editor.finish().unwrap() else {
            panic!("codec {codec}")
        };
        assert!(new.len() < 20_000 && new[22] == codec as u8);
        assert_eq!(values(new).unwrap(), ["b", &long]);
    }
}

#[test]
fn no_codec_inflates_past_the_limit_or_hides_bytes() {
    for (codec, body) in compressed(&TestBatch::records(&[&"x".repeat(LIMIT)])) {
        assert_eq!(
            values(with_codec(codec, 1, &body)),
            Err(BatchError::TooLarge(LIMIT)),
            "{codec}"
        );
    }
    for (codec, body) in compressed(&TestBatch::records(&["a"])) {
        let (twice, cut) = ([&body[..], &body].concat(), &body[..body.len() / 2]);
        for body in [&twice, cut] {
            let result = values(with_codec(codec, 1, body));
            assert!(
                matches!(result, Err(BatchError::Malformed(_))),
                "{codec}: {result:?}"
            );
        }
    }
}

#[test]
fn a_batch_that_breaks_a_rule_names_it() {
    let (good, two) = (PLAIN.of(&["a"]), TestBatch::records(&["a", "b"]));
    let changed = |at: usize, byte| {
        let mut bytes = good.to_vec();
        bytes[at] = byte;
        Bytes::from(bytes)
    };
    let one = TestBatch::records(&["a"]);
    for (bytes, cause) in [
        (changed(70, b'z'), "checksum"),
        (changed(16, 1), "message format v1"),
        (changed(8, 0x80), "length is too small"),
        (good.slice(..good.len() - 1), "cut short"),
        (Bytes::new(), "cut short"),
        ([&good[..], &good].concat().into(), "exactly one batch"),
        (with_codec(0x20, 1, &one), "control records"),
        (with_codec(5, 1, &one), "compression is not known"),
        (PLAIN.around(0, &[]), "count of records"),
        (PLAIN.around(1, &two), "count of records"),
        (PLAIN.around(i32::MAX, &two), "count of records"),
        (PLAIN.around(2, &[&one[..], &one].concat()), "out of order"),
        (
            PLAIN.around(1, &[14, 0, 0, 0, 1, 1, 0, 0]),
            "longer than its fields",
        ),
        (
            PLAIN.around(1, &[12, 0, 0, 0, 1, 1, 0x7e]),
            "greater than the bytes",
        ),
        (
            PLAIN.around(1, &[0xff, 0xff, 0xff, 0xff, 0x7f]),
            "varint is too long",
        ),
        (with_codec(2, 1, &[0xff, 0xff, 0x3f, 0]), "Snappy block"),
    ] {
        let error = values(bytes).unwrap_err().to_string();
        assert!(error.contains(cause), "{cause}: {error}");
    }
}

#[test]
fn an_edit_keeps_offsets_times_the_producer_and_repeated_headers() {
    let producer = TestBatch {
        offset: 50,
        attributes: 0x10,
        producer: (7, 1, 3),
    };
    let batch = Batch::produced(producer.of(&["a", "b", "c"])).unwrap();
    let inflated = batch.inflate(LIMIT).unwrap();
    let records: Vec<_> = batch.records(&inflated).map(Result::unwrap).collect();
    let headers: Vec<_> = records[2].headers().collect();
    assert_eq!(headers, [(&b"h"[..], Some(&b"1"[..])), (b"h", None)]);

    let mut editor = Editor::new(&batch, &inflated, LIMIT);
    editor.keep(&records[0]);
    editor.withhold();
    editor
        .replace(&records[2], (Some(b"k"), None), headers.iter().copied())
        .unwrap();
    let Edited::Rewritten(new) = editor.finish().unwrap() else {
        panic!()
    };
    assert!(new.ends_with(&[4, 2, b'h', 2, b'1', 2, b'h', 1]));
    let read = RecordBatchDecoder::decode(&mut new.clone())
        .unwrap()
        .records;
    let read: Vec<_> = (read.iter())
        .map(|it| {
            (
                it.offset,
                it.timestamp,
                it.producer_id,
                it.transactional,
                it.value.is_some(),
            )
        })
        .collect();
    assert_eq!(
        read,
        [(50, 1000, 7, true, true), (52, 1020, 7, true, false)]
    );
}

#[test]
fn a_batch_cannot_grow_past_the_limit() {
    let batch = Batch::produced(PLAIN.of(&["a"])).unwrap();
    let inflated = batch.inflate(LIMIT).unwrap();
    let record = batch.records(&inflated).next().unwrap().unwrap();
    let grown = Editor::new(&batch, &inflated, 100).replace(
        &record,
        (None, Some(&[0; 100])),
        [].into_iter(),
    );
    assert_eq!(grown, Err(BatchError::TooLarge(100)));
}
