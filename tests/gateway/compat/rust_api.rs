//! Uses every Rust item that release 0.1.0 exported, with explicit types.
//!
//! If this file stops compiling, so does a user's program. Fix the library, not this file.

use std::borrow::Borrow;
use std::error::Error;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::process::ExitCode;
use std::str::FromStr;
use std::sync::Arc;

use bytes::Bytes;
use gts_gateway::{
    Delivery, Engine, Event, Faults, Header, Id, IdBuf, IdError, Pattern, Reason, Rejection,
    Routed, Scope, Segment, Undelivered, Verdict,
};
use schemars::JsonSchema;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::fixture::project;
use crate::harness::Project;

const ORDER: &str = "gts.x.core.events.type.v1~abc.shop._.order.v1.2~";

/// Compiles only if each type implements the traits, and can move between threads.
macro_rules! assert_impl {
    ($($type:ty),+ => $($traits:tt)+) => {
        const _: () = {
            const fn implements<T: $($traits)+ + Debug + Send + Sync + Unpin + 'static>() {}
            $(implements::<$type>();)+
        };
    };
}

assert_impl!(Engine => Sized);
assert_impl!(Verdict, Routed, Rejection, Undelivered, Delivery => Clone + Serialize);
assert_impl!(Reason => Copy + Ord + Hash + Display + Serialize + FromStr<Err = String>);
assert_impl!(Event => Clone + Default + Eq);
assert_impl!(Header => Clone + Eq);
assert_impl!(Faults => Clone + Default + Eq + Serialize + Error);
assert_impl!(Id<'static> => Copy + Ord + Hash + Display + Serialize);
assert_impl!(IdBuf => Clone + Ord + Hash + Borrow<str> + From<Id<'static>>);
assert_impl!(IdBuf, Pattern => Display + Serialize + DeserializeOwned + FromStr<Err = IdError>);
assert_impl!(Pattern => Clone + Eq + Hash + JsonSchema);
assert_impl!(IdError => Clone + Eq + Error);
assert_impl!(Scope => Copy + Eq + Default);
assert_impl!(Segment<'static> => Copy + Eq + Display);
assert_impl!(Event, Header, Faults, Reason, IdBuf, IdError, Pattern => UnwindSafe + RefUnwindSafe);

const _: fn() -> ExitCode = gts_gateway::main;
const _: &str = Reason::Denied.as_str();

#[test]
fn identifiers() {
    let id: Id<'static> = Id::parse(ORDER).unwrap();
    let (text, is_type): (&'static str, bool) = (id.as_str(), id.is_type());
    assert_eq!(
        (text, is_type, id.to_string()),
        (ORDER, true, ORDER.to_owned())
    );

    let last: Segment<'static> = id.last();
    let names: [&'static str; 4] = [last.vendor, last.package, last.namespace, last.name];
    let version: (u64, Option<u64>, bool) = (last.major, last.minor, last.is_type);
    assert_eq!(
        (names, version),
        (["abc", "shop", "_", "order"], (1, Some(2), true))
    );
    assert_eq!(last.to_string(), "abc.shop._.order.v1.2~");
    let segments = id.segments();
    let all: Vec<Segment<'static>> = segments.clone().collect();
    assert_eq!((segments.count(), all[0].vendor, all[1]), (2, "x", last));

    let instance = format!("{ORDER}abc.shop._.first.v1");
    let type_id: IdBuf = Id::parse(&instance).unwrap().type_id();
    let owned: [IdBuf; 5] = [
        id.to_buf(),
        IdBuf::from(id),
        IdBuf::parse(ORDER).unwrap(),
        ORDER.parse().unwrap(),
        serde_json::from_value(json!(ORDER)).unwrap(),
    ];
    assert!(owned.iter().all(|other| *other == type_id));
    let borrowed: (Id<'_>, &str, &str) = (type_id.as_id(), type_id.as_str(), type_id.borrow());
    assert_eq!(borrowed, (id, ORDER, ORDER));
    assert_eq!(
        json!([id, type_id, type_id.to_string()]),
        json!([ORDER, ORDER, ORDER])
    );
}

#[test]
fn uuids() {
    let id = Id::parse(ORDER).unwrap();
    for (scope, expected) in [
        (Scope::Id, "2f8417f6-7106-56fb-a147-df7f9a3d2327"),
        (Scope::Major, "fa12ac9d-2ee9-5447-84d8-3544a24e91ed"),
        (Scope::Full, "6aa58bcc-c32e-52ac-bc31-82fd5650534d"),
    ] {
        let uuid: uuid::Uuid = id.uuid(scope);
        assert_eq!(uuid.to_string(), expected);
    }
    assert_eq!(Scope::default(), Scope::Id);
}

#[test]
fn identifier_errors() {
    let error: IdError = Id::parse("gts.abc.Shop._.order.v1~").unwrap_err();
    let found: (&str, usize) = (error.token(), error.position());
    assert_eq!(found, ("Shop", 9));
    assert!(error.to_string().starts_with("`Shop` at position 9: "));
    let others: [IdError; 2] = [
        IdBuf::parse("gts.abc.Shop._.order.v1~").unwrap_err(),
        Pattern::parse("gts.abc.Shop.*").unwrap_err(),
    ];
    assert_eq!(others.map(|other| other.position()), [9, 9]);
}

#[test]
fn patterns() {
    const TEXT: &str = "gts.x.core.events.type.v1~abc.*";
    let pattern: Pattern = Pattern::parse(TEXT).unwrap();
    let matches: [bool; 2] = [ORDER, "gts.x.core.events.type.v1~xyz.shop._.order.v1~"]
        .map(|id| pattern.matches(Id::parse(id).unwrap()));
    assert_eq!(matches, [true, false]);
    let text: &str = pattern.as_str();
    assert_eq!(
        json!([text, pattern, pattern.to_string()]),
        json!([TEXT, TEXT, TEXT])
    );
    assert_eq!(TEXT.parse::<Pattern>().unwrap(), pattern);
    assert_eq!(
        serde_json::from_value::<Pattern>(json!(TEXT)).unwrap(),
        pattern
    );
    assert_eq!(json!(schemars::schema_for!(Pattern))["type"], "string");
}

#[test]
fn events_and_headers() {
    let mut header: Header = Header::new("Tag", String::from("a"));
    let fields: (&Bytes, &Option<Bytes>) = (&header.name, &header.value);
    assert_eq!(fields, (&Bytes::from("Tag"), &Some(Bytes::from("a"))));
    let read: (bool, bool, Option<&str>) = (header.is("tag"), header.is("other"), header.text());
    assert_eq!(read, (true, false, Some("a")));

    let mut event: Event = Event::new(vec![1_u8]);
    event.headers.push(header.clone());
    let found: [Option<&Header>; 2] = [event.header("TAG"), event.header("other")];
    assert_eq!(found, [Some(&header), None]);
    let fields: (Option<Bytes>, Option<Bytes>, Vec<Header>, Option<i64>) =
        (event.body, event.key, event.headers, event.timestamp);
    assert_eq!(
        fields,
        (Some(vec![1].into()), None, vec![header.clone()], None)
    );
    assert_eq!(Event::default().body, None);
    header.value = None;
    assert_eq!(header.text(), None);
}

#[test]
fn reasons() {
    let reasons: [(Reason, &'static str); 14] = [
        (Reason::Unauthenticated, "unauthenticated"),
        (Reason::TooLarge, "too_large"),
        (Reason::Loop, "loop"),
        (Reason::Malformed, "malformed"),
        (Reason::MissingId, "missing_id"),
        (Reason::InvalidId, "invalid_id"),
        (Reason::Denied, "denied"),
        (Reason::RateLimited, "rate_limited"),
        (Reason::UnknownType, "unknown_type"),
        (Reason::SchemaViolation, "schema_violation"),
        (Reason::NoRoute, "no_route"),
        (Reason::CastFailed, "cast_failed"),
        (Reason::SinkRefused, "sink_refused"),
        (Reason::SinkUnavailable, "sink_unavailable"),
    ];
    for (reason, name) in reasons {
        assert_eq!((reason.as_str(), name.parse()), (name, Ok(reason)));
        assert_eq!(json!([reason, reason.to_string()]), json!([name, name]));
    }
    assert!(reasons.is_sorted());
    assert!("other".parse::<Reason>().is_err());
}

#[test]
fn faults() {
    let project = Project::new();
    project.write("gateway.yaml", "mode: enforce\nrouts: []\n");
    let loaded: Result<Engine, Faults> = Engine::load(project.path("gateway.yaml"));
    let faults: Faults = loaded.unwrap_err();
    assert_ne!(faults, Faults::default());
    assert!(
        json!(faults)[0]["message"]
            .as_str()
            .unwrap()
            .contains("routs")
    );
    let error: Box<dyn Error + Send + Sync> = faults.into();
    assert!(error.to_string().contains("gateway.yaml:2"), "{error}");
}

/// Loads the `init` folder, with `from` replaced by `to` in its configuration.
fn engine(project: &Project, from: &str, to: &str) -> Engine {
    let config = project.read("config/gateway.yaml");
    assert!(config.contains(from));
    project.write("config/gateway.yaml", config.replace(from, to));
    Engine::load(project.path("config/gateway.yaml")).unwrap()
}

fn sample(project: &Project, file: &str, line: usize) -> Event {
    let text = project.read(&format!("config/events/{file}.jsonl"));
    Event::new(text.lines().nth(line).unwrap().to_owned())
}

fn routed(verdict: Verdict) -> Routed {
    match verdict {
        Verdict::Routed(routed) => routed,
        other => panic!("{other:?}"),
    }
}

#[test]
fn a_routed_verdict_and_its_deliveries() {
    let project = project("init");
    let engine: Engine = Engine::load(project.path("config/gateway.yaml")).unwrap();
    let mut event = sample(&project, "abc-app", 0);
    event.timestamp = Some(1_700);
    event.headers.push(Header::new("tag", "a"));
    let verdict: Verdict = engine.decide("abc-app", &event);
    assert_eq!(json!(verdict)["outcome"], "routed");

    let routed: Routed = routed(verdict);
    let type_id: &IdBuf = routed.type_id();
    assert!(type_id.as_str().ends_with("order_placed.v1.1~"));
    let (undelivered, shadow): (&[Undelivered], Option<Reason>) =
        (routed.undelivered(), routed.shadow());
    assert_eq!((undelivered.len(), shadow), (0, None));
    let deliveries: &[Delivery] = routed.deliveries();
    let [archive, billing] = deliveries else {
        panic!("{deliveries:?}");
    };
    assert_eq!(
        (archive.body(), archive.type_id(), archive.cast()),
        (event.body.as_ref(), type_id, None)
    );

    let route: &Arc<str> = billing.route();
    let target: [&str; 3] = [route, billing.sink(), billing.topic()];
    assert_eq!(target, ["abc-billing", "disk", "billing.abc.order_placed"]);
    let (key, timestamp): (Option<&Bytes>, Option<i64>) = (billing.key(), billing.timestamp());
    assert_eq!((key, timestamp), (Some(&Bytes::from("u-17")), Some(1_700)));
    let (cast_to, cast): (&IdBuf, Option<&IdBuf>) = (billing.type_id(), billing.cast());
    assert!(cast_to.as_str().ends_with("order_placed.v1.0~"));
    assert_eq!(cast, Some(type_id));
    let body: Option<&Bytes> = billing.body();
    let body: Value = serde_json::from_slice(body.unwrap()).unwrap();
    assert_eq!(body["type"], cast_to.as_str());
    assert_eq!(json!(billing)["event"], body);
    let headers = billing.headers();
    let tag: Option<&Header> = headers.clone().find(|header| header.is("tag"));
    assert_eq!((tag, headers.count()), (event.headers.first(), 6));
}

#[test]
fn a_rejection_and_shadow_mode() {
    let project = project("init");
    let event = sample(&project, "xyz-app", 0);
    let enforcing = Engine::load(project.path("config/gateway.yaml")).unwrap();
    let rejection: Rejection = match enforcing.decide("abc-app", &event) {
        Verdict::Rejected(rejection) => rejection,
        other => panic!("{other:?}"),
    };
    let (reason, detail): (Reason, &str) = (rejection.reason(), rejection.detail());
    assert_eq!(reason, Reason::Denied);
    assert!(detail.contains("abc-app"));
    assert_eq!(json!(rejection)["detail"], detail);

    let shadowing = engine(&project, "\nsources:", "\nmode: shadow\nsources:");
    assert_eq!(
        routed(shadowing.decide("abc-app", &event)).shadow(),
        Some(Reason::Denied)
    );
}

#[test]
fn an_undelivered_route() {
    let project = project("init");
    let engine = engine(
        &project,
        "billing.{vendor}.{type}",
        "billing.{@payload.absent}",
    );
    let routed = routed(engine.decide("abc-app", &sample(&project, "abc-app", 0)));
    let undelivered: Undelivered = routed.undelivered()[0].clone();
    assert_eq!(json!(undelivered)["route"], "abc-billing");
    let (route, reason, detail): (Arc<str>, Reason, String) =
        (undelivered.route, undelivered.reason, undelivered.detail);
    assert_eq!((&*route, reason), ("abc-billing", Reason::NoRoute));
    assert!(detail.contains("payload.absent"), "{detail}");
}

#[test]
fn a_pending_verdict() {
    let project = project("init");
    // The engine does no I/O, so nothing connects to this address.
    let remote = "dirs: [schemas]\n  remote: { url: \"http://127.0.0.1:1/gts\" }";
    let engine = engine(&project, "dirs: [schemas]", remote);
    let missing: IdBuf = match engine.decide("abc-app", &sample(&project, "abc-app-rejected", 3)) {
        Verdict::Pending(id) => id,
        other => panic!("{other:?}"),
    };
    assert!(missing.as_str().ends_with("order_refunded.v1.0~"));
}
