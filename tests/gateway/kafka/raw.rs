//! Records that no client library would write, sent over a bare socket.

use std::io::{Read, Write};
use std::net::TcpStream;

use super::broker::{Kafka, Record};
use super::shop::{ORDER, Shop, event};

/// A length, as the zigzag varint that records use.
fn varint(length: usize) -> Vec<u8> {
    let (mut rest, mut bytes) = (length << 1, Vec::new());
    while rest >= 0x80 {
        bytes.push(rest as u8 | 0x80);
        rest >>= 7;
    }
    [bytes, vec![rest as u8]].concat()
}

fn sized(bytes: &[u8]) -> Vec<u8> {
    [&varint(bytes.len()), bytes].concat()
}

fn framed(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u32).to_be_bytes(), bytes].concat()
}

/// Produces a good event whose headers are `headers`, as they are on the wire. It has no checksum,
/// which the mock cluster does not ask for.
fn produce(kafka: &Kafka, topic: &str, headers: &[u8]) {
    const ONE: &[u8] = &[0, 0, 0, 1];
    // Attributes, time and offset; no key.
    let record = sized(
        &[
            &[0, 0, 0, 1][..],
            &sized(event(ORDER, 0).as_bytes()),
            headers,
        ]
        .concat(),
    );
    // Epoch; format 2; checksum, attributes, last offset and times; no producer id; one record.
    let batch = [&[0; 4][..], &[2], &[0; 26], &[0xff; 14], ONE, &record].concat();
    let batch = [&[0; 8][..], &framed(&batch)].concat();
    let topic = kafka.name(topic);
    // Produce, version 3; no client or transaction id; `acks=1`, and a timeout.
    let head = [
        &[0, 0, 0, 3][..],
        ONE,
        &[0xff; 4],
        &[0, 1, 0, 0, 0xff, 0xff],
    ]
    .concat();
    let request = [
        &head,
        ONE,
        &(topic.len() as u16).to_be_bytes(),
        topic.as_bytes(),
        ONE,
        &[0; 4],
        &framed(&batch),
    ]
    .concat();

    let mut socket = TcpStream::connect(&kafka.brokers).unwrap();
    socket.write_all(&framed(&request)).unwrap();
    socket.read_exact(&mut [0; 8]).unwrap();
}

#[test]
fn unreadable_headers_make_a_dead_letter_and_those_behind_flow() {
    let kafka = Kafka::mock();
    kafka.add_topics(&["in.abc", "out", "dead"], 1);
    let header = [sized(b"caf\xe9"), sized(b"x")].concat();
    produce(&kafka, "in.abc", &[varint(1), header.clone()].concat());
    produce(&kafka, "in.abc", &[varint(2), header].concat());
    kafka.produce("in.abc", [Record::new(event(ORDER, 1))]);
    let project = Shop::on(&kafka).project();
    let gateway = project.start();

    let delivered: Vec<_> = kafka
        .records("out", 1)
        .iter()
        .map(|record| record.json()["n"].clone())
        .collect();
    assert_eq!(delivered, [1]);
    let letters = kafka.records("dead", 2);
    for (letter, cause, kept) in [
        (&letters[0], "not UTF-8", Some("caf%E9=x")),
        (&letters[1], "cannot be parsed", None),
    ] {
        assert_eq!(
            (
                letter.header("gts-reason"),
                letter.header("gts-encoded-header")
            ),
            (Some("malformed"), kept)
        );
        assert!(
            letter.header("gts-detail").unwrap().contains(cause),
            "{letter:?}"
        );
    }
    assert!(!gateway.log().contains("panicked"), "{}", gateway.log());
}
