//! The policies, routes and schemas of the simulation. The main function is [`gateway_state`].

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use gts_gateway_document::{Faults, NoFiles, Node, Syntax, deserialize, parse};
use gts_gateway_engine::route::{Destination, RouteEntry, Routes};
use gts_gateway_engine::{EventLimits, Snapshot};
use gts_gateway_id::IdBuf;
use gts_gateway_policy::{Combine, Policies};
use gts_gateway_schema::{Catalog, Definition, Formats};
use gts_gateway_state::{Fetch, Fetched, GatewayState, SchemaSource, Sources};
use gts_gateway_telemetry::settings::TelemetryConfig;
use gts_gateway_telemetry::{Audit, Telemetry};
use parking_lot::Mutex;
use serde_json::{Value, json};

/// What an event is, which says where it must end.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Kind {
    /// Goes to the sink `bus`.
    Bus,
    /// Goes to the sink `hook`.
    Hook,
    /// Goes to both.
    Both,
    /// Goes to `bus`, once its schema is fetched.
    Remote,
    /// Goes to `bus` on [`CAST_ROUTES`] routes, each with a cast.
    Cast,
    /// `bus` refuses it.
    Refused,
    Denied,
    Invalid,
    Unknown,
}

pub(super) const CAST_ROUTES: usize = 20;

impl Kind {
    fn type_name(self) -> &'static str {
        match self {
            Self::Bus | Self::Refused | Self::Invalid => "bus",
            Self::Hook => "hook",
            Self::Both => "both",
            Self::Remote => "remote",
            Self::Cast => "cast",
            Self::Denied => "secret",
            Self::Unknown => "unknown",
        }
    }

    /// The sinks that may get it.
    pub(super) fn sinks(self) -> &'static [&'static str] {
        match self {
            Self::Bus | Self::Remote | Self::Cast | Self::Refused => &["bus"],
            Self::Hook => &["hook"],
            Self::Both => &["bus", "hook"],
            Self::Denied | Self::Invalid | Self::Unknown => &[],
        }
    }

    /// The body of event number `n`, with `padding` more bytes.
    pub(super) fn body(self, n: usize, padding: usize) -> String {
        let (id, pad) = (type_id(self.type_name(), 0), "x".repeat(padding));
        let ok = if self == Self::Invalid { "0" } else { "true" };
        format!(r#"{{"n":{n},"type":"{id}","ok":{ok},"pad":"{pad}"}}"#)
    }
}

/// The number of the event with this body.
pub(super) fn number(body: &[u8]) -> usize {
    let digits = body
        .strip_prefix(br#"{"n":"#)
        .unwrap()
        .split(|byte| *byte == b',')
        .next();
    std::str::from_utf8(digits.unwrap())
        .unwrap()
        .parse()
        .unwrap()
}

fn type_id(name: &str, minor: u8) -> String {
    format!("gts.sim.app.events.{name}.v1.{minor}~")
}

fn schema(name: &str, minor: u8) -> Definition {
    let mut schema = json!({ "$id": type_id(name, minor), "type": "object", "properties": { "ok": { "type": "boolean" } } });
    if minor > 0 {
        schema["properties"]["added"] = json!({ "type": "string", "default": "new" });
    }
    Definition::from_json(schema).unwrap().unwrap()
}

fn document(value: &Value) -> Node {
    parse(&value.to_string(), Syntax::Json, "simulation.json".as_ref())
        .unwrap()
        .remove(0)
}

/// A registry that has the type of [`Kind::Remote`] only after a fetch.
pub(super) struct Registry {
    catalog: Mutex<Catalog>,
    is_down: Arc<AtomicBool>,
    state: OnceLock<Weak<GatewayState>>,
}

impl SchemaSource for Registry {
    fn catalog(&self) -> Catalog {
        self.catalog.lock().clone()
    }

    fn has_remote(&self) -> bool {
        true
    }

    fn mark_used(&self, _: &IdBuf) {}

    fn fetch(self: Arc<Self>, id: &IdBuf) -> Fetch<'_> {
        Box::pin(async move {
            tokio::time::sleep(Duration::from_millis(5)).await;
            if self.is_down.load(Ordering::Relaxed) {
                return Err("it is down".to_owned());
            }
            if id.as_str() != type_id("remote", 0) {
                return Ok(Fetched::Absent);
            }
            let catalog = self
                .catalog()
                .extend([schema("remote", 0)], &mut Faults::default());
            *self.catalog.lock() = catalog;
            self.state.get().unwrap().upgrade().unwrap().refresh();
            Ok(Fetched::Found)
        })
    }
}

