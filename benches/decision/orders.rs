//! [`Orders`]: one order event, its schemas in two minors, and gateways for it.

use std::{fs, path::Path};

use gts_gateway::{Event, Verdict};
use serde_json::{Value, json};

use crate::metered::Metered;
use crate::{harness::Project, workload::Workload};

pub(crate) const PRINCIPAL: &str = "shop";

pub(crate) struct Orders {
    pub(crate) origin: &'static str,
    /// Compact JSON, of the minor v1.0.
    pub(crate) event: String,
    pub(crate) type_id: String,
    pub(crate) schemas: Vec<Value>,
}

fn read_all(folder: &Path) -> Vec<Value> {
    let read = |entry: std::io::Result<fs::DirEntry>| {
        serde_json::from_slice(&fs::read(entry.unwrap().path()).unwrap()).unwrap()
    };
    fs::read_dir(folder).unwrap().map(read).collect()
}

impl Orders {
    /// The specification's example if it is at hand, and otherwise one of the same shape.
    pub(crate) fn find() -> Self {
        let published =
            Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/data/gts-examples/0.11");
        let (origin, event, schemas) = if published.exists() {
            let file = "instances/gts.x.core.events.type.v1~x.commerce.orders.order_placed.v1~.examples.json";
            let events: Value =
                serde_json::from_slice(&fs::read(published.join(file)).unwrap()).unwrap();
            (
                "the first order of the GTS 0.11 examples",
                events[0].clone(),
                read_all(&published.join("types")),
            )
        } else {
            let workload = Workload { types: 1 };
            let mut schemas = read_all(&workload.project(Value::Null, Value::Null).path("schemas"));
            let (old, new) = (
                workload.type_id(0),
                workload.type_id(0).replace("v1.0~", "v1.1~"),
            );
            let older = schemas.iter().find(|schema| schema["$id"] == old).unwrap();
            let mut newer: Value =
                serde_json::from_str(&older.to_string().replace(&old, &new)).unwrap();
            newer["allOf"][1]["properties"]["payload"]["properties"]["channel"] =
                json!({ "type": "string", "default": "web" });
            schemas.push(newer);
            (
                "an order of the benchmark's own",
                serde_json::from_str(&workload.event(0)).unwrap(),
                schemas,
            )
        };
        Self {
            origin,
            type_id: event["type"].as_str().unwrap().to_owned(),
            event: event.to_string(),
            schemas,
        }
    }

    pub(crate) fn base(&self) -> &str {
        self.type_id.split_inclusive('~').next().unwrap()
    }

    pub(crate) fn schema(&self, id: &str) -> &Value {
        self.schemas
            .iter()
            .find(|schema| schema["$id"].as_str().unwrap().trim_start_matches("gts://") == id)
            .unwrap()
    }

    /// `count` patterns of as many vendors, of which the last matches the event.
    pub(crate) fn patterns(&self, count: usize) -> Vec<String> {
        let own = self.type_id[self.base().len()..]
            .split('.')
            .next()
            .unwrap()
            .to_owned();
        (1..count)
            .map(|n| format!("vendor{n}"))
            .chain([own])
            .map(|vendor| format!("{}{vendor}.*", self.base()))
            .collect()
    }

    /// A gateway with an allow for each pattern, under `conditions`, and one route with `cast`.
    pub(crate) fn gateway(&self, rules: usize, conditions: &Value, cast: &str) -> Metered {
        let rule = |pattern| json!({ "allow": ["emit"], "match": pattern, "where": conditions });
        let rules: Vec<Value> = self.patterns(rules).into_iter().map(rule).collect();
        let config = json!({
            "registry": { "dirs": ["schemas.json"] }, "policies": ["policies.json"], "sinks": { "out": { "type": "stdout" } },
            "routes": [{ "name": "orders", "match": "gts.*", "sink": "out", "topic": "out.{vendor}", "key": "payload.orderId", "cast": cast }],
        });
        let policies =
            json!({ "principals": { PRINCIPAL: { "roles": ["all"] } }, "roles": { "all": rules } });
        self.load(&config, &policies)
    }

    pub(crate) fn load(&self, config: &Value, policies: &Value) -> Metered {
        let project = Project::new();
        project
            .write("gateway.yaml", config.to_string())
            .write("policies.json", policies.to_string());
        project
            .write("schemas.json", json!(self.schemas).to_string())
            .load()
    }

    /// The event with so many items that it has about `bytes`.
    pub(crate) fn sized(&self, bytes: usize) -> Value {
        let mut event: Value = serde_json::from_str(&self.event).unwrap();
        let item = event["payload"]["items"][0].clone();
        event["payload"]["items"] =
            vec![item.clone(); 2 + (bytes - self.event.len()) / (item.to_string().len() + 1)]
                .into();
        event
    }
}

/// Decides an event that must be routed.
pub(crate) fn route(gateway: &Metered, principal: &str, event: &Event) {
    let verdict = gateway.decide(principal, std::hint::black_box(event));
    assert!(matches!(verdict, Verdict::Routed(_)), "{verdict:?}");
}
