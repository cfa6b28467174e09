//! The targets for the ways in which an event names its type without an identifier.

use std::sync::{Arc, LazyLock};

use gts_gateway_document::{Faults, NoFiles, Node, Syntax, deserialize, parse};
use gts_gateway_engine::route::{Destination, RouteEntry, Routes};
use gts_gateway_engine::{Context, EventLimits, Snapshot, Verdict, decide};
use gts_gateway_event::frame::{SchemaId, VALUE_HEADER, read_indexes, write_indexes};
use gts_gateway_event::{Event, Header};
use gts_gateway_id::IdBuf;
use gts_gateway_policy::{Combine, Policies};
use gts_gateway_schema::{Catalog, Definition, Format, Formats, SubjectVersion};

/// Each has two versions. Their ids count up from 1.
const SCHEMAS: [(Format, &str); 4] = [
    (
        Format::Avro,
        r#"{"type":"record","name":"R","fields":[{"name":"a","type":{"type":"map","values":["null","R"]}}]}"#,
    ),
    (Format::Avro, r#""bytes""#),
    (
        Format::Protobuf,
        "message A { optional int32 a = 1; message B { map<int32, A> a = 1; } } message C { repeated C a = 2; required string b = 1; }",
    ),
    (Format::JsonSchema, "{}"),
];
const POLICIES: &str = "
principals: { app: { roles: [all] } }
roles: { all: [{ allow: [emit], match: 'gts.*' }, { deny: [emit], match: 'gts.*', where: { a.0.a: 7 } }] }
";

fn yaml(text: &str) -> Option<Node> {
    parse(text, Syntax::Yaml, "-".as_ref()).ok()?.pop()
}

static CATALOG: LazyLock<Catalog> = LazyLock::new(|| {
    let versions = SCHEMAS
        .iter()
        .enumerate()
        .flat_map(|schema| [(schema, 1), (schema, 2)]);
    let definitions = versions
        .zip(1..)
        .map(|(((at, (format, text)), version), schema_id)| {
            let id = IdBuf::parse(&format!("gts.a.b.c.s{at}.v1.{version}~")).unwrap();
            let mut definition = Definition::from_text(id, *format, text).unwrap();
            definition.subject = Some(SubjectVersion {
                subject: format!("s{at}").into(),
                version,
                schema_id,
                guid: Some([schema_id as u8; 16]),
            });
            definition
        });
    Catalog::new(Formats::Assert).extend(definitions, &mut Faults::default())
});

fn snapshot(events: EventLimits) -> Snapshot {
    let faults = &mut Faults::default();
    let files = [yaml(POLICIES).unwrap()];
    let policies = Policies::compile(&files, Combine::default(), &NoFiles, &|_| Ok(()), faults);
    let routes = yaml("[{ name: all, match: 'gts.*', sink: out, cast: latest }]").unwrap();
    let entries: Vec<RouteEntry> = deserialize(&routes, &NoFiles, faults).unwrap();
    let sink = Destination {
        reserved: Arc::default(),
        needs_topic: false,
        verify_topic: |_| Ok(()),
    };
    let routes = Routes::compile(&entries, &[("out".to_owned(), Some(sink))].into(), faults);
    Snapshot::new(policies, routes, CATALOG.clone(), events, false)
}

/// What is delivered must pass a second gateway, as the type that it was cast to.
fn assert_passes_again(snapshot: &Snapshot, event: &Event) {
    let app = snapshot.policies().principal("app");
    let Verdict::Routed(routed) = decide(snapshot, &app, event, &Context::default()) else {
        return;
    };
    for delivery in routed.deliveries() {
        let again = Event {
            body: delivery.body().cloned(),
            headers: delivery.headers().cloned().collect(),
            ..Event::default()
        };
        let verdict = decide(snapshot, &app, &again, &Context::default());
        let is_same = |it: &gts_gateway_engine::Routed| it.type_id() == delivery.type_id();
        assert!(
            matches!(&verdict, Verdict::Routed(it) if is_same(it)),
            "{verdict:?}"
        );
    }
}

/// The input is a record, which is also tried with its frame in a header.
pub(crate) fn frame(input: &[u8]) {
    static SNAPSHOT: LazyLock<Snapshot> = LazyLock::new(|| snapshot(EventLimits::default()));
    assert_passes_again(&SNAPSHOT, &Event::new(input.to_vec()));
    let Ok((id, rest)) = SchemaId::read(input) else {
        return;
    };
    let (mut frame, mut payloads) = (Vec::new(), vec![rest]);
    id.write(&mut frame);
    assert_eq!([&frame, rest].concat(), input);
    if let Ok((indexes, payload)) = read_indexes(rest) {
        let mut written = Vec::new();
        write_indexes(&indexes, &mut written);
        assert_eq!(read_indexes(&written), Ok((indexes, &[][..])));
        payloads.push(payload);
    }
    for payload in payloads {
        let mut event = Event::new(payload.to_vec());
        let frame = input.strip_suffix(payload).unwrap().to_vec();
        event.headers.push(Header::new(VALUE_HEADER, frame));
        assert_passes_again(&SNAPSHOT, &event);
    }
}

/// The input is an entry of `events.names`, the value of the header `name`, and a body.
pub(crate) fn names(input: &[u8]) {
    let [entry, name, body] = super::lines(input);
    let Some(settings) = yaml(&format!("names: [{entry}]")) else {
        return;
    };
    let read = deserialize::<EventLimits>(&settings, &NoFiles, &mut Faults::default());
    let mut event = Event::new(body.to_owned());
    event.headers.push(Header::new("name", name.to_owned()));
    assert_passes_again(&snapshot(read.unwrap_or_default()), &event);
}
