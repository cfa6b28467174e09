//! Framed records: their type, their faults, and their frame after a cast.

use gts_gateway_event::frame::VALUE_HEADER;
use gts_gateway_event::{Event, Header};
use gts_gateway_id::Pattern;
use gts_gateway_policy::Mode;
use gts_gateway_schema::SubjectVersion;

use super::*;
use crate::{Context, Delivery, Verdict, decide};

const AVRO: &str = "gts.abc.shop._.avro.v1.1~";
const PROTO: &str = "gts.abc.shop._.proto.v1.1~";
const REFUND: &str = "gts.abc.shop._.proto.v1.1~confluent.message._.refund.v1.1~";
const JSON: &str = "gts.abc.shop._.json.v1.1~";
const LEGACY: &str = "gts.abc.shop._.legacy.v1.0~";
const AS_SENT: &str = "[{ name: all, match: 'gts.*', sink: out }]";
const CAST: &str = "[{ name: all, match: 'gts.*', sink: out, cast: v1.2 }]";

fn version(name: &str, version: u32, schema_id: u32, format: Format, text: &str) -> Definition {
    let id = IdBuf::parse(&format!("gts.abc.shop._.{name}.v1.{version}~")).unwrap();
    let mut definition = Definition::from_text(id, format, text).unwrap();
    definition.subject = Some(SubjectVersion {
        subject: format!("{name}-value").into(),
        version,
        schema_id,
        guid: Some([schema_id as u8; 16]),
    });
    definition
}

