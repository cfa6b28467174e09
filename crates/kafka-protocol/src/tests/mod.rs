//! Tests of the codec and the session. The `kafka-protocol` crate plays the client and the broker.

mod fetch;
mod groups;
mod layouts;
mod logins;
mod produce;
mod records;
mod requests;

use std::cell::Cell;
use std::fmt::Debug;

use bytes::{Buf, BufMut, Bytes, BytesMut};
use kafka_protocol::messages::{RequestHeader, ResponseHeader};
use kafka_protocol::protocol::{Decodable, Encodable, HeaderVersion, Request, StrBytes};

use crate::{
    Address, Addresses, Client, Exchange, Expected, Frame, Logins, Need, Response, Session, Step,
};

const CORRELATION_ID: i32 = 77;

/// Owns the names that start with `own`. Its tag is its name and its rights.
struct Vendor {
    is_logged_in: bool,
    is_admin: bool,
    tag: Option<u128>,
    generation: Cell<u64>,
}

fn vendor() -> Vendor {
    Vendor {
        is_logged_in: true,
        is_admin: false,
        tag: None,
        generation: Cell::new(1),
    }
}

impl Client for Vendor {
    fn is_logged_in(&self) -> bool {
        self.is_logged_in
    }

    fn has(&self, need: Need<'_>) -> bool {
        use Need::{Group, Topic, TransactionalId};
        self.is_admin
            || matches!(need, Group(it) | Topic(it) | TransactionalId(it) if it.starts_with("own"))
    }

    fn may(&self, need: Need<'_>, _: &'static str) -> bool {
        self.has(need)
    }

    fn is_governed(&self, topic: &str) -> bool {
        topic != "logs"
    }

    fn member_tag(&self) -> Option<u128> {
        self.tag
    }

    fn may_join(&self, _: &str, member: u128) -> bool {
        self.tag.is_some_and(|own| own as u64 == member as u64)
    }

    fn generation(&self) -> u64 {
        self.generation.get()
    }
}

/// Has a port for each broker but the ninth.
struct Gateway;

impl Addresses for Gateway {
    fn advertise(&self, node_id: i32, _: Address) -> Option<Address> {
        (node_id != 9).then(|| Address {
            host: "gateway".to_owned(),
            port: 1000 + node_id as u16,
        })
    }
}

fn session() -> Session {
    Session::new(Logins::Proxy, 1 << 20)
}

fn text<T: From<StrBytes>>(text: &str) -> T {
    StrBytes::from_string(text.to_owned()).into()
}

fn sized(bytes: &[u8]) -> Bytes {
    [&(bytes.len() as u32).to_be_bytes(), bytes].concat().into()
}

fn request<R: Request>(version: i16, body: &R) -> Bytes {
    let mut out = BytesMut::new();
    RequestHeader::default()
        .with_request_api_key(R::KEY)
        .with_request_api_version(version)
        .with_correlation_id(CORRELATION_ID)
        .with_client_id(Some(text("app")))
        .encode(&mut out, R::header_version(version))
        .unwrap();
    body.encode(&mut out, version).unwrap();
    sized(&out)
}

/// A request as the broker reads it.
fn read_request<R: Request>(frame: &Frame) -> (RequestHeader, R) {
    let mut bytes = frame.to_bytes();
    assert_eq!(bytes.get_u32() as usize, bytes.len());
    let version = (&bytes[2..]).get_i16();
    let header = RequestHeader::decode(&mut bytes, R::header_version(version)).unwrap();
    assert_eq!(header.request_api_key, R::KEY);
    let body = R::decode(&mut bytes, version).unwrap();
    assert!(bytes.is_empty());
    (header, body)
}

/// The broker's response to the request in `frame`.
fn respond<R: Encodable + HeaderVersion>(frame: &Frame, body: &R) -> Bytes {
    let mut start = frame.to_bytes().slice(6..);
    let (version, id, mut out) = (start.get_i16(), start.get_i32(), BytesMut::new());
    let header = ResponseHeader::default().with_correlation_id(id);
    header.encode(&mut out, R::header_version(version)).unwrap();
    body.encode(&mut out, version).unwrap();
    sized(&out)
}

