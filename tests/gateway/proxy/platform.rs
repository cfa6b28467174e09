//! A shop behind a proxy. The main type is [`Platform`].

use std::time::Duration;

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::RDKafkaErrorCode as Code;
use rdkafka::message::OwnedMessage;
use rdkafka::{ClientConfig, Message};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::wire::Wire;
use crate::harness::{Gateway, Project, wait_until};
use crate::kafka::broker::{Kafka, Record};

pub const TIMEOUT: Duration = Duration::from_secs(90);
pub const ORDER: &str = "gts.x.shop._.order.v1.1~";
pub const OLD_ORDER: &str = "gts.x.shop._.order.v1.0~";
pub const REFUND: &str = "gts.x.shop._.refund.v1.0~";
pub const CODECS: [&str; 5] = ["none", "gzip", "snappy", "lz4", "zstd"];

/// `TOKEN(name)` stands for the digest of the token `name-token`.
pub const POLICIES: &str = r#"
principals:
  shop: { roles: [writer, everything], tokens: [TOKEN(shop)], groups: ["shared-*"] }
  shop-eu: { roles: [writer], tokens: [TOKEN(shop-eu)] }
  billing: { roles: [orders], tokens: [TOKEN(billing)], accepts: ["gts.x.shop._.order.v1.0~"], groups: ["shared-*"] }
  archive: { roles: [also-everything], tokens: [TOKEN(archive)], groups: ["shared-*"] }
  analyst: { roles: [everything, no-personal-data], tokens: [TOKEN(analyst)] }
  ops: { roles: [operator], tokens: [TOKEN(ops)] }
  admin: { roles: [writer] }
roles:
  writer: [{ id: writes, allow: [emit], match: "gts.x.shop.*" }]
  everything: [{ allow: [subscribe], match: "gts.x.shop.*" }]
  also-everything: [{ id: archives, allow: [subscribe], match: "gts.x.shop.*" }]
  orders: [{ allow: [subscribe], match: "gts.x.shop._.order.v1~" }]
  no-personal-data: [{ match: "gts.x.shop.*", mask: [{ path: email, with: redact }] }]
  operator: [{ allow: [admin, read, subscribe], match: "gts.*" }]
"#;

pub fn order(n: i64) -> String {
    json!({ "type": ORDER, "n": n, "email": "a@example.com", "note": "new" }).to_string()
}

pub fn refund(n: i64) -> String {
    json!({ "type": REFUND, "n": n }).to_string()
}

pub fn bad_order() -> String {
    json!({ "type": ORDER, "n": "many" }).to_string()
}

/// The `n` of each record.
pub fn numbers(records: &[Record]) -> Vec<i64> {
    records
        .iter()
        .map(|it| it.json()["n"].as_i64().unwrap())
        .collect()
}

pub fn body(message: &OwnedMessage) -> Value {
    serde_json::from_slice(message.payload().unwrap()).unwrap()
}

/// A broker with the topics `orders` and `logs`, and the files of a gateway.
pub struct Platform {
    pub kafka: Kafka,
    pub project: Project,
}

impl Platform {
    /// `None` without Apache Kafka. The test is then reported as skipped, and should return.
    pub fn new() -> Option<Self> {
        Kafka::apache().map(Self::on)
    }

    pub fn on(kafka: Kafka) -> Self {
        kafka.add_topics(&["orders", "logs"], 2);
        let project = Project::new();
        for (id, more) in [
            (OLD_ORDER, json!({ "email": { "type": "string" } })),
            (
                ORDER,
                json!({ "email": { "type": "string" }, "note": { "type": "string" } }),
            ),
            (REFUND, json!({})),
        ] {
            let mut schema =
                json!({ "$id": id, "type": "object", "required": ["n"], "properties": more });
            schema["properties"]["n"] = json!({ "type": "integer" });
            project.write(&format!("schemas/{id}.json"), schema.to_string());
        }
        let platform = Self { kafka, project };
        platform.write_policies(POLICIES);
        platform
    }

    pub fn write_policies(&self, text: &str) {
        let mut parts = text.split("TOKEN(");
        let mut policies = parts.next().unwrap().to_owned();
        for (name, rest) in parts.map(|part| part.split_once(')').unwrap()) {
            let digest = hex::encode(Sha256::digest(format!("{name}-token")));
            policies += &format!("\"sha256:{digest}\"{rest}");
        }
        self.project.write("policies.yaml", policies);
    }

    /// Writes a configuration whose proxy `log` has these `keys`, a line each, and `more` at the top
    /// level. `keys` go before the usual ones.
    pub fn configure(&self, keys: &str, more: &str) -> &Project {
        let mut lines: Vec<_> = keys.lines().map(|it| it.trim().to_owned()).collect();
        for usual in [
            "listen: '127.0.0.1:0'".to_owned(),
            format!("brokers: '{}'", self.kafka.brokers),
            "topics: [{ match: '*-logs', governed: false }]".to_owned(),
        ] {
            let key = usual.split_inclusive(':').next().unwrap();
            if !lines.iter().any(|line| line.starts_with(key)) {
                lines.push(usual);
            }
        }
        let registry = if more.contains("registry:") {
            ""
        } else {
            "registry: { dirs: [schemas] }"
        };
        let proxy = lines.join("\n    ");
        let text = format!(
            "admin: {{ listen: '127.0.0.1:0', principal: ops }}\n{registry}\npolicies: [policies.yaml]\n\
             audit: {{ path: audit.jsonl }}\nproxies:\n  log:\n    type: kafka\n    {proxy}\n{more}\n"
        );
        self.project.write("gateway.yaml", text)
    }