fn with_subjects(routes: &str) -> Snapshot {
    let total = r#"{"name":"total","type":"int"}"#;
    let record = |fields: &str| format!(r#"{{"type":"record","name":"O","fields":[{fields}]}}"#);
    let newer = format!(r#"{total},{{"name":"n","type":"int","default":4}}"#);
    let file = |messages: &str| format!("syntax = 'proto3'; package shop; {messages}");
    let (order, refund) = (
        "message Order { int32 total = 1; map<string, int32> tags = 2; message Line { int32 n = 1; } }",
        "message Refund { string why = 3; int32 total = 4; }",
    );
    let moved = "message Refund { int32 total = 4; } message Order { int32 total = 1; }";
    let object = |more: &str| {
        format!(r#"{{"type":"object","properties":{{"total":{{"type":"integer"}}{more}}}}}"#)
    };
    let legacy = IdBuf::parse(LEGACY).unwrap();
    let definitions = [
        version("avro", 1, 1, Format::Avro, &record(total)),
        version("avro", 2, 2, Format::Avro, &record(&newer)),
        version(
            "proto",
            1,
            3,
            Format::Protobuf,
            &file(&[order, refund].concat()),
        ),
        version("proto", 2, 4, Format::Protobuf, &file(moved)),
        version("json", 1, 5, Format::JsonSchema, &object("")),
        version(
            "json",
            2,
            6,
            Format::JsonSchema,
            &object(r#","n":{"default":4}"#),
        ),
        version("east", 1, 7, Format::Avro, &record(total)),
        version("west", 1, 7, Format::Avro, &record(total)),
        version("blob", 1, 8, Format::Avro, r#""bytes""#),
        version("blob", 2, 9, Format::Avro, r#"{"type":"bytes"}"#),
        Definition::from_text(legacy, Format::Avro, &record(total)).unwrap(),
    ];
    let (snapshot, mut faults) = (snapshot(routes), Faults::default());
    let catalog = snapshot.catalog().extend(definitions, &mut faults);
    assert!(faults.is_empty(), "{faults}");
    snapshot.with_catalog(catalog)
}

fn framed(id: u8, rest: &[u8]) -> Event {
    Event::new([&[0, 0, 0, 0, id], rest].concat())
}

fn by_guid(id: u8, rest: &[u8]) -> Vec<u8> {
    [&[1], &[id; 16][..], rest].concat()
}

fn with_header(mut event: Event, frame: &[u8]) -> Event {
    event
        .headers
        .push(Header::new(VALUE_HEADER, frame.to_vec()));
    event
}

/// The type, or the reason and the detail.
fn outcome(snapshot: &Snapshot, principal: &str, event: &Event, context: &Context<'_>) -> String {
    match decide(
        snapshot,
        &snapshot.policies().principal(principal),
        event,
        context,
    ) {
        Verdict::Routed(routed) => routed.type_id.to_string(),
        Verdict::Rejected(why) => format!("{}: {}", why.reason.as_str(), why.detail),
        Verdict::Pending(id) => format!("pending {id}"),
    }
}

fn delivered(snapshot: &Snapshot, event: &Event) -> Delivery {
    let shop = snapshot.policies().principal("shop");
    match decide(snapshot, &shop, event, &Context::default()) {
        Verdict::Routed(mut routed) => routed.deliveries.remove(0),
        other => panic!("{other:?}"),
    }
}

#[test]
fn a_frame_names_the_type_and_its_faults_are_named() {
    let snapshot = with_subjects(AS_SENT);
    let bare = |body: &'static [u8]| Event::new(body);
    let mut shouted = bare(&[2]);
    (shouted.headers).push(Header::new("__VALUE_SCHEMA_ID", &[0_u8, 0, 0, 0, 1][..]));
    let id = [0, 0, 0, 0, 1];
    let cases = [
        (framed(1, &[2]), AVRO),
        (Event::new(by_guid(1, &[2])), AVRO),
        (with_header(bare(&[2]), &id), AVRO),
        (framed(1, &[2]).with_type(AVRO), AVRO),
        (bare(&[0]).with_type(AVRO), AVRO),
        (framed(3, &[0, 8, 1]), PROTO),
        (framed(3, &[2, 0]), PROTO),
        (framed(3, &[2, 2, 32, 1]), REFUND),
        (bare(&[32, 1]).with_type(REFUND), REFUND),
        (with_header(bare(&[32, 1]), &by_guid(3, &[2, 2])), REFUND),
        (
            framed(3, &[4, 0, 2]),
            "gts.abc.shop._.proto.v1.1~confluent.message._.order__line.v1.1~",
        ),
        (framed(5, br#"{"total":1}"#), JSON),
        (framed(1, &[0xd2, 0x0f]), "denied"),
        (framed(3, &[0, 8, 0xe9, 7]), "denied"),
        (framed(3, &[2, 2, 32, 0xe9, 7]), "denied"),
        (framed(5, br#"{"total":1001}"#), "denied"),
        (framed(5, br#"{"total":1.5}"#), "schema_violation"),
        (framed(3, &[2, 2, 8, 1]), "denied"),
        (framed(1, &[2, 2]), "malformed: 1 trailing bytes"),
        (framed(5, b"{"), "malformed: the text ends early"),
        (bare(&[0, 0, 0]), "malformed: the frame is cut off"),
        (bare(&[1, 1, 1, 1, 1, 1]), "malformed: the frame is cut off"),
        (
            framed(3, &[]),
            "malformed: the frame is cut off in its message indexes",
        ),
        (
            framed(3, &[2, 4]),
            "malformed: the message index [2] names no message",
        ),
        (
            framed(3, &[4, 0, 0]),
            "malformed: the message index [0, 0] names no message",
        ),
        (
            framed(3, &[1]),
            "malformed: the frame has a message index that is negative",
        ),
        (
            framed(99, &[2]),
            "unknown_type: the schema id 99 is not registered",
        ),
        (framed(99, &[2]).with_type(AVRO), "unknown_type"),
        (framed(99, b"{}").with_type(V1_0), "unknown_type"),
        (
            with_header(bare(&[2]), &by_guid(99, &[])),
            "unknown_type: the schema id 63636363-",
        ),
        (
            with_header(bare(&[2]), &[0, 0, 0, 0, 99]).with_type(AVRO),
            "unknown_type",
        ),
        (
            with_header(with_header(bare(&[2]), &id), &id),
            "malformed: the header `__value_schema_id` is repeated",
        ),
        (
            shouted,
            "malformed: the header `__value_schema_id` must be in lower case",
        ),
        (
            with_header(bare(&[2]), &[0, 0]),
            "malformed: the header `__value_schema_id`: the frame is cut off",
        ),
        (
            with_header(bare(&[2]), &[0, 0, 0, 0, 1, 2]),
            "malformed: the header `__value_schema_id`: 1 bytes follow",
        ),
        (with_header(framed(2, &[2, 2]), &id), "malformed"),
        (framed(1, &[2]).with_type(JSON), "invalid_id"),
        (framed(5, order(V1_0, 1).as_bytes()), "invalid_id"),
        // A schema without a subject takes any frame that names no other type.
        (framed(99, &[2]).with_type(LEGACY), LEGACY),
        (
            with_header(bare(&[2]), &[0, 0, 0, 0, 99]).with_type(LEGACY),
            LEGACY,
        ),
        (framed(1, &[2]).with_type(LEGACY), "invalid_id"),
    ];
    for (event, expected) in cases {
        let found = outcome(&snapshot, "shop", &event, &Context::default());
        assert!(found.starts_with(expected), "{event:?}: {found}");
        if expected.starts_with("gts.") {
            assert_eq!(found, expected);
            assert_eq!(delivered(&snapshot, &event).body(), event.body.as_ref());
        }
    }
}

#[test]
fn the_topic_decides_between_the_subjects_of_one_schema() {
    let snapshot = with_subjects(AS_SENT);
    let (east, west) = ("gts.abc.shop._.east.v1.1~", "gts.abc.shop._.west.v1.1~");
    let default = IdBuf::parse("gts.abc.shop._.west.v1~").unwrap();
    let ambiguous = "invalid_id: the schema id 7 is ambiguous: it serves the subjects `east-value`, `west-value`";
    let cases = [
        (Some("east"), None, None, east),
        (Some("west"), None, None, west),
        (Some("east"), None, Some(&default), east),
        (Some("north"), None, Some(&default), west),
        (None, Some(east), None, east),
        (
            Some("west"),
            Some(east),
            None,
            "invalid_id: `gts-type` names",
        ),
        (Some("north"), None, None, ambiguous),
        (None, None, None, ambiguous),
    ];
    for (topic, claim, default_type, expected) in cases {
        let event = claim.into_iter().fold(framed(7, &[2]), Event::with_type);
        let context = Context {
            topic,
            default_type,
            ..Context::default()
        };
        let found = outcome(&snapshot, "shop", &event, &context);
        assert!(found.starts_with(expected), "{topic:?}: {found}");
    }
    let stranger = outcome(&snapshot, "billing", &framed(7, &[2]), &Context::default());
    assert!(stranger.starts_with("denied") && !stranger.contains("east"));
}

#[test]
fn a_cast_puts_the_targets_id_where_the_old_one_was() {
    let snapshot = with_subjects(CAST);
    let cases = [
        (framed(1, &[2]), framed(2, &[2, 8])),
        (
            Event::new(by_guid(1, &[2])),
            Event::new(by_guid(2, &[2, 8])),
        ),
        (
            framed(5, br#"{"total":1}"#),
            framed(6, br#"{"total":1,"n":4}"#),
        ),
        // The two messages have changed places.
        (framed(3, &[0, 8, 1]), framed(4, &[2, 2, 8, 1])),
        (
            framed(3, &[2, 2, 26, 1, b'x', 32, 1]),
            framed(4, &[0, 32, 1]),
        ),
        (framed(8, &[7; 200]), framed(9, &[7; 200])),
        (
            with_header(Event::new(&[8_u8, 1][..]), &by_guid(3, &[0])),
            with_header(Event::new(&[8_u8, 1][..]), &by_guid(4, &[2, 2])),
        ),
    ];
    for (sent, expected) in cases {
        let delivery = delivered(&snapshot, &sent);
        assert_eq!(delivery.body(), expected.body.as_ref(), "{sent:?}");
        let header = delivery.headers().find(|it| it.is(VALUE_HEADER));
        assert_eq!(header, expected.headers.first());
    }
    let gone = outcome(
        &snapshot,
        "shop",
        &framed(3, &[4, 0, 2]),
        &Context::default(),
    );
    assert!(
        gone.starts_with("cast_failed") && gone.contains("order__line"),
        "{gone}"
    );
}

#[test]
fn an_id_is_asked_for_only_where_an_allow_could_match() {
    let remote = |types: &str| {
        with_subjects(AS_SENT).with_remote_subjects(Some(vec![Pattern::parse(types).unwrap()]))
    };
    let (ours, theirs) = (remote("gts.abc.shop.*"), remote("gts.confluent.*"));
    let (event, stand_in) = (framed(99, &[2]), "gts.x.gateway.schema_id.n99.v1~");
    let ask = |snapshot, principal, context| outcome(snapshot, principal, &event, &context);
    assert_eq!(
        ask(&ours, "shop", Context::default()),
        format!("pending {stand_in}")
    );
    assert!(ask(&ours, "billing", Context::default()).starts_with("denied"));
    assert!(ask(&theirs, "shop", Context::default()).starts_with("denied"));
    let absent = [IdBuf::parse(stand_in).unwrap()];
    let answered = Context {
        absent: &absent,
        ..Context::default()
    };
    assert!(ask(&ours, "shop", answered).starts_with("unknown_type"));
    let shadow = Context {
        mode: Mode::Shadow,
        ..answered
    };
    assert_eq!(ask(&ours, "shop", shadow), "gts.x.gateway._.unknown.v1~");

    // A known id on another topic is asked about once.
    let on = |absent: &[IdBuf]| {
        let context = Context {
            topic: Some("north"),
            absent,
            ..Context::default()
        };
        outcome(&ours, "shop", &framed(1, &[2]), &context)
    };
    let request = IdBuf::parse(on(&[]).strip_prefix("pending ").unwrap()).unwrap();
    assert_eq!([on(&[request]), on(&[])], [AVRO, AVRO]);
}
