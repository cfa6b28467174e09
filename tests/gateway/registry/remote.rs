//! A sidecar that takes its types from a remote registry.

use serde_json::{Value, json};

use super::proxy::Proxy;
use super::*;
use crate::harness::{Nats, wait_until};

const APIS: [&str; 2] = ["/xregistry", "/gts"];

/// A registry behind a proxy.
struct Central {
    gateway: Gateway,
    proxy: Proxy,
    _project: Project,
}

impl Central {
    fn serving(api: &str, documents: &[Value]) -> Self {
        let project = project("");
        project.write("schemas/all.json", json!(documents).to_string());
        let gateway = project.start();
        Self {
            proxy: Proxy::to(gateway.url("admin", api)),
            gateway,
            _project: project,
        }
    }

    /// A sidecar's settings, with more keys for `remote`.
    fn remote(&self, keys: &str) -> String {
        format!(
            r#"remote: {{ url: "{}", timeout: 60s, {keys} }}"#,
            self.proxy.url()
        )
    }
}

fn cache_count(gateway: &Gateway, result: &str) -> f64 {
    gateway
        .metrics()
        .sum("schema_cache_total", &[("result", result)])
}

#[test]
fn a_type_comes_with_its_base_references_topic_and_other_minors() {
    let topic = "gts.x.shop._.topic.v1~x.shop._.orders.v1";
    let mut base = schema(
        &id("event.v1"),
        json!({ "amount": { "$ref": id("money.v1") } }),
    );
    base["x-gts-traits-schema"] =
        json!({ "type": "object", "properties": { "topicRef": { "type": "string" } } });
    let minor = |version: &str, properties| {
        let mut document = schema(
            &id(&format!("event.v1~abc.app._.paid.{version}")),
            properties,
        );
        document["x-gts-traits"] = json!({ "topicRef": topic });
        document
    };
    let documents = [
        json!({ "$id": id("money.v1.3"), "type": "integer", "maximum": 10 }),
        schema(&id("topic.v1"), json!({})),
        json!({ "id": format!("{topic}.0"), "name": "orders" }),
        base,
        minor("v1.0", json!({})),
        minor(
            "v1.1",
            json!({ "currency": { "type": "string", "default": "EUR" } }),
        ),
    ];
    let paid = id("event.v1~abc.app._.paid.v1.0");
    for api in APIS {
        let central = Central::serving(api, &documents);
        let routes =
            r#"[{ name: all, match: "gts.*", sink: disk, topic: "{topic}", cast: latest }]"#;
        let sidecar = project_with(&central.remote(""), routes, "");
        let gateway = sidecar.start();
        assert_eq!(outcome(&gateway, &event(&paid, 1)), "routed", "{api}");
        assert_eq!(
            sidecar.json_lines("data/orders.jsonl")[0]["event"]["currency"],
            "EUR"
        );

        let requests = central.proxy.requests("");
        assert_eq!(outcome(&gateway, &event(&paid, 11)), "schema_violation");
        assert_eq!(
            outcome(&gateway, &event(&id("event.v1~abc.app._.paid.v1"), 1)),
            "routed"
        );
        assert_eq!(central.proxy.requests(""), requests);
        assert_eq!(cache_count(&gateway, "miss"), 1.0);
        assert!(cache_count(&gateway, "hit") >= 2.0);
    }
}

#[test]
fn a_type_of_another_format_is_fetched_too() {
    for api in APIS {
        let central = project("");
        central.write(
            "schemas/gts.x.shop._.click.v1.0~.avsc",
            r#"{"type": "record", "name": "C", "fields": [{"name": "n", "type": "int"}]}"#,
        );
        central.write(
            "schemas/gts.x.shop._.click.v1.1~.avsc",
            r#"{"type": "record", "name": "C", "fields": []}"#,
        );
        let registry = central.start();
        let sidecar = project(&format!(
            r#"remote: {{ url: "{}" }}"#,
            registry.url("admin", api)
        ));
        let gateway = sidecar.start();
        let headers = [
            ("gts-type", "gts.x.shop._.click.v1.0~"),
            ("content-type", "avro/binary"),
        ];
        gateway.post("web", &headers, [2]).expect_status(202);
        gateway.post("web", &headers, [2, 2]).expect_status(400);
        let shown = sidecar
            .run(&["schema", "show", &id("click.v1"), "--json"])
            .expect_code(0)
            .json();
        assert_eq!(
            shown["minors"],
            json!([id("click.v1.0"), id("click.v1.1")]),
            "{api}"
        );
    }
}

#[test]
fn many_waiting_events_make_one_fetch() {
    let central = Central::serving("/xregistry", &[capped("order.v1.0", 10)]);
    let sidecar = project(&central.remote(""));
    let gateway = sidecar.start();
    std::thread::scope(|scope| {
        for _ in 0..24 {
            scope.spawn(|| assert_eq!(outcome(&gateway, &event(&id("order.v1.0"), 1)), "routed"));
        }
    });
    assert_eq!(central.proxy.requests("order"), 1);
}

