//! `traceparent` across the transports, and spans over OTLP.

use rdkafka::mocking::MockCluster;
use serde_json::{Value, json};

use super::platform::{FILES, ORDER, order, platform};
use crate::harness::{Nats, Process, eventually, free_port, pypi, repository, wait_until};

const TRACE: &str = "000102030405060708090a0b0c0d0e0f";
const SPAN: &str = "1011121314151617";
const TOKEN: (&str, &str) = ("authorization", "Bearer abc-token");

#[test]
fn the_trace_context_crosses_http_nats_kafka_a_webhook_and_a_file() {
    let (nats, kafka) = (Nats::start(), MockCluster::new(1).unwrap());
    nats.add_stream("HOP", &["hop"]);
    kafka.create_topic("hop", 1, 1).unwrap();
    let (url, brokers) = (nats.url(), kafka.bootstrap_servers());
    let gateway = |source: &str, sink: &str, topic: &str| {
        let project = platform("");
        let route = format!("{{ name: onward, match: 'gts.*', sink: out, topic: '{topic}' }}");
        let flow = format!(
            "sources: {{ in: {{ {source}, principal: abc-app }} }}\nsinks: {{ out: {{ {sink} }} }}"
        );
        project.write(
            "gateway.yaml",
            format!("{FILES}{flow}\nroutes: [{route}]\ndead_letter: discard"),
        );
        (project.start(), project)
    };
    let http = "type: http, listen: '127.0.0.1:0'";
    let (to_nats, to_kafka) = (
        format!("type: nats, url: '{url}'"),
        format!("type: kafka, brokers: '{brokers}'"),
    );
    let (last, end) = gateway(http, "type: file, dir: data", "end");
    let webhook = format!("type: http, url: '{}'", last.url("in", "/events"));
    let _third = gateway(
        &format!("{to_kafka}, group: gts, topics: [hop]"),
        &webhook,
        "hook",
    );
    let _second = gateway(
        &format!("{to_nats}, stream: HOP, consumer: gts, subjects: [hop]"),
        &to_kafka,
        "hop",
    );
    let (first, _project) = gateway(http, &to_nats, "hop");

    let context = [
        ("traceparent", &*format!("00-{TRACE}-{SPAN}-01")),
        ("tracestate", "shop=1,crm=2"),
    ];
    first.post("in", &context, order(1)).expect_status(202);

    let delivered = eventually("the event at the far end", || {
        end.json_lines("data/end.jsonl").pop()
    });
    for (name, value) in [context[0], context[1], ("gts-hops", "4")] {
        assert_eq!(delivered["headers"][name], value);
    }
}

#[test]
fn a_collector_gets_a_span_for_each_sampled_event() {
    let mut python = pypi(&["opentelemetry-proto==1.46.2"]).python();
    let collector = Process::spawn(python.arg(repository("tests/gateway/ops/collector.py")));
    let port: u16 = eventually("the collector", || {
        collector.stdout().strip_suffix('\n')?.parse().ok()
    });
    let run = |settings: &str, events: &[(String, String)]| -> Vec<Value> {
        let before = collector.stdout().lines().count();
        let project = platform(&format!(
            "telemetry: {{ otlp: {{ url: 'http://127.0.0.1:{port}', {settings} }} }}"
        ));
        let mut gateway = project.start();
        for (traceparent, body) in events {
            gateway.post("web", &[TOKEN, ("traceparent", traceparent)], body);
        }
        // Spans leave in order, so the unsampled events before the last would have shown by now.
        wait_until("the spans", || {
            collector
                .stdout()
                .lines()
                .skip(before)
                .any(|span| span.contains("denied"))
        });
        gateway.terminate().expect_code(0);
        collector
            .stdout()
            .lines()
            .skip(before)
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    };
    let parent = |flags| format!("00-{TRACE}-{SPAN}-{flags}");
    let events = [
        (parent("00"), order(1)),
        ("nonsense".to_owned(), order(1)),
        (parent("01"), order(0)),
    ];

    let spans = run(
        "headers: { authorization: Bearer t }, service_name: edge",
        &events,
    );
    let [routed, denied] = &spans[..] else {
        panic!("{spans:?}")
    };
    let attributes = json!({"gts.source": "web", "gts.outcome": "routed", "gts.principal": "abc-app",
                            "gts.type": ORDER, "gts.rule": "abc-emits", "gts.routes": "all,legacy"});
    assert_eq!(routed["attributes"], attributes);
    assert!(
        routed["trace"] != TRACE && routed["nanoseconds"].as_u64() > Some(0),
        "{routed}"
    );
    let expected = [
        (routed, "parent", ""),
        (routed, "error", ""),
        (denied, "trace", TRACE),
        (denied, "parent", SPAN),
        (denied, "error", "denied"),
        (denied, "name", "process web"),
        (denied, "service", "edge"),
        (denied, "path", "/v1/traces"),
        (denied, "authorization", "Bearer t"),
    ];
    for (span, field, value) in expected {
        assert_eq!(span[field], value, "{span}");
    }

    assert_eq!(run("sample: 0", &events).len(), 1);
}

#[test]
fn a_collector_that_is_down_holds_up_no_event() {
    let otlp = format!(
        "{{ url: 'http://127.0.0.1:{}', headers: {{ x-key: hush }} }}",
        free_port()
    );
    let project = platform(&format!("telemetry: {{ otlp: {otlp} }}"));
    let mut gateway = project.start();
    for sent in [1.0, 2.0] {
        gateway.post("web", &[TOKEN], order(1)).expect_status(202);
        wait_until("the export to fail", || {
            gateway
                .metrics()
                .sum("spans_total", &[("result", "failed")])
                == sent
        });
    }
    gateway.wait_for_log("the collector takes no spans");
    assert_eq!(gateway.logged("the collector takes no spans").len(), 1);
    assert!(!gateway.terminate().expect_code(0).stderr.contains("hush"));
}

#[test]
fn check_names_a_faulty_setting_and_no_secret() {
    let cases = [
        ("url: 'collector:4318'", "not an http or https URL"),
        ("url: 'http://me:hush@127.0.0.1:4318'", "holds credentials"),
        ("url: 'http://127.0.0.1:4318', sample: 10", "from 0 to 1"),
        (
            "url: 'http://127.0.0.1:4318', headers: { 'a b': hush }",
            "HTTP cannot carry",
        ),
    ];
    for (settings, cause) in cases {
        let output = platform(&format!("telemetry: {{ otlp: {{ {settings} }} }}"))
            .run(&["check"])
            .expect_code(1);
        let output = output.stdout + &output.stderr;
        assert!(
            output.contains(cause) && output.contains("gateway.yaml:") && !output.contains("hush"),
            "{output}"
        );
    }
}
