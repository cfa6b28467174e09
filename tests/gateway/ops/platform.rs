//! The small platform that these tests run: two vendors, an operator, and an order in two minors.

use serde_json::json;
use sha2::{Digest, Sha256};

use crate::harness::{Gateway, Project, Reply};

pub(super) const BASE: &str = "gts.x.core.events.type.v1~";
pub(super) const OLD_ORDER: &str = "gts.x.core.events.type.v1~abc.shop.orders.placed.v1.0~";
pub(super) const ORDER: &str = "gts.x.core.events.type.v1~abc.shop.orders.placed.v1.1~";
pub(super) const CONTACT: &str = "gts.x.core.events.type.v1~xyz.crm.contacts.added.v1.0~";
/// Text that would run, load or move something if a page took it for markup.
pub(super) const MARKUP: &str =
    "</pre><img src=x onerror=alert(1)><script>alert(2)</script><marquee>&amp;";

/// Where the platform's files are, and its admin listener.
pub(super) const FILES: &str = r#"
admin: { listen: "127.0.0.1:0" }
registry: { dirs: [schemas] }
policies: [policies.yaml]
"#;

/// The platform's sinks, routes and sources. `sources` comes last, so that a test can add some.
const TRAFFIC: &str = r#"
sinks:
  disk: { type: file, dir: data }
routes:
  - { name: all, match: "gts.*", sink: disk, topic: "{vendor}" }
  - { name: legacy, match: "gts.x.core.events.type.v1~abc.shop.orders.placed.v1~", sink: disk, topic: legacy, cast: v1.0 }
  - { name: by-note, match: "gts.x.core.events.type.v1~xyz.*", sink: disk, topic: "notes.{@note}" }
sources:
  web: { type: http, listen: "127.0.0.1:0" }
  trial: { type: http, listen: "127.0.0.1:0", mode: shadow }
"#;

/// Each principal's token is its vendor, or `operator`, and `-token`.
pub(super) fn policies() -> String {
    let token = |name| {
        format!(
            "sha256:{}",
            hex::encode(Sha256::digest(format!("{name}-token")))
        )
    };
    let [operator, abc, xyz] = ["operator", "abc", "xyz"].map(token);
    format!(
        r#"
principals:
  operator: {{ roles: [operator], tokens: ["{operator}"] }}
  abc-app: {{ roles: [abc], tokens: ["{abc}"] }}
  xyz-app: {{ roles: [xyz], tokens: ["{xyz}"] }}
roles:
  operator:
    - {{ id: operates, allow: [admin], match: "gts.*" }}
  abc:
    - {{ id: abc-emits, allow: [emit], match: "{BASE}abc.*" }}
    - {{ id: no-free-orders, deny: [emit], match: "{BASE}abc.*", where: {{ cents: 0 }} }}
  xyz:
    - {{ id: xyz-emits, allow: [emit], match: "{BASE}xyz.*" }}
    - {{ id: xyz-reads, allow: [read], match: "{BASE}xyz.*" }}
"#
    )
}

/// The platform, with `more` at the end of its configuration.
pub(super) fn platform(more: &str) -> Project {
    let (text, integer) = (json!({"type": "string"}), json!({"type": "integer"}));
    let derived = |id: &str, title: &str, required: &str, properties| {
        json!({"$id": id, "title": title, "description": MARKUP, "type": "object",
               "allOf": [{"$ref": BASE}], "required": [required], "properties": properties})
    };
    let channel = json!({"type": "string", "default": "web"});
    let schemas = json!([
        {"$id": BASE, "type": "object", "required": ["type"], "properties": {"type": text}},
        derived(OLD_ORDER, "Order placed", "cents", json!({"cents": integer, "note": text})),
        derived(ORDER, "Order placed", "cents", json!({"cents": integer, "note": text, "channel": channel})),
        derived(CONTACT, "Contact added", "name", json!({"name": text, "note": text})),
    ]);
    let project = Project::new();
    project
        .write("schemas/all.json", format!("{schemas:#}"))
        .write("policies.yaml", policies())
        .write("gateway.yaml", format!("{FILES}{TRAFFIC}{more}"));
    project
}

/// An order of the newer minor.
pub(super) fn order(cents: impl Into<serde_json::Value>) -> String {
    json!({"type": ORDER, "cents": cents.into(), "channel": "app"}).to_string()
}

/// Posts to a source with the token of `vendor`.
pub(super) fn emit(gateway: &Gateway, source: &str, vendor: &str, body: &str) -> Reply {
    gateway.post(
        source,
        &[("authorization", &format!("Bearer {vendor}-token"))],
        body,
    )
}

/// Sends one event of each outcome: routed with a cast, routed except on one route, shadowed, and
/// five rejected.
pub(super) fn mixed_traffic(gateway: &Gateway) {
    let events = [
        ("web", "abc", order(1250), 202),
        (
            "web",
            "xyz",
            json!({"type": CONTACT, "name": "n"}).to_string(),
            202,
        ),
        ("trial", "abc", json!({"type": OLD_ORDER}).to_string(), 202),
        ("web", "xyz", json!({"type": CONTACT}).to_string(), 422),
        ("web", "abc", order(0), 403),
        ("web", "abc", MARKUP.to_owned(), 400),
        ("web", "nobody", order(1250), 401),
        ("web", "abc", order(MARKUP), 422),
    ];
    for (source, vendor, body, status) in events {
        emit(gateway, source, vendor, &body).expect_status(status);
    }
}