#[test]
fn an_absent_type_is_cached_until_the_negative_ttl() {
    let central = Central::serving("/xregistry", &[]);
    let projects = ["1h", "100ms"]
        .map(|ttl| project(&central.remote(&format!("ttl: 1h, negative_ttl: {ttl}"))));
    let [slow, quick] = projects.each_ref().map(Project::start);
    let order = event(&id("order.v1.0"), 1);
    for _ in 0..5 {
        assert_eq!(outcome(&slow, &order), "unknown_type");
    }
    assert_eq!(
        (
            central.proxy.requests("order"),
            cache_count(&slow, "absent")
        ),
        (1, 5.0)
    );

    assert_eq!(outcome(&quick, &order), "unknown_type");
    register(&central.gateway, &capped("order.v1.0", 10)).expect_status(200);
    wait_until("the new type", || outcome(&quick, &order) == "routed");
}

#[test]
fn a_new_minor_is_found_at_once_by_name_and_within_the_ttl_as_the_newest() {
    for api in APIS {
        let central = Central::serving(api, &[capped("order.v1.0", 10)]);
        let projects = ["1h", "200ms"].map(|ttl| project(&central.remote(&format!("ttl: {ttl}"))));
        let [slow, quick] = projects.each_ref().map(Project::start);
        for gateway in [&slow, &quick] {
            assert_eq!(
                outcome(gateway, &event(&id("order.v1"), 15)),
                "schema_violation"
            );
        }
        register(&central.gateway, &capped("order.v1.1", 20)).expect_status(200);
        assert_eq!(outcome(&slow, &event(&id("order.v1.1"), 15)), "routed");
        wait_until("a refresh", || {
            outcome(&quick, &event(&id("order.v1"), 15)) == "routed"
        });
    }
}

#[test]
fn through_an_outage_known_types_pass_and_unknown_ones_wait() {
    let central = Central::serving(
        "/xregistry",
        &[capped("known.v1", 10), capped("new.v1", 10)],
    );
    let nats = Nats::start();
    nats.add_stream("IN", &["in.>"]);
    let source = format!(
        r#"bus: {{ type: nats, url: "{}", stream: IN, consumer: gateway, subjects: ["in.{{principal}}.>"] }}"#,
        nats.url()
    );
    let sidecar = project_with(&central.remote("ttl: 100ms"), ROUTES, &source);
    let gateway = sidecar.start();
    let delivered = || -> Vec<Value> {
        sidecar
            .json_lines("data/all.jsonl")
            .iter()
            .map(|line| line["event"]["amount"].clone())
            .collect()
    };
    let (known, new) = (id("known.v1"), id("new.v1"));
    assert_eq!(outcome(&gateway, &event(&known, 0)), "routed");

    central.proxy.set_down(true);
    gateway.wait_for_log("remote registry is unavailable");
    nats.publish("in.app.held", &[], event(&new, 3));
    nats.publish("in.app.held", &[], event(&known, 4));
    wait_until("a failed lookup", || cache_count(&gateway, "error") > 0.0);
    nats.publish("in.app.free", &[], event(&known, 1));
    wait_until("the other subject", || delivered().len() == 2);
    let refused = gateway.post("web", &[], event(&new, 9)).expect_status(503);
    assert!(refused.header("retry-after").is_some());
    assert_eq!(outcome(&gateway, &event(&known, 2)), "routed");
    assert!(cache_count(&gateway, "stale") > 0.0);
    assert_eq!(delivered(), [0, 1, 2]);

    central.proxy.set_down(false);
    wait_until("the held events", || delivered().len() == 5);
    assert_eq!(delivered(), [0, 1, 2, 3, 4]);
    assert_eq!(sidecar.read("data/dead.jsonl"), "");
}

#[test]
fn a_flood_of_invented_ids_is_answered_from_a_few_requests() {
    for api in APIS {
        let central = Central::serving(api, &[capped("known.v1.0", 10), capped("new.v1.0", 10)]);
        let sidecar = project(&central.remote(""));
        let gateway = sidecar.start();
        let invented = |number: usize| match number % 3 {
            0 => id(&format!("invented{number}.v1")),
            1 => format!("gts.vendor{number}.shop._.order.v1~"),
            _ => id(&format!("known.v1.{number}")),
        };
        let mut events: Vec<String> = (0..900).map(|number| event(&invented(number), 1)).collect();
        events.extend([event(&id("known.v1.0"), 1), event(&id("new.v1"), 1)]);
        let started = std::time::Instant::now();
        let reply = gateway.post(
            "web",
            &[("content-type", "application/x-ndjson")],
            events.join("\n"),
        );
        // The budget is 20 lookups and then 5 a second, of two requests each on `/gts`. Listings and
        // the two real types take the rest.
        let allowed = 75 + 15 * started.elapsed().as_secs() as usize;

        let verdicts = reply.expect_status(422).json();
        let (flood, real) = verdicts.as_array().unwrap().split_at(900);
        assert!(
            flood
                .iter()
                .all(|verdict| verdict["reason"] == "unknown_type"),
            "{api}"
        );
        assert!(
            real.iter().all(|verdict| verdict["outcome"] == "routed"),
            "{real:?}"
        );
        assert!(
            central.proxy.requests("") <= allowed,
            "{api}: {} requests",
            central.proxy.requests("")
        );
    }
}