/// The principals `p0` to `p9` may emit all but [`Kind::Denied`]. So may `slow`, 50 times a second.
pub(super) fn gateway_state(registry_is_down: &Arc<AtomicBool>) -> Arc<GatewayState> {
    let mut faults = Faults::default();
    let deny =
        json!({ "id": "no-secrets", "deny": ["emit"], "match": "gts.sim.app.events.secret.*" });
    let mut policies = json!({
        "principals": { "slow": { "roles": ["metered", "limited"] } },
        "roles": {
            "free": [{ "id": "free", "allow": ["emit"], "match": "gts.sim.*" }],
            "metered": [{ "id": "metered", "allow": ["emit"], "match": "gts.sim.*", "rate": "50/s" }],
            "limited": [deny],
        },
    });
    for number in 0..10 {
        policies["principals"][format!("p{number}")] = json!({ "roles": ["free", "limited"] });
    }
    let policies = Policies::compile(
        &[document(&policies)],
        Combine::default(),
        &NoFiles,
        &|_| Ok(()),
        &mut faults,
    );

    let route = |name: &str, of: &str, sink: &str| json!({ "name": name, "match": format!("gts.sim.app.events.{of}.*"), "sink": sink, "topic": "out" });
    let mut routes = vec![
        route("bus", "bus", "bus"),
        route("hook", "hook", "hook"),
        route("both-bus", "both", "bus"),
        route("both-hook", "both", "hook"),
        route("remote", "remote", "bus"),
        route("secret", "secret", "bus"),
    ];
    for number in 0..CAST_ROUTES {
        let mut cast = route(&format!("cast-{number}"), "cast", "bus");
        cast["cast"] = json!("latest");
        routes.push(cast);
    }
    let routes: Vec<RouteEntry> =
        deserialize(&document(&routes.into()), &NoFiles, &mut faults).unwrap();
    let destination = Destination {
        reserved: Arc::default(),
        needs_topic: true,
        verify_topic: |_| Ok(()),
    };
    let sinks =
        BTreeMap::from(["bus", "hook"].map(|name| (name.to_owned(), Some(destination.clone()))));
    let routes = Routes::compile(&routes, &sinks, &mut faults);

    let local = [
        ("bus", 0),
        ("hook", 0),
        ("both", 0),
        ("secret", 0),
        ("cast", 0),
        ("cast", 1),
    ];
    let catalog = Catalog::new(Formats::Assert)
        .extend(local.map(|(name, minor)| schema(name, minor)), &mut faults);
    assert!(!faults.has_errors(), "{faults}");

    let snapshot = Snapshot::new(
        policies,
        routes,
        catalog.clone(),
        EventLimits::default(),
        true,
    );
    let registry = Arc::new(Registry {
        catalog: catalog.into(),
        is_down: Arc::clone(registry_is_down),
        state: OnceLock::new(),
    });
    let telemetry = Telemetry::new(&TelemetryConfig::default()).unwrap();
    let state = GatewayState::new(
        snapshot,
        Sources::default(),
        registry.clone(),
        telemetry,
        Audit::default(),
    );
    registry.state.get_or_init(|| Arc::downgrade(&state));
    state
}
