//! Every layout, in every version, against another implementation of the protocol.

use std::collections::BTreeSet;

use bytes::{Bytes, BytesMut};
use kafka_protocol::messages::*;
use kafka_protocol::protocol::{Decodable, Encodable, HeaderVersion, Request};

use super::*;
use crate::api::{self, Guard};
use crate::message::layout::{Kind, Layout};
use crate::message::{Decoder, Message, Value};
use crate::request::Call;
use crate::wire::Writer;

/// A message with two items in each array, and with no default value.
fn filled(layout: Layout) -> Message {
    fn value(kind: Kind) -> Value {
        match kind {
            Kind::Int(_) => Value::Int(1),
            Kind::Uuid => Bytes::from_static(&[7; 16]).into(),
            Kind::String | Kind::Bytes | Kind::Rest => "other".into(),
            Kind::Array([]) => Value::Array(Vec::new()),
            Kind::Array(layout) => Value::Array(vec![filled(layout); 2]),
            Kind::Nested(layout) => Value::Array(vec![filled(layout)]),
            Kind::List(kind) => Value::List(vec![value(*kind); 2]),
        }
    }
    let mut message = Message::new(layout);
    for (field, own) in layout.iter().zip(&mut message.values) {
        // A byte that is -1 by default stands for a null struct.
        if !matches!((field.kind, field.default), (Kind::Int(1), -1)) {
            *own = value(field.kind);
        }
    }
    message
}

/// A filled message of ours, after the oracle has read it and written the same bytes.
fn agreed<T: Default + Decodable + Encodable>(call: Call, layout: Layout) -> T {
    let (version, place) = (call.version, format!("{} v{}", call.api.name, call.version));
    let encode = |message: &T| {
        let mut out = BytesMut::new();
        message.encode(&mut out, version).expect(&place);
        out.freeze()
    };
    let default = Decoder::decode(&encode(&T::default()), layout, call.encoding(), 1000);
    let ours = filled(layout).with("rest", default.expect(&place).bytes("rest"));
    let mut writer = Writer::new();
    ours.encode(call.encoding(), &mut writer);
    let bytes = writer.finish().to_bytes().slice(4..);
    let theirs = T::decode(&mut bytes.clone(), version).expect(&place);
    assert_eq!(encode(&theirs), bytes, "{place}");

    let again = Decoder::decode(&bytes, layout, call.encoding(), 1000).expect(&place);
    let mut writer = Writer::new();
    again.encode(call.encoding(), &mut writer);
    assert_eq!(writer.finish().to_bytes().slice(4..), bytes, "{place}");
    theirs
}

fn verify<R: Request + Default>() -> i16
where
    R::Response: Default + Debug,
{
    let api = api::find(R::KEY).unwrap();
    let known = R::VERSIONS.min..=R::VERSIONS.max;
    for version in api.versions.clone().filter(|it| known.contains(it)) {
        let call = Call::own(api, version);
        assert_eq!(call.encoding().is_flexible, R::header_version(version) == 2);
        let body: R = agreed(call, api.request);
        agreed::<R::Response>(call, api.response);
        if matches!(api.guard, Guard::Open) {
            continue;
        }
        // No name in it is the vendor's own, so it is refused, with an error that a client finds.
        let mut bytes = reply(
            session()
                .request(request(version, &body), &vendor())
                .unwrap(),
        )
        .to_bytes()
        .slice(4..);
        ResponseHeader::decode(&mut bytes, R::Response::header_version(version)).unwrap();
        let response = R::Response::decode(&mut bytes, version).unwrap();
        let shown = format!("{response:?}");
        let has_error = [29, 30, 31, 53]
            .iter()
            .any(|code| shown.contains(&format!("error_code: {code}")));
        let has_no_room = api.name == "DescribeLogDirs" && version < 3;
        assert!(
            bytes.is_empty() && (has_error || has_no_room),
            "{} v{version}: {shown}",
            api.name
        );
    }
    R::KEY
}

#[test]
fn each_layout_and_each_refusal_is_what_a_peer_reads() {
    macro_rules! verify {
        ($($name:ident)*) => { [$(verify::<$name>()),*] };
    }
    let verified = verify!(
        ProduceRequest FetchRequest ListOffsetsRequest OffsetForLeaderEpochRequest MetadataRequest
        FindCoordinatorRequest SaslHandshakeRequest ApiVersionsRequest SaslAuthenticateRequest
        DescribeClusterRequest DescribeTopicPartitionsRequest OffsetCommitRequest OffsetFetchRequest
        JoinGroupRequest HeartbeatRequest LeaveGroupRequest SyncGroupRequest DescribeGroupsRequest
        ListGroupsRequest DeleteGroupsRequest OffsetDeleteRequest ConsumerGroupHeartbeatRequest
        ConsumerGroupDescribeRequest InitProducerIdRequest AddPartitionsToTxnRequest
        AddOffsetsToTxnRequest EndTxnRequest WriteTxnMarkersRequest TxnOffsetCommitRequest
        DescribeProducersRequest DescribeTransactionsRequest ListTransactionsRequest
        CreateTopicsRequest DeleteTopicsRequest DeleteRecordsRequest DescribeAclsRequest
        CreateAclsRequest DeleteAclsRequest DescribeConfigsRequest AlterConfigsRequest
        AlterReplicaLogDirsRequest DescribeLogDirsRequest CreatePartitionsRequest
        ElectLeadersRequest IncrementalAlterConfigsRequest AlterPartitionReassignmentsRequest
        ListPartitionReassignmentsRequest DescribeClientQuotasRequest AlterClientQuotasRequest
        DescribeUserScramCredentialsRequest AlterUserScramCredentialsRequest DescribeQuorumRequest
        UpdateFeaturesRequest UnregisterBrokerRequest ListConfigResourcesRequest
    );
    let offered: BTreeSet<_> = api::all().map(|api| api.key).collect();
    assert_eq!(offered, verified.into());
}

#[test]
fn a_damaged_request_is_an_error_and_never_a_panic() {
    let mut random = fastrand::Rng::with_seed(16);
    let mut errors = 0;
    for api in api::all() {
        for version in api.versions.clone() {
            let whole = Call::own(api, version)
                .encode_request(&filled(api.request))
                .to_bytes();
            for _ in 0..40 {
                let mut bytes = whole[..random.usize(whole.len() / 2..=whole.len())].to_vec();
                let at = random.usize(..bytes.len());
                bytes[at] = random.choice([0, 0x7f, 0x80, 0xff]).unwrap();
                errors += usize::from(session().request(bytes.into(), &vendor()).is_err());
            }
        }
    }
    assert!(errors > 1000, "{errors}");
}