    pub fn start(&self, keys: &str) -> Gateway {
        self.configure(keys, "").start()
    }

    /// The same with dead letters in a file.
    pub fn start_with_letters(&self, keys: &str) -> Gateway {
        let more =
            "sinks: { disk: { type: file, dir: data } }\ndead_letter: { sink: disk, topic: dead }";
        self.configure(keys, more).start()
    }

    /// The dead letters, once there are `count`.
    pub fn letters(&self, count: usize) -> Vec<Value> {
        let read = || self.project.json_lines("data/dead.jsonl");
        wait_until("the dead letters", || read().len() >= count);
        read()
    }

    /// The first line of the audit log that has all of these fields.
    pub fn audited(&self, fields: Value) -> Value {
        let has_all = |line: &Value| {
            fields
                .as_object()
                .unwrap()
                .iter()
                .all(|(key, value)| line[key] == *value)
        };
        crate::harness::eventually(&format!("the audit line {fields}"), || {
            self.project
                .json_lines("audit.jsonl")
                .into_iter()
                .find(has_all)
        })
    }

    /// Writes to partition 0 of `orders` through the proxy, as `user` and in one batch.
    pub fn produce(
        &self,
        gateway: &Gateway,
        user: &str,
        options: &[(&str, &str)],
        bodies: &[String],
    ) -> Result<(), Code> {
        let login = login(gateway, user);
        let mut all: Vec<_> = login
            .iter()
            .map(|(key, value)| (*key, value.as_str()))
            .collect();
        let count = bodies.len().to_string();
        all.extend([("linger.ms", "20000"), ("batch.num.messages", &count)]);
        all.extend(options);
        self.kafka
            .try_produce(&all, "orders", bodies.iter().map(in_first_partition))
    }

    /// Writes to partition 0 of `orders`, round the proxy.
    pub fn store(&self, options: &[(&str, &str)], bodies: &[String]) {
        let records = bodies.iter().map(in_first_partition);
        self.kafka.try_produce(options, "orders", records).unwrap();
    }

    /// A member of `group` that reads `orders` from its start.
    pub fn consumer(&self, config: &mut ClientConfig, group: &str) -> BaseConsumer {
        let consumer: BaseConsumer = config
            .set("group.id", self.group(group))
            .set("auto.offset.reset", "earliest")
            .set("fetch.wait.max.ms", "50")
            .set("check.crcs", "true")
            .create()
            .unwrap();
        consumer.subscribe(&[&self.kafka.name("orders")]).unwrap();
        consumer
    }

    /// A name for this test alone that starts with `start`.
    pub fn group(&self, start: &str) -> String {
        format!("{start}{}", self.kafka.name("x"))
    }

    /// A bare connection that has logged in as `user`.
    pub fn wire(&self, gateway: &Gateway, user: &str) -> Wire {
        let mut wire = Wire::connect(gateway.address("log"));
        assert_eq!(
            wire.log_in("PLAIN", &format!("\0{user}\0{user}-token"))
                .error_code,
            0
        );
        wire
    }
}

fn in_first_partition(body: impl AsRef<[u8]>) -> Record {
    Record {
        partition: Some(0),
        ..Record::new(body.as_ref())
    }
}

/// librdkafka's properties for the proxy. An empty `user` does not log in.
fn login(gateway: &Gateway, user: &str) -> Vec<(&'static str, String)> {
    let mut properties = vec![("bootstrap.servers", gateway.address("log").to_string())];
    if !user.is_empty() {
        properties.extend([
            ("security.protocol", "sasl_plaintext".to_owned()),
            ("sasl.mechanisms", "PLAIN".to_owned()),
            ("sasl.username", user.to_owned()),
            ("sasl.password", format!("{user}-token")),
        ]);
    }
    properties
}

pub fn client(gateway: &Gateway, user: &str) -> ClientConfig {
    let properties = login(gateway, user).into_iter();
    properties
        .map(|(key, value)| (key.to_owned(), value))
        .collect()
}

/// The next `count` records. Any error fails the test.
pub fn take(consumer: &BaseConsumer, count: usize) -> Vec<OwnedMessage> {
    let mut messages = Vec::new();
    wait_until(&format!("{count} records"), || {
        while messages.len() < count
            && let Some(polled) = consumer.poll(Duration::from_millis(50))
        {
            messages.push(polled.unwrap().detach());
        }
        messages.len() == count
    });
    messages
}

/// The first error of a consumer.
pub fn error_of(consumer: &BaseConsumer) -> Code {
    crate::harness::eventually("an error", || {
        let error = consumer.poll(Duration::from_millis(50))?.err()?;
        error.rdkafka_error_code()
    })
}
