//! The fuzz targets, one for each of our parsers. A [`Target`] takes any bytes, and panics if a
//! property fails.

#![allow(clippy::unwrap_used, reason = "a panic is how a finding is reported")]

mod framed;
mod kafka;
mod masks;
mod nats;

use base64::prelude::{BASE64_STANDARD, Engine as _};
use gts_gateway_cel::{Error, Expression, TypeId, Types};
use gts_gateway_document::Faults;
use gts_gateway_engine::route::Template;
use gts_gateway_event::cloudevent::{self, Envelope};
use gts_gateway_event::json::{compact, scan, split};
use gts_gateway_event::{Attributes, Claims, Header};
use gts_gateway_id::{Id, IdBuf, Pattern, PrefixIndex, Query, Scope, Selector};
use gts_gateway_schema::confluent::Forms;
use gts_gateway_schema::imports::{ProtoSummary, in_gts_terms, mentions, names};
use gts_gateway_schema::{Catalog, Definition, Format, Formats, Include};
use serde_json::Value;

/// Tests one input.
pub type Target = fn(&[u8]);

/// Every target, by name. A target with several inputs reads one from each line.
pub const TARGETS: [(&str, Target); 21] = [
    ("nats", nats),
    ("kafka", kafka::session),
    ("batches", kafka::batch),
    ("ids", ids),
    ("patterns", patterns),
    ("queries", queries),
    ("templates", templates),
    ("scan", json),
    ("cast", cast),
    ("structure", structure),
    ("avro", |input| decode(Format::Avro, input)),
    ("protobuf", |input| decode(Format::Protobuf, input)),
    ("xsd", |input| decode(Format::Xsd, input)),
    ("frame", framed::frame),
    ("names", framed::names),
    ("descriptor", descriptor),
    ("imports", imports),
    ("regex", regex),
    ("cel", cel),
    ("cloudevents", cloudevents),
    ("masks", masks::run),
];

const MINORS: [&str; 2] = ["gts.a.b.c.d.v1.0~", "gts.a.b.c.d.v1.1~"];

fn lines<const N: usize>(input: &[u8]) -> [&str; N] {
    let mut lines = std::str::from_utf8(input)
        .unwrap_or_default()
        .splitn(N, '\n');
    std::array::from_fn(|_| lines.next().unwrap_or_default())
}

/// Frames give the same events wherever a read ends, and no more bytes than were sent.
fn nats(input: &[u8]) {
    nats::session(input);
    let events = gts_gateway_nats::events_in(input);
    let bodies = |events: &[gts_gateway_event::Event]| -> Vec<_> {
        events.iter().flat_map(|event| event.body.clone()).collect()
    };
    let all = bodies(&events);
    assert!(all.iter().map(|body| body.len()).sum::<usize>() <= input.len());
    let half = gts_gateway_nats::events_in(input.split_at(input.len() / 2).0);
    assert!(all.starts_with(&bodies(&half)));
}

/// A descriptor that is taken prints as a text that is the same schema.
fn descriptor(input: &[u8]) {
    let forms = |text: &str| {
        let id = IdBuf::parse(MINORS[0]).unwrap();
        let definition = Definition::from_text(id, Format::Protobuf, text).unwrap();
        Forms::of(&definition, &Catalog::default())
    };
    if let Ok(printed) = forms(&BASE64_STANDARD.encode(input)) {
        assert_eq!(
            forms(&printed.canonical).unwrap().canonical,
            printed.canonical
        );
    }
}

fn ids(input: &[u8]) {
    let [text] = lines(input);
    let id = match Id::parse(text) {
        Ok(id) => id,
        Err(error) => return assert!(error.position() <= text.len() + 1),
    };
    let segments: String = id.segments().map(|segment| segment.to_string()).collect();
    assert_eq!(
        format!("gts.{segments}{}", id.trailing_uuid().unwrap_or_default()),
        text
    );
    assert!(Pattern::parse(&id.family()).unwrap().matches(id));
    assert_eq!(id.retyped(id.type_id().as_id()).as_id(), id);
    assert_eq!(
        id.with_minor(None).as_id().uuid(Scope::Major),
        id.uuid(Scope::Major)
    );
}

fn patterns(input: &[u8]) {
    let [one, another, id] = lines(input);
    let (Ok(one), Ok(another), Ok(id)) =
        (Pattern::parse(one), Pattern::parse(another), Id::parse(id))
    else {
        return;
    };
    let (mut index, mut found) = (PrefixIndex::default(), [false; 2]);
    index.insert(&one, 0);
    index.insert(&another, 1);
    index.visit(id, |at| *found.get_mut(*at).unwrap() = true);
    assert_eq!(found, [one.matches(id), another.matches(id)]);
    assert!(!one.covers(&another) || found != [false, true]);
    assert!(one.overlaps(&another) || found != [true, true]);
}

