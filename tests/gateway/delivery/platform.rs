//! Two vendors who send orders. The main type is [`Platform`].

use serde_json::{Value, json};

use crate::harness::{Gateway, Nats, Process, Project, eventually};

pub(super) const ABC: &str = "gts.abc.shop.orders.placed.v1.0~";
pub(super) const ABC_NEWER: &str = "gts.abc.shop.orders.placed.v1.1~";
pub(super) const XYZ: &str = "gts.xyz.shop.orders.placed.v1.0~";

/// A project whose configuration a test changes before it starts the gateway.
pub(super) struct Platform {
    pub(super) project: Project,
    pub(super) config: Value,
    pub(super) policies: Value,
}

impl Platform {
    /// Takes `abc`'s events from the HTTP source `web`, and sends each vendor's to `out.<vendor>`
    /// of the sink `out`.
    pub(super) fn with_sink(sink: Value) -> Self {
        let project = Project::new();
        for id in [ABC, ABC_NEWER, XYZ] {
            let mut schema = json!({
                "$id": id, "type": "object", "required": ["type", "n"],
                "properties": { "type": { "type": "string" }, "n": { "type": "integer" }, "note": { "type": "string" } },
            });
            if id == ABC_NEWER {
                schema["properties"]["currency"] = json!({ "type": "string", "default": "EUR" });
            }
            project.write(&format!("schemas/{id}.json"), schema.to_string());
        }
        let config = json!({
            "admin": { "listen": "127.0.0.1:0" },
            "registry": { "dirs": ["schemas"] },
            "policies": ["policies.yaml"],
            "sources": { "web": { "type": "http", "listen": "127.0.0.1:0", "principal": "abc" } },
            "sinks": { "out": sink },
            "routes": [
                { "name": "abc", "match": "gts.abc.*", "sink": "out", "topic": "out.abc" },
                { "name": "xyz", "match": "gts.xyz.*", "sink": "out", "topic": "out.xyz" },
            ],
            "dead_letter": { "sink": "out", "topic": "dead" },
        });
        let policies = json!({
            "principals": { "abc": { "roles": ["abc"] }, "xyz": { "roles": ["xyz"] } },
            "roles": {
                "abc": [{ "id": "abc-emits", "allow": ["emit"], "match": "gts.abc.*" }],
                "xyz": [{ "id": "xyz-emits", "allow": ["emit"], "match": "gts.xyz.*" }],
            },
        });
        Self {
            project,
            config,
            policies,
        }
    }

    /// Also reads the stream `IN` as the source `bus`.
    pub(super) fn reading(mut self, nats: &Nats) -> Self {
        self.config["sources"]["bus"] = json!({
            "type": "nats", "url": nats.url(), "stream": "IN", "subjects": ["in.{principal}.>"],
        });
        self
    }

    /// Makes the streams `IN`, `OUT` and `DEAD`, and goes from the first to the others.
    pub(super) fn on(nats: &Nats) -> Self {
        Self::between(nats, nats)
    }

    /// The same, with the sink on a server of its own.
    pub(super) fn between(source: &Nats, sink: &Nats) -> Self {
        source.add_stream("IN", &["in.>"]);
        sink.add_stream("OUT", &["out.>"])
            .add_stream("DEAD", &["dead"]);
        Self::with_sink(nats_sink(sink)).reading(source)
    }

    /// Makes the server deliver unacknowledged events again within moments.
    pub(super) fn with_short_ack_wait(mut self) -> Self {
        self.config["sources"]["bus"]["ack_wait"] = json!("2s");
        self
    }

    /// Writes the configuration as it is now.
    pub(super) fn written(&self) -> &Project {
        self.project
            .write("gateway.yaml", format!("{:#}", self.config))
            .write("policies.yaml", format!("{:#}", self.policies))
    }

    /// Starts the gateway, and waits until it is ready.
    #[track_caller]
    pub(super) fn start(&self) -> Gateway {
        self.written().start()
    }

    /// Starts the gateway, and waits for nothing.
    pub(super) fn run(&self) -> Process {
        Process::spawn(&mut self.written().command(&["run"]))
    }

    /// Starts a gateway that is not expected to become ready.
    #[track_caller]
    pub(super) fn spawn(&self) -> Gateway {
        self.written().spawn()
    }
}

pub(super) fn nats_sink(nats: &Nats) -> Value {
    json!({ "type": "nats", "url": nats.url() })
}

/// Why `/readyz` shows a source or a sink as down, if it does.
pub(super) fn down_cause(gateway: &Gateway, role: &str, name: &str) -> Option<String> {
    let parts = eventually("start-up to end", || {
        gateway.get("/readyz").json()[role]
            .as_array()
            .filter(|parts| !parts.is_empty())
            .cloned()
    });
    let part = parts.iter().find(|part| part["name"] == name).unwrap();
    (part["up"] == false).then(|| part["detail"].as_str().unwrap().to_owned())
}
