//! confluent-kafka's own serializers write through the gateway, and its deserializers read the casts.

use super::*;
use crate::harness::{Output, pypi, repository, wait_until};
use crate::kafka::broker::Kafka;

/// Each format, and how many kinds of message it sends.
const FORMATS: [(&str, usize); 3] = [("avro", 1), ("json", 1), ("protobuf", 2)];

/// Casts each format's topic to both versions, with the schemas of `registry` or else its own.
fn relay(kafka: &Kafka, registry: Option<&str>) -> Project {
    let (mut topics, mut subjects, mut routes) = (Vec::new(), Vec::new(), Vec::new());
    for (format, _) in FORMATS {
        let topic = kafka.name(format);
        kafka.add_topics(
            &[format, &format!("{format}-v1"), &format!("{format}-v2")],
            1,
        );
        let family = format!("gts.cab.fleet._.{format}");
        subjects.push(json!({ "match": format!("{topic}-value"), "type": family }));
        routes.extend([1, 2].map(|version| {
            let (name, cast) = (format!("{topic}-v{version}"), format!("v1.{version}"));
            json!({ "name": name, "match": format!("{family}.v1~"), "sink": "out", "topic": name, "cast": cast })
        }));
        topics.push(topic);
    }
    let config = json!({
        "admin": { "listen": "127.0.0.1:0", "principal": "app" },
        "registry": { "confluent": { "subjects": subjects, "url": registry } },
        "policies": ["policies.yaml"],
        "sources": { "log": { "type": "kafka", "brokers": kafka.brokers, "group": kafka.name("group"), "topics": topics, "principal": "app" } },
        "sinks": { "out": { "type": "kafka", "brokers": kafka.brokers }, "disk": { "type": "file", "dir": "data" } },
        "routes": routes,
        "dead_letter": { "sink": "disk", "topic": "dead" },
    });
    let project = Project::new();
    project
        .write("gateway.yaml", config.to_string())
        .write("policies.yaml", POLICIES);
    project
}

/// The rides of both writers, as a reader of version `read` gets them.
fn expected(format: &str, kinds: usize, read: u8) -> Vec<Value> {
    let mut rides = Vec::new();
    for (written, in_header) in [(1, false), (1, true), (2, false), (2, true)] {
        let mut ride = json!({ "in_header": in_header, "fare": { "cents": written } });
        match (written, read) {
            (2, 2) => ride["zone"] = "port".into(),
            (1, 2) if format != "protobuf" => ride["zone"] = "city".into(),
            _ => {}
        }
        rides.extend(vec![ride; kinds]);
    }
    rides
}

fn round_trip(kafka: &Kafka, registry: &str, relay: &Project) {
    let python = |action: &str, version: u8, input: Value| {
        let packages = [
            "confluent-kafka[avro,json,protobuf]==2.16.2",
            "grpcio-tools==1.86.0",
        ];
        let mut python = pypi(&packages).python();
        python.arg(repository("tests/gateway/frames/serializers.py"));
        python.args([
            action,
            registry,
            &kafka.brokers,
            &kafka.name(""),
            &version.to_string(),
        ]);
        Output::of(&mut python, input.to_string()).expect_code(0)
    };
    for version in [1, 2] {
        python("write", version, Value::Null);
    }
    let _gateway = relay.start();
    for version in [1, 2] {
        let counts: Value = FORMATS
            .map(|(format, kinds)| (format, 4 * kinds))
            .into_iter()
            .collect();
        let found = python("read", version, counts).json();
        for (format, kinds) in FORMATS {
            let letters = relay.read("data/dead.jsonl");
            assert_eq!(
                found[format],
                json!(expected(format, kinds, version)),
                "{format} {letters}"
            );
        }
    }
    wait_until("the letters", || {
        relay.json_lines("data/dead.jsonl").len() == 16
    });
    for letter in relay.json_lines("data/dead.jsonl") {
        assert_eq!(letter["headers"]["gts-reason"], "denied", "{letter}");
    }
}

#[test]
fn records_are_judged_and_cast_with_the_gateways_own_registry() {
    let kafka = Kafka::start();
    let project = relay(&kafka, None);
    // Another process writes the store, so that both versions exist before the first cast.
    let mut config: Value = serde_json::from_str(&project.read("gateway.yaml")).unwrap();
    config["sources"] = json!({});
    project.write("registry.yaml", config.to_string());
    let registry = Gateway::spawn(&mut project.command(&["run", "-c", "registry.yaml"]));
    registry.wait_until_ready();
    round_trip(&kafka, &registry.url("admin", "/confluent"), &project);
}

#[test]
fn records_are_judged_and_cast_with_an_existing_registry() {
    let (kafka, registry) = (Kafka::start(), project("", WEB, FILES).start());
    let url = registry.url("admin", "/confluent");
    round_trip(&kafka, &url, &relay(&kafka, Some(&url)));
}
