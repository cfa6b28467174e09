//! TLS, SASL and the manual's ACLs, on Apache Kafka.

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::RDKafkaErrorCode as Code;
use serde_json::{Value, json};

use super::apache::PASSWORD;
use super::broker::{Kafka, Record, TIMEOUT};
use super::fixture::{ORDER, POLICIES, REFUND, Setup, event, register};
use super::interop::python_client;
use crate::harness::{Project, eventually, repository, wait_until};

const SERVER_TLS: &str = "tls: { ca: broker.pem }";
const MUTUAL_TLS: &str = "tls: { ca: broker.pem, cert: client.pem, key: client.key }";

/// The keys of a source or a sink that connects to `listener`.
fn client_keys(kafka: &Kafka, listener: &str, security: &str) -> String {
    let address = kafka.broker().address(listener);
    format!("type: kafka, brokers: '{address}', {security}")
}

fn sasl(mechanism: &str, user: &str, password: &str) -> String {
    format!("sasl: {{ mechanism: {mechanism}, username: {user}, password: {password} }}")
}

/// A project for `setup` that has the certificates, and the password in the file `password`.
fn project_with_secrets(kafka: &Kafka, setup: &Setup) -> Project {
    let project = setup.project();
    for file in ["broker.pem", "broker.key", "client.pem", "client.key"] {
        project.write(file, kafka.broker().files.read(file));
    }
    project.write("password", format!("{PASSWORD}\n"));
    project
}

#[test]
fn sources_and_sinks_work_over_tls_and_each_sasl_mechanism() {
    let Some(kafka) = Kafka::apache() else { return };
    let login = |mechanism| sasl(mechanism, "admin", "{ file: password }");
    let over_tls = |mechanism| format!("{SERVER_TLS}, {}", login(mechanism));
    let cases = [
        ("scram", "SASL_PLAINTEXT", login("SCRAM-SHA-512")),
        ("scram-256", "SASL_SSL", over_tls("scram-sha-256")),
        ("scram-512", "SASL_SSL", over_tls("scram-sha-512")),
        ("plain", "SASL_SSL", over_tls("plain")),
        ("mutual", "SSL", MUTUAL_TLS.to_owned()),
    ];
    // Each case reads the one event in `in`, and writes it to a topic of its own.
    kafka
        .add_topics(&["in"], 1)
        .add_topics(&cases.each_ref().map(|(name, ..)| *name), 1)
        .produce("in", [Record::new(event(ORDER, 1))]);
    let _gateways = cases.each_ref().map(|(name, listener, security)| {
        let keys = client_keys(&kafka, listener, security);
        let mut setup = Setup::on(&kafka);
        setup.sources =
            format!("log: {{ {keys}, group: '@{name}', topics: ['@in'], principal: abc }}");
        setup.sinks = format!("out: {{ {keys} }}, dead: {{ type: file, dir: data }}");
        setup.routes = setup.routes.replace("@out", &format!("@{name}"));
        project_with_secrets(&kafka, &setup).spawn()
    });
    for (name, ..) in cases {
        assert_eq!(kafka.records(name, 1)[0].json()["n"], 1, "{name}");
    }
}

#[test]
fn a_failed_login_or_handshake_is_an_outage_that_names_its_cause() {
    let Some(kafka) = Kafka::apache() else { return };
    let wrong = |mechanism| format!("{SERVER_TLS}, {}", sasl(mechanism, "admin", "hunter2"));
    let untrusted = "tls: { ca: client.pem, cert: client.pem, key: client.key }";
    let unknown = "tls: { ca: broker.pem, cert: broker.pem, key: broker.key }";
    let cases = [
        ("SASL_SSL", wrong("plain"), "SASL authentication"),
        ("SASL_SSL", wrong("scram-sha-256"), "SASL authentication"),
        ("SASL_SSL", wrong("scram-sha-512"), "SASL authentication"),
        ("SSL", untrusted.to_owned(), "certificate verify failed"),
        // The broker closes the connection, and its TLS alert does not always arrive first.
        ("SSL", SERVER_TLS.to_owned(), "ssl://"),
        ("SSL", unknown.to_owned(), "ssl://"),
    ];
    let mut setup = Setup::on_files();
    for (n, (listener, security, _)) in cases.iter().enumerate() {
        let keys = client_keys(&kafka, listener, security);
        setup.sinks += &format!(", sink-{n}: {{ {keys} }}");
        setup.sources += &format!(", source-{n}: {{ {keys}, topics: [unread], principal: abc }}");
    }
    let gateway = project_with_secrets(&kafka, &setup).spawn();

    for (n, (_, security, expected)) in cases.iter().enumerate() {
        for name in [format!("sink-{n}"), format!("source-{n}")] {
            let line = eventually(&format!("{name} to be down"), || {
                let lines = gateway.logged("is down");
                lines.into_iter().find(|line| line["name"] == name)
            });
            let cause = line["cause"].as_str().unwrap();
            assert!(cause.contains(expected), "{name}, {security}: {cause}");
        }
    }
    let shown = gateway.log() + &gateway.get("/readyz").text;
    assert!(!shown.contains("hunter2"), "{shown}");
}

