//! A client that sends exactly what a test says. The main type is [`Wire`].

use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};

use bytes::{BufMut, Bytes, BytesMut};
use kafka_protocol::messages::fetch_request::{FetchPartition, FetchTopic};
use kafka_protocol::messages::fetch_response::PartitionData;
use kafka_protocol::messages::produce_request::{PartitionProduceData, TopicProduceData};
use kafka_protocol::messages::produce_response::PartitionProduceResponse;
use kafka_protocol::messages::*;
use kafka_protocol::protocol::{Decodable, Encodable, HeaderVersion, Request, StrBytes};

use super::platform::TIMEOUT;

pub trait Socket: Read + Write + Send {}

impl<T: Read + Write + Send> Socket for T {}

pub struct Wire(pub Box<dyn Socket>);

pub fn text<T: From<StrBytes>>(text: &str) -> T {
    StrBytes::from_string(text.to_owned()).into()
}

pub fn sized(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u32).to_be_bytes(), bytes].concat()
}

pub fn socket(address: SocketAddr) -> TcpStream {
    let socket = TcpStream::connect(address).unwrap();
    socket.set_read_timeout(Some(TIMEOUT)).unwrap();
    socket.set_write_timeout(Some(TIMEOUT)).unwrap();
    socket.set_nodelay(true).unwrap();
    socket
}

pub fn frame<R: Request>(version: i16, request: &R) -> Vec<u8> {
    let mut out = BytesMut::new();
    let header = RequestHeader::default()
        .with_request_api_key(R::KEY)
        .with_request_api_version(version);
    header
        .with_client_id(Some(text("wire")))
        .encode(&mut out, R::header_version(version))
        .unwrap();
    request.encode(&mut out, version).unwrap();
    sized(&out)
}

impl Wire {
    pub fn connect(address: SocketAddr) -> Self {
        Self(Box::new(socket(address)))
    }

    pub fn send<R: Request>(&mut self, version: i16, request: &R) {
        self.0.write_all(&frame(version, request)).unwrap();
    }

    /// The next response, or `None` if the proxy has closed the connection.
    pub fn receive<R: Decodable + HeaderVersion>(&mut self, version: i16) -> Option<R> {
        let mut size = [0; 4];
        if let Err(error) = self.0.read_exact(&mut size) {
            assert_ne!(error.kind(), ErrorKind::WouldBlock, "no answer, and no end");
            return None;
        }
        let mut bytes = vec![0; u32::from_be_bytes(size) as usize];
        self.0.read_exact(&mut bytes).unwrap();
        let mut bytes = Bytes::from(bytes);
        ResponseHeader::decode(&mut bytes, R::header_version(version)).unwrap();
        Some(R::decode(&mut bytes, version).unwrap())
    }

    pub fn try_call<R: Request>(&mut self, version: i16, request: &R) -> Option<R::Response> {
        self.0.write_all(&frame(version, request)).ok()?;
        self.receive(version)
    }

    #[track_caller]
    pub fn call<R: Request>(&mut self, version: i16, request: &R) -> R::Response {
        self.try_call(version, request)
            .expect("the connection was closed")
    }

    /// Waits for the proxy to close the connection without another response.
    pub fn is_closed(&mut self) -> bool {
        self.receive::<ApiVersionsResponse>(0).is_none()
    }

    pub fn log_in(&mut self, mechanism: &str, message: &str) -> SaslAuthenticateResponse {
        let handshake = self.call(
            1,
            &SaslHandshakeRequest::default().with_mechanism(text(mechanism)),
        );
        assert_eq!(handshake.error_code, 0);
        self.call(
            2,
            &SaslAuthenticateRequest::default().with_auth_bytes(message.to_owned().into()),
        )
    }

    /// The node id, host and port of each broker. `None` if the connection is closed.
    pub fn brokers(&mut self) -> Option<Vec<(i32, String, u16)>> {
        let metadata =
            self.try_call(9, &MetadataRequest::default().with_topics(Some(Vec::new())))?;
        let brokers = metadata.brokers.iter();
        let mut brokers: Vec<_> = brokers
            .map(|it| (it.node_id.0, it.host.to_string(), it.port as u16))
            .collect();
        brokers.sort();
        Some(brokers)
    }

    /// Writes one batch to each partition from 0, and gives the answers in that order.
    #[track_caller]
    pub fn produce(&mut self, topic: &str, batches: &[Bytes]) -> Vec<PartitionProduceResponse> {
        let mut response = self.call(9, &produce(topic, -1, batches));
        let mut answers = response.responses.remove(0).partition_responses;
        answers.sort_by_key(|it| it.index);
        answers
    }

