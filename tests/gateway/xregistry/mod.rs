//! The two registry APIs, and the commands that copy schemas over them.

mod access;
mod bad_input;
mod drafts;
mod entities;
mod formats;
mod listing;
mod one_store;
mod operations;
mod transfer;
mod xrcg;

use reqwest::Method;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::harness::{Gateway, Project, Reply, client, send};

const BASE: &str = "gts.x.core.events.type.v1~";
const ORDER: &str = "gts.x.core.events.type.v1~abc.shop._.order.v1";
const ORDERS: &str =
    "/xregistry/schemagroups/abc/schemas/gts.x.core.events.type.v1~abc.shop._.order.v1~";

/// A gateway whose caller without a token is `root`. Any other principal's token is its name.
struct Registry {
    project: Project,
    gateway: Gateway,
}

impl Registry {
    fn start() -> Self {
        Self::with("")
    }

    /// `settings` go under `registry`.
    fn with(settings: &str) -> Self {
        let project = Self::project(settings);
        Self {
            gateway: project.start(),
            project,
        }
    }

    fn project(settings: &str) -> Project {
        let project = Project::new();
        let token = |name: &str| hex::encode(Sha256::digest(name));
        let principals = ["abc", "xyz", "reader", "producer"].map(|name| {
            format!(
                "  {name}: {{ roles: [{name}], tokens: [\"sha256:{}\"] }}\n",
                token(name)
            )
        });
        project.write(
            "policies.yaml",
            format!(
                r#"principals:
  root: {{ roles: [root] }}
{}roles:
  root: [{{ id: root, allow: [admin, emit], match: "gts.*" }}]
  reader: [{{ id: reader, allow: [read], match: "gts.*" }}]
  producer: [{{ id: producer, allow: [emit], match: "gts.*" }}]
  abc: [{{ id: abc, allow: [read, write], match: "{BASE}abc.*" }}, {{ deny: [read], match: "{BASE}", exact: true }}]
  xyz: [{{ id: xyz, allow: [read, write], match: "{BASE}xyz.*" }}, {{ deny: [read], match: "{BASE}", exact: true }}]
"#,
                principals.concat()
            ),
        );
        project.write(
            "gateway.yaml",
            format!(
                r#"admin: {{ listen: "127.0.0.1:0", principal: root }}
registry: {{ dirs: [schemas], {settings} }}
policies: [policies.yaml]
audit: {{ path: audit.jsonl }}
sources:
  web: {{ type: http, listen: "127.0.0.1:0", principal: root }}
sinks:
  disk: {{ type: file, dir: data }}
routes:
  - {{ name: all, match: "gts.*", sink: disk, topic: all }}
  - {{ name: legacy, match: "{BASE}abc.shop._.pinned.v1~", sink: disk, topic: legacy, cast: v1.0 }}
"#
            ),
        );
        let base = json!({
            "$id": BASE, "type": "object",
            "properties": {"type": {"type": "string"}, "tier": {"enum": ["platinum-secret", "gold"]}},
        });
        project.write("schemas/base.json", base.to_string());
        project
    }

    fn request(&self, method: &str, path: &str) -> reqwest::blocking::RequestBuilder {
        client().request(
            Method::from_bytes(method.as_bytes()).unwrap(),
            self.gateway.url("admin", path),
        )
    }

    /// Sends `body` as JSON, or nothing if it is `null`.
    #[track_caller]
    fn call_as(&self, principal: Option<&str>, method: &str, path: &str, body: Value) -> Reply {
        let mut request = self.request(method, path);
        if let Some(token) = principal {
            request = request.bearer_auth(token);
        }
        send(if body.is_null() {
            request
        } else {
            request.json(&body)
        })
    }

    #[track_caller]
    fn call(&self, method: &str, path: &str, body: Value) -> Reply {
        self.call_as(None, method, path, body)
    }

    #[track_caller]
    fn get(&self, path: &str) -> Value {
        self.gateway.get(path).expect_status(200).json()
    }

    #[track_caller]
    fn register(&self, entity: Value) -> Value {
        self.call("POST", "/gts/entities", entity)
            .expect_status(200)
            .json()
    }
}

/// A type derived from the base; `id` lacks its last `~`.
fn derived(id: &str, own: Value) -> Value {
    json!({
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "$id": format!("gts://{id}~"),
        "allOf": [{"$ref": format!("gts://{BASE}")}, own],
    })
}

fn order(minor: u32, own: Value) -> Value {
    derived(&format!("{ORDER}.{minor}"), own)
}

fn keys(map: &Value) -> Vec<&str> {
    map.as_object()
        .unwrap()
        .keys()
        .map(String::as_str)
        .collect()
}

/// Fails the test unless `reply` is the xRegistry error of that name.
#[track_caller]
fn expect_problem(reply: Reply, name: &str) -> Value {
    let problem = reply.json();
    assert_eq!(
        reply.header("content-type"),
        Some("application/problem+json"),
        "{problem}"
    );
    assert!(
        problem["type"]
            .as_str()
            .unwrap()
            .ends_with(&format!("#{name}")),
        "not {name}: {problem}"
    );
    assert_eq!(problem["status"], reply.status);
    problem
}
