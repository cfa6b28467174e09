//! The shop that the clients write to and read from. The main types are [`Proxy`] and [`Reader`].

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::harness::{Gateway, Project};
use crate::kafka::broker::Kafka;

const OLD_ORDER: &str = "gts.abc.shop.orders.placed.v1.0~";
const ORDER: &str = "gts.abc.shop.orders.placed.v1.1~";
const SALARY: &str = "gts.abc.staff.pay.salary.v1.0~";
pub(super) const TOTAL: &str = "gts.abc.reports.orders.total.v1.0~";

/// Each principal's password is its name and `-token`.
const POLICIES: &str = r#"
principals:
  shop: { roles: [shop], tokens: [<shop>] }
  auditor: { roles: [auditor], tokens: [<auditor>] }
  billing: { roles: [orders], tokens: [<billing>], accepts: ["gts.abc.shop.orders.placed.v1.0~"] }
  analyst: { roles: [orders, anonymous], tokens: [<analyst>] }
  totals: { roles: [orders, totals], tokens: [<totals>] }
  operator: { roles: [operator], tokens: [<operator>] }
roles:
  shop:
    - { id: shop-emits, allow: [emit], match: "gts.abc.*" }
    - { id: shop-registers, allow: [emit, read, write], match: "gts.confluent.*" }
  auditor: [{ id: auditor-reads, allow: [subscribe, read], match: "gts.*" }]
  orders:
    - { id: reads-orders, allow: [subscribe], match: "gts.abc.shop.*" }
    - { id: reads-framed-orders, allow: [subscribe, read], match: "gts.confluent.*" }
  anonymous: [{ id: no-personal-data, match: "gts.*", mask: [{ tag: pii, with: drop }] }]
  totals: [{ id: emits-totals, allow: [emit], match: "gts.abc.reports.*" }]
  operator: [{ id: operates, allow: [admin], match: "gts.*" }]
"#;

/// A gateway in front of the shared Apache Kafka, with the proxies `plain` and `secure`.
pub(super) struct Proxy {
    pub(super) kafka: Kafka,
    pub(super) gateway: Gateway,
    pub(super) project: Project,
}

impl Proxy {
    /// Without Apache Kafka the test is reported as skipped, and should return.
    pub(super) fn start() -> Option<Self> {
        let (kafka, project) = (Kafka::apache()?, Project::new());
        let principals = [
            "shop", "auditor", "billing", "analyst", "totals", "operator",
        ];
        let policies = principals.iter().fold(POLICIES.to_owned(), |text, name| {
            text.replace(&format!("<{name}>"), &format!("'{}'", token_hash(name)))
        });
        let proxy = format!(
            "type: kafka, listen: '127.0.0.1:0', brokers: '{}'",
            kafka.brokers
        );
        let config = format!(
            "admin: {{ listen: '127.0.0.1:0' }}
registry: {{ dirs: [schemas], store: {{ type: sqlite, path: registry.db }} }}
policies: [policies.yaml]
proxies:
  plain: {{ {proxy}, topics: [{{ match: 'totals.>', governed: false }}] }}
  secure: {{ {proxy}, tls: {{ cert: proxy.pem, key: proxy.key }} }}"
        );
        let identity = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        project
            .write("proxy.pem", identity.cert.pem())
            .write("proxy.key", identity.signing_key.serialize_pem())
            .write("schemas/all.json", schemas().to_string())
            .write("policies.yaml", policies)
            .write("gateway.yaml", config);
        Some(Self {
            gateway: project.start(),
            kafka,
            project,
        })
    }

    /// Creates a topic of one partition on the broker itself, and returns its full name.
    pub(super) fn add_topic(&self, name: &str) -> String {
        self.kafka.add_topics(&[name], 1).name(name)
    }

    /// The events of a topic as the broker has them.
    pub(super) fn stored(&self, topic: &str) -> Vec<Value> {
        let records = self.kafka.records(topic, 0);
        records.iter().map(|record| record.json()).collect()
    }

    /// The codec of each batch in a topic's log. A client that may not compress does so silently.
    pub(super) fn stored_codecs(&self, topic: &str) -> Vec<&'static str> {
        let segment = format!("data/{}-0/{:020}.log", self.kafka.name(topic), 0);
        let log = std::fs::read(self.kafka.broker().files.path(&segment)).unwrap();
        let (mut rest, mut codecs) = (log.as_slice(), Vec::new());
        while !rest.is_empty() {
            let (length, attributes) = (
                u32::from_be_bytes(rest[8..12].try_into().unwrap()),
                rest[22],
            );
            codecs.push(["none", "gzip", "snappy", "lz4", "zstd"][usize::from(attributes & 7)]);
            rest = &rest[12 + length as usize..];
        }
        codecs
    }

    /// The settings with which `principal` logs in to the proxy `plain`.
    pub(super) fn login(&self, principal: &str) -> Settings {
        Settings::login(&self.gateway.address("plain").to_string(), principal)
    }

    /// `settings`, changed to reach the proxy `secure`.
    pub(super) fn over_tls(&self, settings: Settings) -> Settings {
        settings
            .with("bootstrap.servers", self.gateway.address("secure"))
            .with("security.protocol", "SASL_SSL")
            .with("ssl.ca.location", self.project.path("proxy.pem").display())
    }

    /// The name of one of `principal`'s own groups or transactional ids.
    pub(super) fn own(&self, principal: &str, name: &str) -> String {
        format!("{principal}.{}", self.kafka.name(name))
    }

    /// The settings of a reader in one of its own groups.
    pub(super) fn member(&self, reader: Reader, group: &str) -> Settings {
        self.login(reader.name())
            .with("group.id", self.own(reader.name(), group))
            .with("auto.offset.reset", "earliest")
            .with("enable.auto.commit", false)
    }
}

