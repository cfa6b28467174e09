//! What `check` and `policy diff` say of a proxy.

use super::platform::{POLICIES, Platform};
use crate::kafka::broker::Kafka;

#[test]
fn check_names_each_fault_of_a_proxy_with_its_line() {
    let platform = Platform::on(Kafka::mock());
    let passed = platform.configure("", "").run(&["check"]).expect_code(0);
    assert!(passed.stdout.contains("1 proxy"), "{}", passed.stdout);
    for (keys, fault) in [
        ("stamps: true", "stamp"),
        ("listen: nowhere", "is not an address and a port"),
        (
            "listen: '127.0.0.1:9092'\nbrokers: localhost",
            "makes a loop",
        ),
        ("principal: shop\nlogin: broker", "also another way"),
        ("max_request_bytes: 5", "`max_request_bytes` is from"),
        ("max_connections: 0", "cannot be 0"),
        ("topics: [{ match: 'a.>.b' }]", "can only end a pattern"),
        ("topics: [{ match: a, types: orders }]", "orders"),
        ("topics: [{ match: a, types: [] }]", "names no type"),
        (
            "topics: [{ match: a, governed: false, types: 'gts.*' }]",
            "no effect",
        ),
        (
            "advertise: { first_port: 1, ports: { 1: 2 } }",
            "only one of",
        ),
        ("advertise: { ports: { one: 2 } }", "node id"),
        ("advertise: { ports: { 1: 2, 2: 2 } }", "a port of its own"),
        ("advertise: { host: 'a:9092' }", "without a port"),
        ("advertise: { names: a.example }", "one `{id}`"),
        ("advertise: { names: 'b{id}.example' }", "needs `tls`"),
        (
            "upstream: { sasl: { mechanism: plain, username: a } }",
            "`password`",
        ),
        (
            "upstream: { sasl: { mechanism: oauthbearer } }",
            "either `token`",
        ),
        ("upstream: { tls: { cert: a.pem } }", "go together"),
    ] {
        let report = platform
            .configure(keys, "")
            .run(&["check"])
            .expect_code(1)
            .stdout;
        assert!(
            report.contains(fault) && report.contains("gateway.yaml:"),
            "{keys}: {report}"
        );
    }
    let clash = "sources: { log: { type: http, listen: '127.0.0.1:0' } }";
    let report = platform
        .configure("", clash)
        .run(&["check"])
        .expect_code(1)
        .stdout;
    assert!(report.contains("the name of a source too"), "{report}");
}

#[test]
fn policy_diff_shows_a_change_of_groups() {
    let platform = Platform::on(Kafka::mock());
    let project = platform.configure("", "");
    project.write("old.yaml", project.read("policies.yaml"));
    platform.write_policies(&POLICIES.replacen("shared-*", "legacy.>", 1));
    let report = project
        .run(&["policy", "diff", "old.yaml", "policies.yaml"])
        .stdout;
    for line in [
        "shop loses the groups `shared-*`",
        "shop gains the groups `legacy.>`",
    ] {
        assert!(report.contains(line), "{report}");
    }
}