/// An expression's value is JSON, and a condition has the same value when it is written.
fn cel(input: &[u8]) {
    let [text, body] = lines(input);
    let (Ok(expression), Ok(event)) = (Expression::parse(text, "event"), scan(body.as_bytes()))
    else {
        return;
    };
    let (program, mut out) = (expression.bind(&Default::default()), Vec::new());
    let written = program.write(event.root(), (&Types::default(), TypeId::ANY), &mut out);
    match (program.test(event.root()), written) {
        (_, Err(Error::OutOfSteps)) => {}
        (Ok(holds), written) => assert_eq!(written.map(|()| out), Ok(holds.to_string().into())),
        (_, Ok(())) => {
            assert!(serde_json::from_slice::<&serde_json::value::RawValue>(&out).is_ok())
        }
        _ => {}
    }
}

fn queries(input: &[u8]) {
    let [text, body] = lines(input);
    let Ok(scanned) = scan(body.as_bytes()) else {
        return;
    };
    let (root, tree) = (scanned.root(), scanned.root().to_value());
    if let Ok(Selector { path, .. }) = Selector::parse(text) {
        assert_eq!(
            root.at(&path).map(|node| node.to_value()).as_ref(),
            path.select(&tree)
        );
    }
    if let Ok(query) = Query::parse_rule(text) {
        assert!(
            !root.fits(&query.brackets)
                || query
                    .brackets
                    .iter()
                    .all(|it| it.path.select(&tree).is_some())
        );
    }
}

fn templates(input: &[u8]) {
    let [text, principal, body] = lines(input);
    let (Ok(template), Ok(scanned)) = (Template::parse(text), scan(body.as_bytes())) else {
        return;
    };
    let bound = template.bind(Id::parse(MINORS[0]).unwrap(), "topic");
    let structure = |topic: &str| {
        topic
            .matches(['.', '*', '>', '/', '\\', ' ', '\n', '\0'])
            .collect::<String>()
    };
    bound.key(principal, Attributes::Of(scanned.root()));
    if let Ok(topic) = bound.topic(principal, Attributes::Of(scanned.root())) {
        assert_eq!(structure(&topic), structure(&template.sample("x")));
    }
}

fn json(input: &[u8]) {
    let items = split(&input.to_vec().into(), usize::MAX);
    match (scan(input), serde_json::from_slice::<Value>(input)) {
        (Ok(scanned), Ok(tree)) => {
            assert!(jsonschema::json::cmp::equal(
                &scanned.root().to_value(),
                &tree
            ));
            assert_eq!(
                serde_json::from_str::<Value>(&compact(scanned.root().raw())).unwrap(),
                tree
            );
            assert_eq!(
                items.ok().map(|items| items.len()),
                tree.as_array().map(Vec::len)
            );
        }
        (Err(ours), Ok(_)) => assert!(ours.to_string().contains("is repeated")),
        // We keep numbers as text, and allow one more level.
        (Ok(_), Err(theirs)) => assert!(
            ["out of range", "recursion limit"]
                .iter()
                .any(|it| theirs.to_string().contains(it))
        ),
        (Err(_), Err(_)) => {}
    }
}

/// The input is two minors and an event. Both validators must agree. A cast must change no value
/// but the id, and a cast between equal schemas must work and drop nothing.
fn cast_between(format: Format, input: &[u8]) {
    let [old, new, event] = lines(input);
    let is_same = old == new && !old.contains("gts.") && !old.contains("x-gts");
    let ids = MINORS.map(|id| IdBuf::parse(id).unwrap());
    let definitions = ids
        .iter()
        .zip([old, new])
        .filter_map(|(id, text)| Definition::from_text(id.clone(), format, text).ok());
    let catalog = Catalog::new(Formats::Assert).extend(definitions, &mut Faults::default());
    let [Some(old), new] = ids.each_ref().map(|id| catalog.get(id.as_id())) else {
        return;
    };
    let Ok(scanned) = scan(event.as_bytes()) else {
        return;
    };
    if let Some([fast, full]) = old.fast_and_full_results(scanned.root()) {
        assert_eq!(fast, full);
    }
    let (Ok(()), Some(new)) = (old.validate(scanned.root()), new) else {
        return;
    };
    let Ok(plan) = catalog.cast_plan(old, new) else {
        return;
    };
    let cast = match plan.apply_json(scanned.root(), &["type".to_owned()]) {
        Ok(cast) => cast,
        Err(error) => return assert!(!is_same || error.detail.contains("more work"), "{error:?}"),
    };
    if let (Ok(before), Ok(after)) = (
        serde_json::from_str::<Value>(event),
        serde_json::from_slice::<Value>(&cast.body),
    ) {
        assert_values_kept(&before, &after, is_same);
    }
}

