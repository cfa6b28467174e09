//! What `check` says of Kafka's keys, and that TLS and SASL do what they say.

use super::broker::Kafka;
use super::door::{Door, PASSWORD, USER};
use super::shop::{ORDER, Shop, event};
use crate::harness::{free_port, wait_until};

#[test]
fn check_names_each_fault_with_its_line_and_no_secret() {
    const TOPICS: &str = "topics: ['in.{principal}']";
    let with_topics = |keys: &str| format!("{TOPICS}, {keys}");
    let (source_line, sink_line, route_line) = (4, 5, 6);
    let cases = [
        (
            with_topics("options: { enable.auto.offset.store: true }"),
            "",
            source_line,
            "committed before it is delivered",
        ),
        (
            with_topics("options: { auto.offset.reset: latest }"),
            "",
            source_line,
            "skipped",
        ),
        (
            with_topics("options: { session.timeout.ms: 9000, max.poll.interval.ms: 8000 }"),
            "",
            source_line,
            "must be >=",
        ),
        (with_topics("group: ''"), "", source_line, "`group`"),
        ("topics: []".to_owned(), "", source_line, "names no topic"),
        (
            "topics: ['in.{principal}', orders]".to_owned(),
            "",
            source_line,
            "names no `{principal}`",
        ),
        (
            "topics: ['in {principal}']".to_owned(),
            "",
            source_line,
            "cannot be part",
        ),
        ("topics: ['{principal}']".to_owned(), "", route_line, "log"),
        (
            TOPICS.to_owned(),
            "options: { acks: 1 }",
            sink_line,
            "`acks` is refused",
        ),
        (
            TOPICS.to_owned(),
            "options: { enable.idempotence: false }",
            sink_line,
            "is refused",
        ),
        (
            TOPICS.to_owned(),
            "options: { max.in.flight: 50 }",
            sink_line,
            "max.in.flight",
        ),
        (
            TOPICS.to_owned(),
            "options: { sasl.pasword: hunter2 }",
            sink_line,
            "sasl.pasword",
        ),
        (
            TOPICS.to_owned(),
            "options: { compression.type: brotli }",
            sink_line,
            "brotli",
        ),
        (
            TOPICS.to_owned(),
            "tls: { ca: missing.pem }",
            sink_line,
            "missing.pem",
        ),
        (
            TOPICS.to_owned(),
            "tls: { ca: policies.yaml }",
            sink_line,
            "ssl.ca.location",
        ),
        (
            TOPICS.to_owned(),
            "tls: { cert: policies.yaml }",
            sink_line,
            "go together",
        ),
        (
            TOPICS.to_owned(),
            "sasl: { mechanism: md5, username: a, password: hunter2 }",
            sink_line,
            "scram-sha-256",
        ),
    ];
    let mut shop = Shop::on_files();
    let project = shop.project();
    let brokers = format!("type: kafka, brokers: '127.0.0.1:{}'", free_port());
    let mut check = |source: &str, sink: &str| {
        shop.sources = format!("log: {{ {brokers}, {source} }}");
        shop.sinks = format!("out: {{ {brokers}, {sink} }}, dead: {{ type: file, dir: data }}");
        shop.write(&project);
        project.run(&["check"])
    };
    for (source, sink, line, cause) in cases {
        let output = check(&source, sink).expect_code(1);
        let said = output.stdout + &output.stderr;
        assert!(
            said.contains(cause) && said.contains(&format!("gateway.yaml:{line}")),
            "{source} / {sink}:\n{said}"
        );
        assert!(!said.contains("hunter2"), "{said}");
    }
    check(
        &with_topics("options: { group.protocol: consumer }"),
        "tls: {}, options: { acks: all, linger.ms: 20 }",
    )
    .expect_code(0);
}

#[test]
fn tls_and_each_sasl_mechanism_let_in_only_who_should() {
    let (port, inner) = (free_port(), free_port());
    let kafka = Kafka::tansu(inner, port);
    let keys = |tls: &str, mechanism: &str, password: &str| {
        let sasl = format!("mechanism: {mechanism}, username: {USER}, password: {password}");
        format!(
            "type: kafka, brokers: '{}', tls: {{ {tls} }}, sasl: {{ {sasl} }}",
            kafka.brokers
        )
    };
    let (tls, password) = (
        "ca: broker.pem, cert: client.pem, key: client.key",
        "{ file: password }",
    );
    let reading = "topics: [middle], principal: abc, options: { session.timeout.ms: 3000, topic.metadata.refresh.interval.ms: 500 }";

    // From HTTP through Kafka to a file, beside three sinks that must be turned away.
    let mut shop = Shop::on_files();
    shop.sources = format!(
        "{}, log: {{ {}, {reading} }}",
        shop.sources,
        keys(tls, "SCRAM-SHA-512", password)
    );
    shop.sinks += &format!(
        ", plain: {{ {} }}, wrong: {{ {} }}, doubting: {{ {} }}, nameless: {{ {} }}",
        keys(tls, "plain", password),
        keys(tls, "plain", "hunter2"),
        keys(
            "ca: client.pem, cert: client.pem, key: client.key",
            "plain",
            password
        ),
        keys("ca: broker.pem", "plain", password),
    );
    let reader = shop.project();
    reader.write("password", format!("{PASSWORD}\n"));
    let _door = Door::open(&reader, port, inner);
    let gateway = reader.spawn();

    let mut shop = Shop::on_files();
    shop.sinks = format!(
        "out: {{ {} }}, dead: {{ type: file, dir: data }}",
        keys(tls, "scram-sha-256", PASSWORD)
    );
    shop.routes = shop.routes.replace("@out", "middle");
    let writer = shop.project();
    for file in ["broker.pem", "client.pem", "client.key"] {
        writer.write(file, reader.read(file));
    }
    writer
        .start()
        .post("web", &[], event(ORDER, 1))
        .expect_status(202);
    wait_until("the event to come through", || {
        reader.json_lines("data/out.jsonl").len() == 1
    });

    let cause = |name: &str| {
        let line = gateway
            .logged("sink is down")
            .into_iter()
            .find(|line| line["name"] == name);
        line.map(|line| line["cause"].as_str().unwrap().to_owned())
    };
    for (name, says) in [
        ("wrong", "SASL authentication"),
        ("doubting", "certificate verify failed"),
        ("nameless", ""),
    ] {
        wait_until(&format!("the sink {name} to be turned away"), || {
            cause(name).is_some()
        });
        assert!(
            cause(name).unwrap().contains(says),
            "{name}: {:?}",
            cause(name)
        );
    }
    assert_eq!(cause("plain"), None);
    let shown = gateway.log() + &gateway.get("/readyz").text;
    assert!(
        !shown.contains(PASSWORD) && !shown.contains("hunter2"),
        "{shown}"
    );
}