/// A response as the client reads it.
fn read_response<R: Decodable + HeaderVersion>(frame: &Frame, version: i16) -> R {
    let mut bytes = frame.to_bytes();
    assert_eq!(bytes.get_u32() as usize, bytes.len());
    let header = ResponseHeader::decode(&mut bytes, R::header_version(version)).unwrap();
    assert_eq!(header.correlation_id, CORRELATION_ID);
    let body = R::decode(&mut bytes, version).unwrap();
    assert!(bytes.is_empty());
    body
}

fn unexpected(what: impl Debug) -> ! {
    panic!("unexpected: {what:?}")
}

fn forwarded(step: impl Into<Step>) -> (Frame, Expected) {
    match step.into() {
        Step::Exchange(Exchange::Forward(frame, expected)) => (frame, expected),
        other => unexpected(other),
    }
}

fn reply(step: impl Into<Step>) -> Frame {
    match step.into() {
        Step::Exchange(Exchange::Reply(frame)) => frame,
        other => unexpected(other),
    }
}

fn asked(step: Step) -> Frame {
    match step {
        Step::Ask(frame) => frame,
        other => unexpected(other),
    }
}

fn ready(expected: Expected, response: Bytes) -> Frame {
    match expected.response(response, &vendor(), &Gateway).unwrap() {
        Response::Ready(frame) => frame,
        other => unexpected(other),
    }
}

/// What the broker gets of a request, and what the client gets of the broker's `response`.
fn round_trip<R: Request>(version: i16, body: &R, response: &R::Response) -> (R, R::Response) {
    let step = session().request(request(version, body), &vendor());
    let (frame, expected) = forwarded(step.unwrap());
    let answer = ready(expected, respond(&frame, response));
    (read_request(&frame).1, read_response(&answer, version))
}

/// The proxy's own answer to a request.
fn refusal<R: Request>(version: i16, body: &R) -> R::Response {
    let step = session().request(request(version, body), &vendor());
    read_response(&reply(step.unwrap()), version)
}

/// A batch to encode. Its values get consecutive offsets.
#[derive(Clone, Copy)]
struct TestBatch {
    offset: i64,
    attributes: i16,
    /// An id, an epoch and a sequence.
    producer: (i64, i16, i32),
}

const PLAIN: TestBatch = TestBatch {
    offset: 0,
    attributes: 0,
    producer: (-1, -1, -1),
};

impl TestBatch {
    fn at(self, offset: i64) -> Self {
        Self { offset, ..self }
    }

    fn records(values: &[&str]) -> Vec<u8> {
        let mut out = Vec::new();
        for (delta, value) in values.iter().enumerate() {
            let mut record = vec![0];
            for number in [delta as i64 * 10, delta as i64, -1, value.len() as i64] {
                crate::wire::put_varint(&mut record, number);
            }
            record.extend(value.bytes());
            // The header `h` twice: with the value `1`, and with none.
            record.extend([4, 2, b'h', 2, b'1', 2, b'h', 1]);
            crate::wire::put_varint(&mut out, record.len() as i64);
            out.extend(record);
        }
        out
    }

    fn of(self, values: &[&str]) -> Bytes {
        self.around(values.len() as i32, &Self::records(values))
    }

    /// A batch that says that `body` holds `count` records.
    fn around(self, count: i32, body: &[u8]) -> Bytes {
        let mut checked = Vec::new();
        checked.put_i16(self.attributes);
        checked.put_i32(count - 1);
        checked.put_i64(1000);
        checked.put_i64(2000);
        checked.put_i64(self.producer.0);
        checked.put_i16(self.producer.1);
        checked.put_i32(self.producer.2);
        checked.put_i32(count);
        checked.put_slice(body);
        let crc = crc_fast::crc32_iscsi(&checked).to_be_bytes();
        let rest = [&[0, 0, 0, 5, 2][..], &crc, &checked].concat();
        [&self.offset.to_be_bytes()[..], &sized(&rest)]
            .concat()
            .into()
    }
}
