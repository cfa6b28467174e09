//! Shadow mode, reloads, readiness, the tap, the drain, and servers that leave.

use std::io::{BufRead, BufReader};

use serde_json::{Value, json};

use super::platform::*;
use super::wire::Wire;
use crate::harness::{Nats, client, eventually, wait_until};

#[test]
fn shadow_mode_reports_and_changes_nothing_until_a_reload_ends_it() {
    let shop = Shop::on(Nats::start(), "mode: shadow\nstamp: true", "");
    let (mut producer, mut reader) = (shop.wire("shop"), shop.wire("billing"));
    let mut direct = shop.direct();
    reader.subscribe("events.a legacy");
    direct.subscribe("events.a");
    for body in [invalid(), salary(2), order(3)] {
        assert_done(
            producer
                .request("events.a", "Nats-Msg-Id:\r\ngts-principal: operator", &body)
                .json(),
        );
        let (got, sent) = (reader.next(), direct.next());
        assert_eq!(
            (&got.head, &got.body, &got.reply),
            (&sent.head, &body, &sent.reply)
        );
        assert_eq!(got.header("gts-principal"), Some("operator"));
    }
    assert_done(
        Wire::log_in(shop.gateway.address("bus"), json!({}))
            .unwrap()
            .request("events.b", "", &order(4))
            .json(),
    );
    assert_done(reader.consumer("EVENTS", "old", durable("old", "explicit")));
    assert_eq!(reader.api("STREAM.PURGE.EVENTS", Value::Null)["purged"], 4);
    let metrics = shop.gateway.metrics();
    assert_eq!(metrics.sum("shadowed_total", &[("source", "bus")]), 2.0);
    assert_eq!(
        metrics.sum("presented_total", &[("result", "withheld")]),
        1.0
    );
    for name in ["legacy", "old"] {
        shop.audited(
            json!({ "principal": "billing", "action": "use", "name": name, "shadow": "denied" }),
        );
    }

    shop.project.write(
        "gateway.yaml",
        shop.project
            .read("gateway.yaml")
            .replace("mode: shadow", "mode: enforce"),
    );
    assert!(producer.until_closed().is_empty());
    assert_refused(
        shop.wire("shop").request("events.a", "", &invalid()).json(),
        "schema_violation",
    );
}

#[test]
fn a_reload_applies_to_open_connections_and_the_tap_shows_each_event() {
    let shop = Shop::start();
    let (mut producer, mut reader) = (shop.wire("shop"), shop.wire("billing"));
    reader.subscribe("live.*");
    let tap = client()
        .get(shop.gateway.url("admin", "/tap"))
        .send()
        .unwrap();
    producer
        .publish("live.a", "", "", &salary(1))
        .publish("live.b", "", "", &invalid())
        .errors();
    assert_eq!(reader.received(), []);
    let lines = BufReader::new(tap)
        .lines()
        .map(Result::unwrap)
        .filter(|line| line.contains("outcome"));
    let lines = lines.take(2).collect::<String>();
    assert!(
        ["routed", "rejected", "\"bus\"", SALARY]
            .iter()
            .all(|it| lines.contains(it)),
        "{lines}"
    );

    write_policies(
        &shop.project,
        &POLICIES.replace("gts.abc.shop.*", "gts.abc.*"),
    );
    wait_until("the new rule", || {
        producer.publish("live.a", "", "", &salary(2)).errors();
        cents(&reader.received()) == [2]
    });
}

#[test]
fn a_drain_warns_clients_and_passes_on_what_they_sent() {
    let mut shop = Shop::start();
    let mut producer = shop.wire("shop");
    shop.gateway.signal("TERM");
    while producer.info["ldm"] != true {
        producer.read().unwrap();
    }
    (0..100).for_each(|n| _ = producer.publish("events.a", "", "", &order(n)));
    drop(producer);
    assert_eq!(shop.gateway.wait().code, 0);
    shop.nats.messages("EVENTS", 100);
}