/// What a policy file holds of a principal's password.
pub(super) fn token_hash(principal: &str) -> String {
    format!(
        "sha256:{}",
        hex::encode(Sha256::digest(format!("{principal}-token")))
    )
}

/// A client's settings, under librdkafka's names.
#[derive(Clone, Default, Serialize)]
pub(super) struct Settings(pub(super) BTreeMap<&'static str, String>);

impl Settings {
    pub(super) fn login(address: &str, principal: &str) -> Self {
        Self::default()
            .with("bootstrap.servers", address)
            .with("security.protocol", "SASL_PLAINTEXT")
            .with("sasl.mechanism", "PLAIN")
            .with("sasl.username", principal)
            .with("sasl.password", format!("{principal}-token"))
    }

    pub(super) fn with(mut self, name: &'static str, value: impl ToString) -> Self {
        self.0.insert(name, value.to_string());
        self
    }

    /// The text of a properties file for Kafka's own programs.
    pub(super) fn java_properties(mut self) -> String {
        let [user, password] =
            ["sasl.username", "sasl.password"].map(|name| self.0.remove(name).unwrap());
        let module = "org.apache.kafka.common.security.plain.PlainLoginModule";
        let login = format!(r#"{module} required username="{user}" password="{password}";"#);
        let all = self
            .with("sasl.jaas.config", login)
            .with("enable.metrics.push", false);
        all.0
            .iter()
            .map(|(name, value)| format!("{name}={value}\n"))
            .collect()
    }
}

#[derive(Clone, Copy)]
pub(super) enum Reader {
    /// Sees everything as it was written.
    Auditor,
    /// Sees orders, cast to the older minor.
    Billing,
    /// Sees orders, without personal data.
    Analyst,
}

impl Reader {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Auditor => "auditor",
            Self::Billing => "billing",
            Self::Analyst => "analyst",
        }
    }

    /// The offsets and events that this reader should get of a log that starts at offset 0.
    pub(super) fn view(self, log: &[String]) -> Vec<(i64, Value)> {
        let seen = |(offset, text): (i64, &String)| Some((offset, self.view_of(text)?));
        (0..).zip(log).filter_map(seen).collect()
    }

    pub(super) fn view_of(self, text: &str) -> Option<Value> {
        let mut event = parse(text);
        let fields = event.as_object_mut().unwrap();
        match self {
            Self::Auditor => {}
            _ if fields["type"] != ORDER => return None,
            Self::Billing => {
                fields["type"] = OLD_ORDER.into();
                fields.remove("channel");
            }
            Self::Analyst => drop(fields.remove("email")),
        }
        Some(event)
    }
}

fn schemas() -> Value {
    let schema = |id: &str| {
        json!({ "$id": id, "type": "object", "required": ["cents"], "properties": {
            "type": { "type": "string" },
            "customer": { "type": "string" },
            "cents": { "type": "integer" },
            "email": { "type": "string", "x-tags": ["pii"] },
        }})
    };
    let mut order = schema(ORDER);
    order["properties"]["channel"] = json!({ "type": "string", "default": "web" });
    json!([schema(OLD_ORDER), order, schema(SALARY), schema(TOTAL)])
}

pub(super) fn parse(text: &str) -> Value {
    serde_json::from_str(text).unwrap()
}

/// An order of `cents`, from one of three customers.
pub(super) fn order(cents: usize) -> String {
    let customer = format!("customer-{}", cents % 3);
    let email = format!("{customer}@example.com");
    json!({ "type": ORDER, "customer": customer, "email": email, "cents": cents, "channel": "app" })
        .to_string()
}

/// An event that only the auditor may see.
pub(super) fn salary(cents: usize) -> String {
    json!({ "type": SALARY, "cents": cents }).to_string()
}

/// Orders, with a salary after every two.
pub(super) fn mixed(numbers: std::ops::Range<usize>) -> Vec<String> {
    numbers
        .map(|n| if n % 3 == 2 { salary(n) } else { order(n) })
        .collect()
}

/// An order that does not fit its schema.
pub(super) fn invalid() -> String {
    json!({ "type": ORDER, "cents": "many" }).to_string()
}

/// An event that the shop may not emit.
pub(super) fn forbidden() -> String {
    json!({ "type": "gts.xyz.bank.money.refunded.v1.0~", "cents": 1 }).to_string()
}
