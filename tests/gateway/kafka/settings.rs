//! The faults that `check` reports in Kafka's keys.

use super::fixture::Setup;
use crate::harness::free_port;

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
    let mut setup = Setup::on_files();
    let project = setup.project();
    let brokers = format!("type: kafka, brokers: '127.0.0.1:{}'", free_port());
    let mut check = |source: &str, sink: &str| {
        setup.sources = format!("log: {{ {brokers}, {source} }}");
        setup.sinks = format!("out: {{ {brokers}, {sink} }}, dead: {{ type: file, dir: data }}");
        setup.write(&project);
        project.run(&["check"])
    };
    for (source, sink, line, cause) in cases {
        let output = check(&source, sink).expect_code(1);
        let text = output.stdout + &output.stderr;
        assert!(
            text.contains(cause) && text.contains(&format!("gateway.yaml:{line}")),
            "{source} / {sink}:\n{text}"
        );
        assert!(!text.contains("hunter2"), "{text}");
    }
    check(
        &with_topics("options: { group.protocol: consumer }"),
        "tls: {}, options: { acks: all, linger.ms: 20 }",
    )
    .expect_code(0);
}