    /// The error code for one batch in partition 0.
    #[track_caller]
    pub fn write(&mut self, topic: &str, batch: Bytes) -> i16 {
        self.produce(topic, &[batch])[0].error_code
    }

    /// Reads partition 0 from its start.
    pub fn fetch(&mut self, topic: &str) -> PartitionData {
        self.call(11, &fetch(topic, 0))
            .responses
            .remove(0)
            .partitions
            .remove(0)
    }
}

pub fn produce(topic: &str, acks: i16, batches: &[Bytes]) -> ProduceRequest {
    let partition = |(records, index): (&Bytes, i32)| {
        PartitionProduceData::default()
            .with_index(index)
            .with_records(Some(records.clone()))
    };
    let topic = TopicProduceData::default()
        .with_name(text(topic))
        .with_partition_data(batches.iter().zip(0..).map(partition).collect());
    ProduceRequest::default()
        .with_acks(acks)
        .with_timeout_ms(30_000)
        .with_topic_data(vec![topic])
}

pub fn fetch(topic: &str, max_wait_ms: i32) -> FetchRequest {
    let partition = FetchPartition::default().with_partition_max_bytes(8 << 20);
    let topic = FetchTopic::default()
        .with_topic(text(topic))
        .with_partitions(vec![partition]);
    FetchRequest::default()
        .with_max_wait_ms(max_wait_ms)
        .with_min_bytes(1)
        .with_topics(vec![topic])
}

fn put_varint(out: &mut Vec<u8>, number: usize) {
    let mut rest = number << 1;
    while rest >= 0x80 {
        out.push(rest as u8 | 0x80);
        rest >>= 7;
    }
    out.push(rest as u8);
}

fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    put_varint(out, bytes.len());
    out.extend(bytes);
}

/// Records without keys, each with the same headers.
pub fn records(values: &[String], headers: &[(&str, &str)]) -> Vec<u8> {
    let mut out = Vec::new();
    for (delta, value) in values.iter().enumerate() {
        let mut record = vec![0, 0];
        put_varint(&mut record, delta);
        record.push(1);
        put_bytes(&mut record, value.as_bytes());
        put_varint(&mut record, headers.len());
        for (name, value) in headers {
            put_bytes(&mut record, name.as_bytes());
            put_bytes(&mut record, value.as_bytes());
        }
        put_bytes(&mut out, &record);
    }
    out
}

/// A batch around `body`, of the producer with this id, epoch and sequence.
pub fn batch_around(
    attributes: i16,
    producer: (i64, i16, i32),
    count: usize,
    body: &[u8],
) -> Bytes {
    let mut checked = Vec::new();
    checked.put_i16(attributes);
    checked.put_i32(count as i32 - 1);
    checked.put_i64(1_700_000_000_000);
    checked.put_i64(1_700_000_000_000);
    checked.put_i64(producer.0);
    checked.put_i16(producer.1);
    checked.put_i32(producer.2);
    checked.put_i32(count as i32);
    checked.put_slice(body);
    let crc = crc_fast::crc32_iscsi(&checked).to_be_bytes();
    let rest = [&[0, 0, 0, 0, 2][..], &crc, &checked].concat();
    [&[0; 8][..], &sized(&rest)].concat().into()
}

pub const NO_PRODUCER: (i64, i16, i32) = (-1, -1, -1);

pub fn batch(values: &[String]) -> Bytes {
    batch_with(values, &[])
}

pub fn batch_with(values: &[String], headers: &[(&str, &str)]) -> Bytes {
    batch_around(0, NO_PRODUCER, values.len(), &records(values, headers))
}

/// A small batch of one record that inflates to about `bytes`.
pub fn inflating_to(bytes: usize) -> Bytes {
    let body = zstd::bulk::compress(&records(&[" ".repeat(bytes)], &[]), 1).unwrap();
    batch_around(4, NO_PRODUCER, 1, &body)
}

impl Wire {
    /// Connects with TLS, and asks for the server `name`.
    pub fn secure(address: SocketAddr, name: &str, config: rustls::ClientConfig) -> Self {
        let session =
            rustls::ClientConnection::new(config.into(), name.to_owned().try_into().unwrap());
        Self(Box::new(rustls::StreamOwned::new(
            session.unwrap(),
            socket(address),
        )))
    }
}