#[test]
fn the_cache_is_bounded_and_keeps_the_base_of_what_stays() {
    let derived = |number: usize| format!("base.v1~abc.app._.t{number}.v1");
    let mut documents: Vec<Value> = (0..12).map(|number| capped(&derived(number), 5)).collect();
    documents.push(capped("base.v1", 10));
    let central = Central::serving("/xregistry", &documents);
    let sidecar = project(&central.remote("cache_bytes: 1500"));
    let gateway = sidecar.start();
    for number in (0..12).chain([11, 0]) {
        assert_eq!(
            outcome(&gateway, &event(&id(&derived(number)), 1)),
            "routed"
        );
    }
    assert_eq!(
        [".t11.", ".t0.", "base.v1~/"].map(|part| central.proxy.requests(part)),
        [1, 2, 1]
    );
}

#[test]
fn nothing_is_fetched_for_a_principal_that_no_allow_could_match() {
    let central = Central::serving("/xregistry", &[capped("order.v1", 10)]);
    let sidecar = project(&central.remote(""));
    sidecar.write("policies.yaml", POLICIES.replace("gts.*", "gts.abc.*"));
    assert_eq!(
        outcome(&sidecar.start(), &event(&id("order.v1"), 1)),
        "denied"
    );
    assert_eq!(central.proxy.requests(""), 0);
}

#[test]
fn a_wrong_token_or_url_is_an_outage_and_the_token_stays_secret() {
    let central = project("");
    write_schemas(&central, &[capped("order.v1", 10)]);
    let digest = hex::encode(<sha2::Sha256 as sha2::Digest>::digest("open-sesame"));
    central.write(
        "policies.yaml",
        POLICIES.replace("gts.*", "gts.x.shop.*").replace(
            "[all] }",
            &format!(r#"[all], tokens: ["sha256:{digest}"] }}"#),
        ),
    );
    central.write(
        "gateway.yaml",
        central
            .read("gateway.yaml")
            .replacen(", principal: app", "", 1),
    );
    let registry = central.start();
    let cases = [
        ("/xregistry", "open-sesame", "routed"),
        ("/xregistry", "shut-sesame", "503"),
        ("/elsewhere", "open-sesame", "503"),
        ("/elsewhere/xregistry", "open-sesame", "503"),
    ];
    for (path, token, expected) in cases {
        let sidecar = project(&format!(
            r#"remote: {{ url: "{}", token: {token} }}"#,
            registry.url("admin", path)
        ));
        let gateway = sidecar.start();
        assert_eq!(
            outcome(&gateway, &event(&id("order.v1"), 1)),
            expected,
            "{path} {token}"
        );
        assert!(!gateway.log().contains("sesame"));
    }
}

#[test]
fn a_faulty_remote_section_is_reported_without_its_password() {
    let report = check(
        &project(r#"remote: { url: "http://me:sesame@127.0.0.1/xregistry", ttl: 0s }"#),
        1,
    );
    assert_contains(
        &report,
        &[
            "gateway.yaml:3:",
            "credentials",
            "`ttl` must be more than zero",
        ],
    );
    assert!(!report.contains("sesame"));
}

#[test]
fn a_restart_during_an_outage_serves_the_types_on_disk() {
    let order = schema(
        &id("order.v1"),
        json!({ "amount": { "$ref": id("money.v1") } }),
    );
    let money = json!({ "$id": id("money.v1"), "type": "integer", "maximum": 10 });
    let central = Central::serving("/xregistry", &[order, money, capped("other.v1", 1)]);
    let sidecar = project(&central.remote("cache_dir: cache"));
    assert_eq!(
        outcome(&sidecar.start(), &event(&id("order.v1"), 1)),
        "routed"
    );

    central.proxy.set_down(true);
    let gateway = sidecar.start();
    let outcomes = [("order.v1", 1), ("order.v1", 11), ("other.v1", 1)]
        .map(|(name, amount)| outcome(&gateway, &event(&id(name), amount)));
    assert_eq!(outcomes, ["routed", "schema_violation", "503"]);
}