/// Each value that both events have is the same in both, unless it was an id.
fn assert_values_kept(before: &Value, after: &Value, keeps_all: bool) {
    match (before, after) {
        (Value::Object(before), Value::Object(after)) => {
            for (name, value) in before {
                match after.get(name) {
                    Some(cast) => assert_values_kept(value, cast, keeps_all),
                    None => assert!(!keeps_all, "`{name}` was dropped"),
                }
            }
        }
        (Value::Array(before), Value::Array(after)) => {
            assert_eq!(before.len(), after.len());
            for (value, cast) in before.iter().zip(after) {
                assert_values_kept(value, cast, keeps_all);
            }
        }
        (Value::String(id), Value::String(_)) if id.contains("gts.") => {}
        _ => assert_eq!(before, after),
    }
}

fn cast(input: &[u8]) {
    cast_between(Format::JsonSchema, input);
}

fn structure(input: &[u8]) {
    cast_between(Format::JsonStructure, input);
}

/// The input is a schema on one line, and then a body. The attributes of a valid body must be JSON,
/// and its cast to an equal schema must work and keep them.
fn decode(format: Format, input: &[u8]) {
    let mut parts = input.splitn(2, |byte| *byte == b'\n');
    let (Some(Ok(text)), Some(body)) = (parts.next().map(std::str::from_utf8), parts.next()) else {
        return;
    };
    let ids = MINORS.map(|id| IdBuf::parse(id).unwrap());
    let definitions = ids
        .iter()
        .map(|id| Definition::from_text(id.clone(), format, text).unwrap());
    let catalog = Catalog::new(Formats::Assert).extend(definitions, &mut Faults::default());
    let [old, new] = ids.each_ref().map(|id| catalog.get(id.as_id()).unwrap());
    let Ok(Some(attributes)) = old.decode(body) else {
        return;
    };
    if let (Ok(before), Ok(plan)) = (scan(attributes.as_bytes()), catalog.cast_plan(old, new)) {
        let after = new.decode(&plan.apply_bytes(body).unwrap().body).unwrap();
        let after = after.map(|text| scan(text.as_bytes()).unwrap().root().to_value());
        assert!(after.is_none_or(|after| after == before.root().to_value()));
    }
}

/// The input is a pattern and a text. Both validators must agree.
fn regex(input: &[u8]) {
    let [pattern, text] = lines(input);
    let schema = serde_json::json!({ "pattern": pattern });
    cast(format!("{schema}\n\n{}", Value::from(text)).as_bytes());
}

/// The input is a header's value and an envelope. An envelope that is rewritten must still be one.
fn cloudevents(input: &[u8]) {
    let [value, body] = lines(input);
    let headers =
        ["ce-specversion", "ce-time", "ce-type"].map(|name| Header::new(name, value.to_owned()));
    assert!(cloudevent::read_headers(&headers, &mut Claims::default()).is_err());
    let Ok(scanned) = scan(body.as_bytes()) else {
        return;
    };
    if let Ok(envelope) = Envelope::parse(scanned.root(), &[], &mut Claims::default()) {
        let [target, _] = MINORS.map(|id| Id::parse(id).unwrap());
        let edits = cloudevent::Edits {
            data: Some(b"{}"),
            is_json: true,
            target: Some(target),
            attributes: Default::default(),
        };
        let rewritten = envelope.rewritten(&edits, &[]);
        let scanned = scan(&rewritten).unwrap();
        assert!(Envelope::parse(scanned.root(), &[], &mut Claims::default()).is_ok());
    }
}

/// A schema, and a document that serves each name in it. Writing a valid schema in GTS terms keeps
/// it valid.
fn imports(input: &[u8]) {
    let [own, other] = lines(input);
    let id = IdBuf::parse(MINORS[0]).unwrap();
    let is_valid = |definition: &Definition| {
        let catalog = Catalog::default().extend([definition.clone()], &mut Faults::default());
        !catalog.get(id.as_id()).unwrap().is_faulty()
    };
    ProtoSummary::of(own);
    for format in [Format::JsonSchema, Format::Avro, Format::Protobuf] {
        let Ok(mut definition) = Definition::from_text(id.clone(), format, own) else {
            continue;
        };
        names(&definition);
        let mentioned = mentions(&definition, None).into_iter().take(4);
        definition.includes = mentioned.map(|it| Include::new(it.name, other)).collect();
        if let Some(converted) = in_gts_terms(&definition).filter(|_| !own.contains("x-gts")) {
            assert!(!is_valid(&definition) || is_valid(&converted));
        } else {
            is_valid(&definition);
        }
    }
}
