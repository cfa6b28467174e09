//! Tests the dashboard, the alerts and their docs against a real gateway and Prometheus.

use std::collections::BTreeSet;
use std::process::Command;

use regex::Regex;
use serde_json::Value;

use super::platform::{mixed_traffic, order, platform};
use crate::harness::program;
use crate::harness::{
    Gateway, Nats, Output, Process, Project, client, eventually, free_port, repository,
};

fn read(path: &str) -> String {
    std::fs::read_to_string(repository(path)).unwrap()
}

fn captures(pattern: &str, text: &str) -> BTreeSet<String> {
    Regex::new(pattern)
        .unwrap()
        .captures_iter(text)
        .map(|found| found[1].to_owned())
        .collect()
}

/// A gateway that has every metric: its collector and its proxy's broker are ports where nothing listens.
fn start(more: &str) -> (Project, Gateway) {
    let otlp = format!(
        "telemetry: {{ otlp: {{ url: 'http://127.0.0.1:{}', sample: 0 }} }}",
        free_port()
    );
    let proxies = format!(
        "proxies: {{ log: {{ type: kafka, listen: '127.0.0.1:0', brokers: '127.0.0.1:{}' }} }}",
        free_port()
    );
    let project = platform(&format!(
        "{more}dead_letter: {{ sink: disk, topic: dead }}\n{proxies}\n{otlp}"
    ));
    let gateway = project.start();
    mixed_traffic(&gateway);
    (project, gateway)
}

#[test]
fn the_dashboard_the_alerts_and_the_docs_name_only_metrics_that_exist() {
    let (_project, gateway) = start("");
    let exposed = captures(r"(?m)^# TYPE (\w+)", &gateway.get("/metrics").text);
    let named = |file| {
        captures(
            r"\b((?:gts_gateway|process)_\w+?)(?:_bucket)?\b",
            &read(file),
        )
    };
    for file in [
        "deploy/monitoring/dashboard.json",
        "deploy/monitoring/alerts.yaml",
        "deploy/helm/gts-gateway/values.yaml",
    ] {
        let named = named(file);
        assert!(!named.is_empty(), "{file}");
        assert_eq!(
            named.difference(&exposed).collect::<Vec<_>>(),
            [""; 0],
            "{file}"
        );
    }
    let ours = exposed
        .iter()
        .filter_map(|name| Some(name.strip_prefix("gts_gateway_")?.to_owned()));
    assert_eq!(
        captures(
            r"(?m)^\| `(\w+)` \| (?:counter|gauge|histogram) ",
            &read("docs/metrics.md")
        ),
        ours.collect()
    );
}

#[test]
fn each_alert_has_a_unit_test_and_a_runbook_entry() {
    let rules = read("deploy/monitoring/alerts.yaml");
    let alerts = captures(r"alert: (\w+)", &rules);
    assert!(!alerts.is_empty());
    assert_eq!(
        captures(
            r"- alertname: (\w+)",
            &read("deploy/monitoring/alerts.test.yaml")
        ),
        alerts
    );
    assert_eq!(captures(r"(?m)^## (\w+)", &read("docs/runbook.md")), alerts);
    let anchors = alerts.iter().map(|alert| alert.to_lowercase()).collect();
    assert_eq!(
        captures(r"runbook_url: docs/runbook.md#(\w+)", &rules),
        anchors
    );
}

#[test]
fn promtool_passes_the_metrics_the_alerts_and_the_scrape_configuration() {
    let Some(promtool) = program("promtool") else {
        return;
    };
    let (_project, gateway) = start("");
    let cases = [
        ("check metrics", gateway.get("/metrics").text),
        (
            "test rules deploy/monitoring/alerts.test.yaml",
            String::new(),
        ),
        ("check config deploy/compose/prometheus.yaml", String::new()),
    ];
    for (arguments, input) in cases {
        Output::of(
            Command::new(&promtool)
                .args(arguments.split(' '))
                .current_dir(repository("")),
            input,
        )
        .expect_code(0);
    }
}

#[test]
fn every_query_of_the_dashboard_returns_data_from_a_real_prometheus() {
    let Some(prometheus) = program("prometheus") else {
        return;
    };
    let nats = Nats::start();
    nats.add_stream("IN", &["in.>"]);
    let bus = format!(
        "  bus: {{ type: nats, url: '{}', stream: IN, consumer: gts, subjects: ['in.{{principal}}'] }}\n",
        nats.url()
    );
    let (project, gateway) = start(&bus);
    let (instance, listen) = (
        gateway.address("admin").to_string(),
        format!("127.0.0.1:{}", free_port()),
    );
    let job = format!(
        "{{ job_name: gts-gateway, static_configs: [{{ targets: ['{instance}'], labels: {{ namespace: shop }} }}] }}"
    );
    project.write(
        "prometheus/config.yaml",
        format!("global: {{ scrape_interval: 1s }}\nscrape_configs: [{job}]"),
    );
    let _prometheus = Process::spawn(
        Command::new(prometheus)
            .args([
                "--config.file=config.yaml",
                "--storage.tsdb.path=data",
                "--web.listen-address",
                &listen,
            ])
            .current_dir(project.path("prometheus")),
    );
    let ask = |path: &str, query: &[(&str, &str)]| {
        let answer = client()
            .get(format!("http://{listen}/api/v1/{path}"))
            .query(query)
            .send()
            .ok()?;
        let answer: Value = answer.json().ok()?;
        assert_eq!(answer["status"], "success", "{query:?}: {answer}");
        Some(answer["data"].clone())
    };
    let filled = |query: &str| {
        let variables = [
            ("$namespace", "shop"),
            ("$instance", &instance),
            ("$__rate_interval", "2m"),
            ("$__range", "1h"),
        ];
        variables
            .iter()
            .fold(query.to_owned(), |query, (name, value)| {
                query.replace(name, value)
            })
    };

    let dashboard: Value = serde_json::from_str(&read("deploy/monitoring/dashboard.json")).unwrap();
    let panels = dashboard["panels"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|panel| panel["type"] != "row");
    for target in panels.flat_map(|panel| panel["targets"].as_array().unwrap()) {
        let query = filled(target["expr"].as_str().unwrap());
        let series = eventually(&format!("data for {query}"), || {
            let series = ask("query", &[("query", &query)]).map(|data| data["result"][0].clone());
            series
                .filter(|series| series.is_object() && series["value"][1] != "NaN")
                .or_else(|| {
                    mixed_traffic(&gateway);
                    nats.publish("in.abc-app", &[], order(1));
                    None
                })
        });
        for label in captures(
            r"\{\{(\w+)\}\}",
            target["legendFormat"].as_str().unwrap_or_default(),
        ) {
            assert!(
                series["metric"][&label].is_string(),
                "the legend of {query} names {label}: {series}"
            );
        }
    }

    let variables = dashboard["templating"]["list"].as_array().unwrap();
    for (name, value) in [("namespace", "shop"), ("instance", &instance)] {
        let variable = variables
            .iter()
            .find(|variable| variable["name"] == name)
            .unwrap();
        let query = filled(variable["query"].as_str().unwrap());
        let selector = query
            .strip_prefix("label_values(")
            .and_then(|rest| rest.strip_suffix(&format!(", {name})")));
        let values = ask(
            &format!("label/{name}/values"),
            &[("match[]", selector.unwrap())],
        );
        assert_eq!(values.unwrap(), Value::from([value]));
    }
}
