//! A shop behind a NATS proxy. The main type is [`Shop`].

use std::net::SocketAddr;

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::wire::{Got, Wire};
use crate::harness::{Gateway, Nats, Project, eventually};

pub const OLD_ORDER: &str = "gts.abc.shop.orders.placed.v1.0~";
pub const ORDER: &str = "gts.abc.shop.orders.placed.v1.1~";
pub const SALARY: &str = "gts.abc.staff.pay.salary.v1.0~";
pub const SECOND: u64 = 1_000_000_000;

/// Each principal's password is its name and `-token`.
pub const POLICIES: &str = r#"
principals:
  shop: { roles: [shop], tokens: [<shop>] }
  rival: { roles: [shop], tokens: [<rival>] }
  auditor: { roles: [auditor], tokens: [<auditor>], groups: ["shared*", "billing-lent"] }
  billing: { roles: [orders], tokens: [<billing>], groups: ["shared*"], accepts: ["gts.abc.shop.orders.placed.v1.0~"] }
  analyst: { roles: [orders, anonymous], tokens: [<analyst>], groups: ["shared*"] }
  operator: { roles: [operator, shop], tokens: [<operator>] }
roles:
  shop: [{ id: shop-emits, allow: [emit], match: "gts.abc.*" }]
  auditor: [{ id: auditor-reads, allow: [subscribe], match: "gts.abc.*" }]
  orders: [{ id: reads-orders, allow: [subscribe], match: "gts.abc.shop.*" }]
  anonymous: [{ id: no-personal-data, match: "gts.abc.*", mask: [{ tag: pii, with: drop }] }]
  operator: [{ id: operates, allow: [admin], match: "gts.*" }]
"#;

const TOPICS: &str = r#"
    topics:
      - { match: "jobs.>", types: "gts.abc.*" }
      - { match: "bare.>", types: "gts.abc.shop.*", default_type: "gts.abc.shop.orders.placed.v1~" }
      - { match: "logs.>", governed: false }
      - { match: "$KV.secrets.>" }
      - { match: "$KV.>", governed: false }
      - { match: "$O.>", governed: false }"#;

pub struct Shop {
    pub nats: Nats,
    pub gateway: Gateway,
    pub project: Project,
}

/// Writes a project with the proxy `bus`. `keys` are more of its lines, and `more` is for the top level.
pub fn project(url: &str, keys: &str, more: &str) -> Project {
    let project = Project::new();
    let schema = |id: &str| {
        json!({ "$id": id, "type": "object", "required": ["cents"], "properties": {
            "type": { "type": "string" },
            "cents": { "type": "integer" },
            "email": { "type": "string", "x-tags": ["pii"] },
        }})
    };
    let mut order = schema(ORDER);
    order["properties"]["channel"] = json!({ "type": "string", "default": "web" });
    project.write(
        "schemas/all.json",
        json!([schema(OLD_ORDER), order, schema(SALARY)]).to_string(),
    );
    write_policies(&project, POLICIES);
    let keys = keys.replace('\n', "\n    ");
    project.write("gateway.yaml", format!(
        "admin: {{ listen: '127.0.0.1:0', principal: operator }}\nregistry: {{ dirs: [schemas] }}\npolicies: [policies.yaml]\naudit: {{ path: audit.jsonl }}\n{more}\n\
         proxies:\n  bus:\n    type: nats\n    listen: '127.0.0.1:0'\n    url: '{url}'\n    {keys}{TOPICS}\n"
    ));
    project
}

pub fn write_policies(project: &Project, text: &str) {
    let names = ["shop", "rival", "auditor", "billing", "analyst", "operator"];
    let hash = |name: &str| {
        format!(
            "'sha256:{}'",
            hex::encode(Sha256::digest(format!("{name}-token")))
        )
    };
    project.write(
        "policies.yaml",
        names.iter().fold(text.to_owned(), |text, name| {
            text.replace(&format!("<{name}>"), &hash(name))
        }),
    );
}

