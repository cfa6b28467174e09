//! `kcat`, which Debian links with an older librdkafka.

use std::process::Command;

use serde_json::Value;

use super::platform::Reader::{Analyst, Auditor, Billing};
use super::platform::{Proxy, Settings, forbidden, invalid, mixed, order, parse, salary};
use crate::harness::{Output, program};

fn start() -> Option<Proxy> {
    program("kcat").and_then(|_| Proxy::start())
}

pub(super) fn kcat(settings: &Settings, arguments: &[&str], lines: &[String]) -> Output {
    let mut command = Command::new("kcat");
    // An empty configuration file keeps the user's own out.
    command.args(["-F", "/dev/null", "-b", &settings.0["bootstrap.servers"]]);
    for (name, value) in &settings.0 {
        command.args(["-X", &format!("{name}={value}")]);
    }
    Output::of(command.args(arguments), lines.join("\n"))
}

/// The offsets and events that `settings`' group reads, up to the end of the topic.
pub(super) fn read(settings: &Settings, topic: &str) -> Vec<(i64, Value)> {
    let group = &settings.0["group.id"];
    let settings = settings.clone().with("enable.auto.commit", true);
    let output = kcat(
        &settings,
        &["-G", group, "-e", "-f", "[%o,%s]\n", topic],
        &[],
    )
    .expect_code(0);
    let records = output.json_lines().into_iter();
    records
        .map(|record| serde_json::from_value(record).unwrap())
        .collect()
}

#[test]
fn a_refused_line_is_reported_and_the_others_are_written() {
    let Some(proxy) = start() else { return };
    let topic = proxy.add_topic("orders");
    let producer = proxy
        .login("shop")
        .with("enable.idempotence", true)
        .with("batch.num.messages", 1);
    let lines = [order(0), invalid(), order(1), forbidden(), order(2)];

    let stderr = kcat(&producer, &["-P", "-t", &topic], &lines)
        .expect_code(1)
        .stderr;
    let refusal = "Delivery failed for message: Broker: Broker failed to validate record";
    assert_eq!(stderr.matches(refusal).count(), 2, "{stderr}");
    assert_eq!(proxy.stored("orders"), [0, 1, 2].map(|n| parse(&order(n))));
}

#[test]
fn each_reader_gets_its_view_of_every_codec_and_resumes_after_a_withheld_run() {
    let Some(proxy) = start() else { return };
    let (topic, mut log) = (proxy.add_topic("orders"), Vec::new());
    let mut write = |codec: &str, lines: Vec<String>| {
        let producer = proxy
            .login("shop")
            .with("batch.num.messages", 30)
            .with("linger.ms", 1000);
        kcat(&producer, &["-P", "-t", &topic, "-z", codec], &lines).expect_code(0);
        log.extend(lines);
        log.clone()
    };
    for codec in ["gzip", "snappy", "lz4", "zstd"] {
        write(codec, mixed(0..30));
    }
    let log = write("none", (0..1800).map(salary).collect());
    let mut codecs = proxy.stored_codecs("orders");
    codecs.dedup();
    assert_eq!(codecs, ["gzip", "snappy", "lz4", "zstd", "none"]);

    let member = |reader| {
        proxy
            .member(reader, "group")
            .with("max.partition.fetch.bytes", 1024)
    };
    assert_eq!(read(&member(Auditor), &topic), Auditor.view(&log));
    assert_eq!(
        read(&proxy.over_tls(member(Analyst)), &topic),
        Analyst.view(&log)
    );
    let first = read(&member(Billing), &topic);
    let log = write("none", mixed(0..6));
    assert_eq!(
        [first, read(&member(Billing), &topic)].concat(),
        Billing.view(&log)
    );
}

#[test]
fn a_transaction_with_a_refused_line_leaves_nothing() {
    let Some(proxy) = start() else { return };
    let topic = proxy.add_topic("orders");
    let producer = proxy
        .login("shop")
        .with("transactional.id", proxy.own("shop", "checkout"))
        .with("batch.num.messages", 1);
    kcat(&producer, &["-P", "-t", &topic], &[order(0), invalid()]).expect_code(1);
    kcat(&producer, &["-P", "-t", &topic], &[order(1)]).expect_code(0);

    let events: Vec<_> = read(&proxy.member(Auditor, "group"), &topic)
        .into_iter()
        .map(|(_, event)| event)
        .collect();
    assert_eq!(events, [parse(&order(1))]);
}

#[test]
fn the_listing_shows_the_gateways_address() {
    let Some(proxy) = start() else { return };
    let topic = proxy.add_topic("orders");
    let listing = kcat(&proxy.login("shop"), &["-L", "-J", "-t", &topic], &[])
        .expect_code(0)
        .json();
    assert_eq!(listing["topics"][0]["topic"], topic);
    assert_ne!(
        listing["brokers"][0]["name"].as_str().unwrap(),
        proxy.kafka.brokers
    );
}
