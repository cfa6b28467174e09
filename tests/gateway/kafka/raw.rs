//! Records that no client library would write, sent over a bare socket.

use std::io::{Read, Write};
use std::net::TcpStream;

use super::broker::{Kafka, Record};
use super::fixture::{ORDER, Setup, event};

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

fn crc32c(bytes: &[u8]) -> u32 {
    let shift = |crc: u32, _| (crc >> 1) ^ (0x82f6_3b78 * (crc & 1));
    !bytes
        .iter()
        .fold(!0, |crc, byte| (0..8).fold(crc ^ u32::from(*byte), shift))
}

/// Produces a good event whose headers are `headers`, as they are on the wire.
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
    // Attributes and last offset; no times or producer id; one record.
    let content = [&[0; 6][..], &[0xff; 30], ONE, &record].concat();
    // Epoch; format 2; checksum.
    let batch = [&[0; 4][..], &[2], &crc32c(&content).to_be_bytes(), &content].concat();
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

/// Sends a record with `headers` between two good ones, and returns its dead letter.
fn dead_letter_of(kafka: &Kafka, headers: &[u8]) -> Record {
    kafka.add_topics(&["in.abc", "out", "dead"], 1);
    kafka.produce("in.abc", [Record::new(event(ORDER, 1))]);
    produce(kafka, "in.abc", headers);
    kafka.produce("in.abc", [Record::new(event(ORDER, 2))]);
    let gateway = Setup::on(kafka).project().start();

    let delivered: Vec<_> = kafka
        .records("out", 2)
        .iter()
        .map(|record| record.json()["n"].clone())
        .collect();
    assert_eq!(delivered, [1, 2]);
    let letter = kafka.records("dead", 1).remove(0);
    assert_eq!(letter.header("gts-reason"), Some("malformed"));
    assert!(!gateway.log().contains("panicked"), "{}", gateway.log());
    letter
}

#[test]
fn a_header_name_that_is_not_utf8_makes_a_dead_letter() {
    let headers = [varint(1), sized(b"caf\xe9"), sized(b"x")].concat();
    let letter = dead_letter_of(&Kafka::start(), &headers);
    assert_eq!(letter.header("gts-encoded-header"), Some("caf%E9=x"));
    let detail = letter.header("gts-detail").unwrap();
    assert!(detail.contains("not UTF-8"), "{detail}");
}

/// Apache Kafka refuses such a record, but the mock cluster stores it.
#[test]
fn corrupt_headers_make_a_dead_letter() {
    let headers = [varint(2), sized(b"name"), sized(b"x")].concat();
    let letter = dead_letter_of(&Kafka::mock(), &headers);
    assert_eq!(letter.header("gts-encoded-header"), None);
    let detail = letter.header("gts-detail").unwrap();
    assert!(detail.contains("cannot be parsed"), "{detail}");
}
