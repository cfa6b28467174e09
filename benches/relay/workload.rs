//! Order events of about 800 bytes, of many types and from 100 principals. The main type is
//! [`Workload`].

use serde_json::{Map, Value, json};
use sha2::{Digest, Sha256};

use crate::harness::Project;

pub(crate) const PRINCIPALS: usize = 100;
pub(crate) const BASE: &str = "gts.bench.core.events.event.v1~";
const CART: &str = "gts.bench.shop.carts.cart.v1.0~";

/// A platform with `types` event types under one base, and a rule for each.
#[derive(Clone, Copy)]
pub(crate) struct Workload {
    pub(crate) types: usize,
}

pub(crate) fn principal(n: usize) -> String {
    format!("vendor{}", n % PRINCIPALS)
}

pub(crate) fn token(n: usize) -> String {
    format!("token-of-{}", principal(n))
}

impl Workload {
    /// The type of event `n`, which [`principal`] `n` may emit.
    pub(crate) fn type_id(self, n: usize) -> String {
        format!(
            "{BASE}{}.shop.orders.placed_{}.v1.0~",
            principal(n),
            n % self.types
        )
    }

    /// The body of event `n`.
    pub(crate) fn event(self, n: usize) -> String {
        let uuid = |kind: u16| format!("{:08x}-{kind:04x}-4000-8000-5eed5eed5eed", n as u32);
        json!({
            "type": self.type_id(n), "id": uuid(1), "tenantId": uuid(2), "userId": uuid(3), "clientId": uuid(4),
            "origin": "checkout@10.4.2", "occurredAt": "2026-03-14T09:26:53Z", "receivedAt": "2026-03-14T09:26:54Z",
            "sequenceNumber": 2, "previousSequenceNumber": 1, "subject": uuid(5), "subjectType": CART,
            "payload": {
                "orderId": uuid(6), "customerId": uuid(7), "total": 231.75,
                "items": [
                    { "sku": "LAMP-DESK-17", "name": "Desk lamp, brass", "qty": 1, "price": 81.75 },
                    { "sku": "CHAIR-OAK-2", "name": "Folding chair, oak", "qty": 2, "price": 75.0 },
                ],
            },
        })
        .to_string()
    }

    /// Subjects and bodies, without end.
    pub(crate) fn messages(self) -> impl Iterator<Item = (String, String)> {
        let one_of_each: Vec<_> = (0..self.types)
            .map(|n| (format!("in.{}.orders", principal(n)), self.event(n)))
            .collect();
        one_of_each.into_iter().cycle()
    }

    /// A project that sends all of `source` to the topic `out.<principal>` of `sink`.
    pub(crate) fn project(self, source: Value, sink: Value) -> Project {
        let config = json!({
            "admin": { "listen": "127.0.0.1:0" },
            "registry": { "dirs": ["schemas"] },
            "policies": ["policies.yaml"],
            "sources": { "in": source },
            "sinks": { "out": sink },
            "routes": [{ "name": "orders", "match": format!("{BASE}*"), "sink": "out", "topic": "out.{principal}" }],
            "dead_letter": "discard",
        });
        let project = self.platform();
        project.write("gateway.yaml", format!("{config:#}"));
        project
    }

    /// A project with `policies.yaml` and `schemas`, and no configuration yet.
    pub(crate) fn platform(self) -> Project {
        let project = Project::new();
        project.write("policies.yaml", format!("{:#}", self.policies()));
        project.write("schemas/base.json", base_schema().to_string());
        project.write(
            "schemas/cart.json",
            json!({ "$id": CART, "type": "object" }).to_string(),
        );
        for n in 0..self.types {
            project.write(
                &format!("schemas/{n}.json"),
                order_schema(&self.type_id(n)).to_string(),
            );
        }
        project
    }

    fn policies(self) -> Value {
        let (mut principals, mut roles) = (Map::new(), Map::new());
        for n in 0..PRINCIPALS {
            let hash = format!("sha256:{}", hex::encode(Sha256::digest(token(n))));
            principals.insert(
                principal(n),
                json!({ "roles": [principal(n)], "tokens": [hash] }),
            );
            let rule = |n| json!({ "id": format!("emit-{n}"), "allow": ["emit"], "match": self.type_id(n) });
            roles.insert(
                principal(n),
                (n..self.types).step_by(PRINCIPALS).map(rule).collect(),
            );
        }
        json!({ "principals": principals, "roles": roles })
    }
}

fn text(format: &str) -> Value {
    json!({ "type": "string", "format": format })
}

fn base_schema() -> Value {
    json!({
        "$id": BASE, "type": "object", "x-gts-abstract": true, "additionalProperties": false,
        "required": ["type", "id", "tenantId", "occurredAt"],
        "properties": {
            "type": { "type": "string", "x-gts-ref": "/$id" },
            "id": text("uuid"), "tenantId": text("uuid"), "userId": text("uuid"), "clientId": text("uuid"),
            "origin": { "type": "string", "maxLength": 200 },
            "occurredAt": text("date-time"), "receivedAt": text("date-time"),
            "sequenceNumber": { "type": "number" }, "previousSequenceNumber": { "type": "number" },
            "subject": { "type": "string" }, "subjectType": { "type": "string", "x-gts-ref": "gts.*" },
            "payload": { "type": "object" },
        },
    })
}

fn order_schema(id: &str) -> Value {
    let payload = json!({
        "type": "object", "required": ["orderId", "customerId", "total", "items"],
        "properties": {
            "orderId": text("uuid"), "customerId": text("uuid"), "total": { "type": "number" },
            "items": { "type": "array", "items": { "type": "object" } },
        },
    });
    let own = json!({
        "type": "object", "required": ["payload", "subjectType"],
        "properties": { "type": { "const": id }, "subjectType": { "type": "string", "x-gts-ref": CART }, "payload": payload },
    });
    json!({ "$id": id, "type": "object", "allOf": [{ "$ref": BASE }, own] })
}
