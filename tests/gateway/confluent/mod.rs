//! Confluent's registry API at `/confluent`.

mod bad_input;
mod clients;
mod compatibility;
mod contracts;
mod deletion;
mod one_store;
mod protobuf;
mod stores;
mod subjects;
mod vendors;

use reqwest::Method;
use reqwest::blocking::RequestBuilder;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::harness::{Gateway, Project, Reply, client, send};

const RIDES: &str =
    r#"confluent: { subjects: [{ match: rides-value, type: gts.cab.fleet._.ride }] }"#;

/// A gateway whose caller without credentials is `root`. Another principal's token is its name and
/// `-token`. `settings` go under `registry`.
fn project(settings: &str) -> Project {
    let project = Project::new();
    let principals = ["abc", "xyz", "reader"].map(|name| {
        let token = hex::encode(Sha256::digest(format!("{name}-token")));
        format!("  {name}: {{ roles: [{name}], tokens: [\"sha256:{token}\"] }}\n")
    });
    let policies = format!(
        r#"principals:
  root: {{ roles: [root] }}
{}roles:
  root: [{{ id: root, allow: [admin, emit], match: "gts.*" }}]
  reader: [{{ id: reader, allow: [read], match: "gts.*" }}]
  abc: [{{ id: abc, allow: [read, write], match: "gts.confluent.abc.*" }}]
  xyz:
    - {{ id: xyz, allow: [read, write], match: "gts.confluent.xyz.*" }}
    - {{ id: shared, allow: [read], match: "gts.confluent.abc.public.*" }}
"#,
        principals.concat()
    );
    project
        .write("policies.yaml", policies)
        .write("schemas/.keep", "");
    configure(&project, settings);
    project
}

fn configure(project: &Project, settings: &str) {
    let config = format!(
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
  - {{ name: first, match: "gts.confluent._._.pinned.v1~", sink: disk, topic: first, cast: v1.1 }}
"#
    );
    project.write("gateway.yaml", config);
}

/// The API of one gateway, as one principal.
#[derive(Clone, Copy)]
struct Api<'a> {
    gateway: &'a Gateway,
    principal: Option<&'a str>,
}

fn api(gateway: &Gateway) -> Api<'_> {
    Api {
        gateway,
        principal: None,
    }
}

impl<'a> Api<'a> {
    fn by(self, principal: &'a str) -> Self {
        Self {
            principal: Some(principal),
            ..self
        }
    }

    /// `line` is a method and a path, as `GET /subjects`.
    fn request(self, line: &str) -> RequestBuilder {
        let (method, path) = line.split_once(' ').unwrap();
        let url = self.gateway.url("admin", &format!("/confluent{path}"));
        let request = client().request(Method::from_bytes(method.as_bytes()).unwrap(), url);
        match self.principal {
            Some(name) => request.basic_auth(name, Some(format!("{name}-token"))),
            None => request,
        }
    }

    #[track_caller]
    fn call(self, line: &str, body: &Value) -> Reply {
        send(self.request(line).json(body))
    }

    #[track_caller]
    fn ok(self, line: &str, body: &Value) -> Value {
        self.call(line, body).expect_status(200).json()
    }

    #[track_caller]
    fn get(self, path: &str) -> Value {
        self.ok(&format!("GET {path}"), &Value::Null)
    }

    #[track_caller]
    fn delete(self, path: &str) -> Value {
        self.ok(&format!("DELETE {path}"), &Value::Null)
    }

    #[track_caller]
    fn register(self, subject: &str, schema: &Value) -> Value {
        self.ok(&format!("POST /subjects/{subject}/versions"), schema)
    }

    /// The call's error code, or 200.
    #[track_caller]
    fn code(self, line: &str, body: &Value) -> u64 {
        let reply = self.call(line, body);
        if reply.status == 200 {
            return 200;
        }
        let code = reply.json()["error_code"].as_u64().unwrap();
        assert!(code.to_string().starts_with(&reply.status.to_string()));
        code
    }

    #[track_caller]
    fn try_register(self, subject: &str, schema: &Value) -> u64 {
        self.code(&format!("POST /subjects/{subject}/versions"), schema)
    }

    #[track_caller]
    fn set_level(self, subject: &str, level: &str) {
        self.ok(
            &format!("PUT /config/{subject}"),
            &json!({ "compatibility": level }),
        );
    }

    /// Asserts the error code of each call without a body.
    #[track_caller]
    fn assert_codes(self, cases: &[(&str, u64)]) {
        for (line, code) in cases {
            assert_eq!(self.code(line, &Value::Null), *code, "{line}");
        }
    }
}

/// The body for an Avro record with these fields.
fn record(name: &str, fields: Value) -> Value {
    json!({ "schema": json!({ "type": "record", "name": name, "fields": fields }).to_string() })
}

/// A record with a `long` field of each name. One whose name ends in `?` has a default.
fn ride(fields: &[&str]) -> Value {
    let field = |name: &&str| match name.strip_suffix('?') {
        Some(name) => json!({ "name": name, "type": "long", "default": 0 }),
        None => json!({ "name": name, "type": "long" }),
    };
    record("Ride", fields.iter().map(field).collect())
}

fn with(mut body: Value, more: Value) -> Value {
    body.as_object_mut()
        .unwrap()
        .extend(more.as_object().unwrap().clone());
    body
}

/// A record that refers to a [`ride`].
fn trip(subject: &str, version: i32) -> Value {
    with(
        record("Trip", json!([{ "name": "ride", "type": "Ride" }])),
        json!({ "references": [{ "name": "Ride", "subject": subject, "version": version }] }),
    )
}

/// Posts an Avro datum as the type `id`, and returns the type that it passed as, or the reason.
#[track_caller]
fn emit(gateway: &Gateway, id: &str, datum: &[u8]) -> String {
    let headers = [("gts-type", id), ("content-type", "avro/binary")];
    let answer = gateway.post("web", &headers, datum).json();
    answer
        .get("reason")
        .unwrap_or(&answer["type"])
        .as_str()
        .unwrap()
        .to_owned()
}