/// The rows of the ACL table in `docs/kafka.md`. A vendor's rows are repeated for a second vendor.
fn documented_acls() -> Value {
    let page = std::fs::read_to_string(repository("docs/kafka.md")).unwrap();
    let (_, section) = page.split_once("\n## ACLs\n").unwrap();
    let rows = section
        .lines()
        .skip_while(|line| !line.starts_with("| `"))
        .take_while(|line| line.starts_with('|'));
    let mut acls = Vec::new();
    for row in rows.flat_map(|row| [row.to_owned(), row.replace("abc", "xyz")]) {
        let cells: Vec<_> = row
            .split('|')
            .map(|cell| cell.trim_matches([' ', '`']))
            .collect();
        for operation in cells[5].split(", ") {
            let acl = json!({
                "user": cells[1], "resource": cells[2], "name": cells[3], "pattern": cells[4], "operation": operation,
            });
            if !acls.contains(&acl) {
                acls.push(acl);
            }
        }
    }
    acls.into()
}

/// The error that `client` gets when it looks up `topic`, which every consumer does first.
fn read_error(client: &Kafka, topic: &str) -> Option<Code> {
    let consumer: BaseConsumer = client.client().create().unwrap();
    let metadata = consumer.fetch_metadata(Some(topic), TIMEOUT).unwrap();
    metadata.topics()[0].error().map(Code::from)
}

#[test]
fn the_documented_acls_are_enough_and_keep_vendors_apart() {
    const LATE: &str = "gts.abc.shop.orders.shipped.v1~";
    let Some(kafka) = Kafka::apache() else { return };
    let kafka = kafka.without_prefix();
    python_client(&kafka, "allow", "", &documented_acls());
    // The broker applies changes in order, so it has the ACLs once it has the topics.
    kafka.add_topics(
        &[
            "in.abc-app",
            "in.xyz-app",
            "out.abc.events",
            "out.xyz.events",
            "out.abcd.events",
            "dead",
        ],
        1,
    );
    let (abc, xyz) = (kafka.as_user("abc-app"), kafka.as_user("xyz-app"));

    let login = sasl("scram-sha-512", "gateway", "{ file: password }");
    let keys = client_keys(&kafka, "SASL_SSL", &format!("{SERVER_TLS}, {login}"));
    let mut setup = Setup::on(&kafka);
    setup.sources = format!("log: {{ {keys}, topics: ['in.{{principal}}'] }}");
    setup.sinks = format!("out: {{ {keys} }}, dead: {{ {keys} }}");
    setup.routes = ["abc", "xyz"]
        .map(|vendor| format!("{{ name: {vendor}, match: 'gts.{vendor}.*', sink: out, topic: out.{vendor}.events }}"))
        .join(", ");
    let project = project_with_secrets(&kafka, &setup);
    let policies = POLICIES.replace("abc: { roles", "abc-app: { roles");
    project.write(
        "policies.yaml",
        policies.replace("xyz: { roles", "xyz-app: { roles"),
    );
    let gateway = project.start();

    // The source, the sink, the dead letters and the group's offsets.
    abc.produce(
        "in.abc-app",
        [ORDER, LATE].map(|id| Record::new(event(id, 1))),
    );
    xyz.produce("in.xyz-app", [Record::new(event(REFUND, 2))]);
    for (vendor, name) in [(&abc, "abc"), (&xyz, "xyz")] {
        let delivered =
            vendor.consume_in_group(&format!("{name}.billing"), &format!("out.{name}.events"));
        assert_eq!(
            delivered.header("gts-principal"),
            Some(&*format!("{name}-app"))
        );
    }
    assert_eq!(
        kafka.records("dead", 1)[0].header("gts-reason"),
        Some("unknown_type")
    );
    wait_until("the offsets to be committed", || {
        kafka.committed("gts-gateway", "in.abc-app", 1) == 2
    });
    assert_eq!(gateway.logged("Kafka reports a problem"), [] as [Value; 0]);

    // A redrive creates its topic of notes, and a second one reads it.
    register(&project, LATE);
    let pending = || {
        let listed = project.run(&["dead-letters", "list", "--json"]);
        listed.expect_code(0).json_lines().len()
    };
    assert_eq!(pending(), 1);
    project.run(&["dead-letters", "redrive"]).expect_code(0);
    assert_eq!(
        kafka.records("out.abc.events", 2)[1].header("gts-type"),
        Some(LATE)
    );
    assert_eq!(pending(), 0);

    let forbidden = Some(Code::TopicAuthorizationFailed);
    for topic in [
        "in.xyz-app",
        "out.abc.events",
        "out.xyz.events",
        "dead",
        "dead-redriven",
    ] {
        let error = abc.try_produce(&[], topic, [Record::new(event(REFUND, 3))]);
        assert_eq!(error.err(), forbidden, "writing {topic}");
    }
    for topic in ["in.xyz-app", "out.xyz.events", "out.abcd.events", "dead"] {
        assert_eq!(read_error(&abc, topic), forbidden, "reading {topic}");
    }
    assert_eq!(abc.try_add_topic("in.new-app", 1, &[]).err(), forbidden);
    assert_eq!(kafka.records("in.xyz-app", 1).len(), 1);
}
