//! Masks, accepted versions and headers, through `decide` and `present`.

mod accepts;
mod conceal;
mod faults;
mod json;
mod metadata;
mod migrations;
mod model;
mod other_formats;
mod random;

use gts_gateway_event::{Event, Header};
use gts_gateway_policy::Mode;
use gts_gateway_schema::MaskKey;

use super::*;
use crate::{Context, Reader, Verdict, decide, present};

const USER: &str = "gts.abc.crm._.user.v1.0~";
const USER_1_1: &str = "gts.abc.crm._.user.v1.1~";
const KEY: &[u8] = b"0123456789abcdef0123456789abcdef";
const EMAIL: &str = "ann@example.com";
/// `printf %s ann@example.com | openssl dgst -sha256 -hmac 0123456789abcdef0123456789abcdef`
const EMAIL_HASH: &str = "093e3dd9df951c5008225d533a0175475075f7551ed269c5e61fa29bc2819ae4";
const ROUTE: &str = "[{ name: view, match: 'gts.*', sink: out, subscriber: reader }]";

fn schema(id: &str, format: Format, text: impl ToString) -> Definition {
    Definition::from_text(IdBuf::parse(id).unwrap(), format, &text.to_string()).unwrap()
}

fn object(id: &str, properties: Value) -> Definition {
    let document = json!({ "type": "object", "properties": properties });
    schema(id, Format::JsonSchema, document)
}

/// A string with the tag `pii`.
fn pii() -> Value {
    json!({ "type": "string", "x-tags": ["pii"] })
}

/// The producer `app`, and `reader`, who may see everything and has `rules` and `accepts`.
fn load(schemas: Vec<Definition>, rules: &str, accepts: &str, routes: &str) -> (Snapshot, Faults) {
    let policies = format!(
        "
principals:
  app: {{ roles: [emit] }}
  reader: {{ roles: [read, masked], accepts: [{accepts}] }}
  other: {{ roles: [read, masked] }}
roles:
  emit: [{{ allow: [emit], match: 'gts.*', tombstones: true }}]
  read: [{{ allow: [subscribe], match: 'gts.*' }}]
  masked: [{rules}]"
    );
    let (routed, mut faults) = (snapshot(routes), Faults::default());
    let policies = Policies::compile(
        &yaml(&policies),
        Combine::default(),
        &NoFiles,
        &|_| Ok(()),
        &mut faults,
    );
    let catalog = Catalog::new(Formats::Assert).extend(schemas, &mut faults);
    let mut snapshot =
        (routed.with_catalog(catalog).with_policies(policies)).with_mask_key(MaskKey::new(KEY));
    snapshot.has_remote = false;
    (snapshot, faults)
}

/// One rule, `hide`, with these masks on every type.
fn hide(masks: &str) -> String {
    format!("{{ id: hide, match: 'gts.*', mask: [{masks}] }}")
}

fn masking(schemas: Vec<Definition>, masks: &str) -> Snapshot {
    valid(load(schemas, &hide(masks), "", ROUTE))
}

fn valid((snapshot, faults): (Snapshot, Faults)) -> Snapshot {
    assert!(!faults.has_errors(), "{faults}");
    snapshot
}

fn event(type_id: &str, body: impl Into<Vec<u8>>) -> Event {
    Event::new(body.into()).with_type(type_id)
}

fn verdict_in(mode: Mode, snapshot: &Snapshot, event: &Event) -> Verdict {
    let context = Context {
        mode,
        ..Context::default()
    };
    decide(
        snapshot,
        &snapshot.policies().principal("app"),
        event,
        &context,
    )
}

fn verdict(snapshot: &Snapshot, event: &Event) -> Value {
    json!(verdict_in(Mode::Enforce, snapshot, event))
}

/// What `reader` gets from a proxy, or why it gets nothing.
fn presented(snapshot: &Snapshot, event: &Event) -> Result<Event, String> {
    let reader = snapshot.policies().principal("reader");
    let view = present(
        snapshot,
        Reader::new(&reader),
        event.borrowed(),
        &Context::default(),
    );
    let view = view.map_err(|withheld| format!("{withheld:?}"))?;
    Ok(view.rewritten().map_or(event.clone(), |it| Event {
        body: it.body().cloned(),
        key: it.key().cloned(),
        headers: it.headers().to_vec(),
        ..Event::default()
    }))
}

/// What `reader` gets. A relay and a proxy must agree on it.
fn view(snapshot: &Snapshot, event: &Event) -> Event {
    let Verdict::Routed(routed) = verdict_in(Mode::Enforce, snapshot, event) else {
        panic!("{}", verdict(snapshot, event));
    };
    let (delivery, mut view) = (&routed.deliveries[0], presented(snapshot, event).unwrap());
    view.headers.retain(Header::passes_through);
    assert_eq!(delivery.body(), view.body.as_ref());
    assert_eq!(delivery.key(), view.key.as_ref());
    assert_eq!(delivery.passed[..view.headers.len()], view.headers);
    view
}

fn text_of(snapshot: &Snapshot, type_id: &str, body: &str) -> String {
    String::from_utf8(view(snapshot, &event(type_id, body)).body.unwrap().into()).unwrap()
}

fn json_of(snapshot: &Snapshot, type_id: &str, body: Value) -> Value {
    serde_json::from_str(&text_of(snapshot, type_id, &body.to_string())).unwrap()
}

/// The fields of a binary view, which must fit its type.
fn fields_of(snapshot: &Snapshot, type_id: &str, body: &[u8]) -> Value {
    let masked = view(snapshot, &event(type_id, body)).body.unwrap();
    let schema = snapshot
        .catalog()
        .get(IdBuf::parse(type_id).unwrap().as_id());
    serde_json::from_str(&schema.unwrap().decode(&masked).unwrap().unwrap()).unwrap()
}