#[test]
fn a_cluster_shows_no_address_and_its_lame_duck_reaches_the_client() {
    let mut servers = Nats::cluster(|config| {
        Nats::with_config(&format!(
            "{config}\nlame_duck_grace_period: 1s\nlame_duck_duration: 30s"
        ))
    });
    let project = project(&servers[0].url(), "", "");
    let gateway = project.start();
    eventually("the cluster", || {
        Wire::greeted(address_of(&servers[0]))?.info["connect_urls"]
            .get(2)
            .cloned()
    });
    let mut wire = log_in(&gateway, "shop");
    let ports: Vec<u16> = servers.iter().map(|it| address_of(it).port()).collect();
    servers[0].process().signal("USR2");
    loop {
        let info = wire.info.to_string();
        assert!(
            !ports.iter().any(|port| info.contains(&port.to_string())),
            "{info}"
        );
        if wire.info["ldm"] == true {
            break;
        }
        wire.read().unwrap();
    }
    wire.until_closed();
    // The proxy has learnt of the others.
    assert_ne!(log_in(&gateway, "shop").info["server_name"], "n0");

    servers.iter_mut().for_each(Nats::kill);
    wait_until("the proxy to be unready", || {
        gateway.get("/readyz").status == 503
    });
    assert!(Wire::greeted(gateway.address("bus")).is_none());
    servers[0].restart();
    gateway.wait_until_ready();
    assert!(log_in(&gateway, "shop").errors().is_empty());
}

#[test]
fn what_init_writes_reports_and_then_refuses() {
    let (nats, project) = (Nats::start(), crate::harness::Project::new());
    project.run(&["init", "--proxy", "nats"]).expect_code(0);
    assert_eq!(
        project.run(&["check", "--json"]).expect_code(0).json()["faults"],
        json!([])
    );
    let sample = project.read("config/events/orders.jsonl");
    for (mode, refusals) in [("shadow", 0), ("enforce", 1)] {
        let config = project.read("config/gateway.yaml");
        project.write(
            "config/gateway.yaml",
            config.replace("mode: shadow", &format!("mode: {mode}")),
        );
        let variables = [
            ("GTS_ADMIN", "127.0.0.1:0"),
            ("GTS_PROXY", "127.0.0.1:0"),
            ("GTS_NATS", &nats.url()),
        ];
        let gateway = crate::harness::Gateway::spawn(project.command(&["run"]).envs(variables));
        gateway.wait_until_ready();
        let mut wire = Wire::log_in(gateway.address("nats"), json!({})).unwrap();
        assert!(
            wire.publish("orders.eu", "", "", sample.lines().next().unwrap())
                .errors()
                .is_empty()
        );
        assert_eq!(
            wire.publish("orders.eu", "", "", "{}").errors().len(),
            refusals
        );
    }
}

#[test]
fn schemas_come_from_a_remote_registry_whose_outage_is_no_verdict() {
    let mut shop = Shop::start();
    shop.store("o");
    let files = project(&shop.nats.url(), "", "");
    let remote = format!(
        "remote: {{ url: '{}' }}",
        shop.gateway.url("admin", "/xregistry")
    );
    let gateway = files
        .write(
            "gateway.yaml",
            files
                .read("gateway.yaml")
                .replace("dirs: [schemas]", &remote),
        )
        .start();
    let (mut producer, mut reader) = (log_in(&gateway, "shop"), log_in(&gateway, "analyst"));
    let got = reader.request("$JS.API.STREAM.MSG.GET.EVENTS", "", r#"{"seq":1}"#);
    assert_eq!(got.json()["message"]["seq"], 1);
    let unknown = order(1).replace("placed", "lost");
    assert_refused(
        producer.request("events.a", "", &unknown).json(),
        "unknown_type",
    );

    shop.gateway.kill();
    assert_eq!(
        producer.request("events.a", "", &salary(2)).json()["error"]["code"],
        503
    );
    assert_eq!(producer.request("events.a", "", &order(2)).json()["seq"], 2);
}