#[track_caller]
pub fn log_in(gateway: &Gateway, principal: &str) -> Wire {
    Wire::log_in(
        gateway.address("bus"),
        json!({ "user": principal, "pass": format!("{principal}-token") }),
    )
    .unwrap()
}

pub fn address_of(nats: &Nats) -> SocketAddr {
    nats.url()["nats://".len()..].parse().unwrap()
}

impl Shop {
    /// The stream `EVENTS` keeps `events.>`.
    pub fn start() -> Self {
        Self::on(Nats::start(), "", "")
    }

    pub fn on(nats: Nats, keys: &str, more: &str) -> Self {
        nats.add_stream("EVENTS", &["events.>"]);
        let project = project(&nats.url(), keys, more);
        Self {
            gateway: project.start(),
            nats,
            project,
        }
    }

    #[track_caller]
    pub fn wire(&self, principal: &str) -> Wire {
        log_in(&self.gateway, principal)
    }

    /// A connection to the server itself.
    pub fn direct(&self) -> Wire {
        Wire::log_in(address_of(&self.nats), json!({})).unwrap()
    }

    /// Stores an order for each `o` and a salary for each `s`, with its place from 1 as its cents.
    pub fn store(&self, kinds: &str) {
        let first = self.nats.count("EVENTS") + 1;
        let event = |(kind, cents)| {
            if kind == 'o' {
                order(cents)
            } else {
                salary(cents)
            }
        };
        self.nats.publish_all(
            kinds
                .chars()
                .zip(first..)
                .map(|it| ("events.a".to_owned(), event(it))),
        );
    }

    /// Waits until a consumer of `EVENTS` has this many open deliveries, and all up to `floor` settled.
    #[track_caller]
    pub fn wait_for_acks(&self, consumer: &str, floor: u64, open: u64) {
        let mut direct = self.direct();
        eventually(
            &format!("{consumer} to be at {floor} with {open} open"),
            || {
                let info = direct.api(&format!("CONSUMER.INFO.EVENTS.{consumer}"), Value::Null);
                (info["ack_floor"]["stream_seq"] == floor && info["num_ack_pending"] == open)
                    .then_some(())
            },
        );
    }

    /// The first line of the audit log that has all of these fields.
    #[track_caller]
    pub fn audited(&self, fields: Value) -> Value {
        let has_all = |line: &Value| {
            fields
                .as_object()
                .unwrap()
                .iter()
                .all(|(key, value)| line[key] == *value)
        };
        eventually(&format!("the audit line {fields}"), || {
            self.project
                .json_lines("audit.jsonl")
                .into_iter()
                .find(has_all)
        })
    }
}

pub fn order(cents: usize) -> String {
    json!({ "type": ORDER, "cents": cents, "email": "a@example.com", "channel": "app" }).to_string()
}

/// An event that only the auditor may see.
pub fn salary(cents: usize) -> String {
    json!({ "type": SALARY, "cents": cents }).to_string()
}

pub fn invalid() -> String {
    json!({ "type": ORDER, "cents": "many" }).to_string()
}

pub fn cents(messages: &[Got]) -> Vec<u64> {
    messages
        .iter()
        .filter(|it| it.status().is_empty())
        .map(Got::cents)
        .collect()
}

/// The config of a durable pull consumer.
pub fn durable(name: &str, ack_policy: &str) -> Value {
    json!({ "durable_name": name, "ack_policy": ack_policy, "ack_wait": 600 * SECOND })
}

/// `config` with these fields too.
pub fn with(mut config: Value, more: Value) -> Value {
    config
        .as_object_mut()
        .unwrap()
        .extend(more.as_object().unwrap().clone());
    config
}

#[track_caller]
pub fn assert_done(response: Value) {
    assert!(response.get("error").is_none(), "{response}");
}

#[track_caller]
pub fn assert_refused(response: Value, cause: &str) {
    let description = response["error"]["description"]
        .as_str()
        .unwrap_or_default();
    assert!(
        description.contains(cause),
        "expected `{cause}` in {response}"
    );
}
