//! The crates depend on each other as `docs/architecture.md` draws them.

use std::collections::BTreeSet;
use std::process::Command;

use crate::harness::repository;

/// Every package that a build of `gts-gateway-<name>` compiles in.
fn dependencies(name: &str) -> BTreeSet<String> {
    let output = Command::new(env!("CARGO"))
        .args([
            "tree",
            "--frozen",
            "--all-features",
            "--edges",
            "normal",
            "--prefix",
            "none",
            "--package",
        ])
        .arg(format!("gts-gateway-{name}"))
        .current_dir(repository(""))
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    let tree = String::from_utf8(output.stdout).unwrap();
    let names = tree.lines().filter_map(|line| line.split(' ').next());
    names
        .map(|name| name.replace("gts-gateway-", "crates/"))
        .collect()
}

#[test]
fn no_crate_uses_one_above_it_or_beside_it() {
    let transports = ["crates/kafka", "crates/nats", "crates/http", "rdkafka"];
    let cases: [(&str, &str, &[&str]); 8] = [
        ("nats-protocol", "memchr", &["tokio", "crates/engine"]),
        ("kafka-protocol", "bytes", &["tokio", "crates/engine"]),
        (
            "proxy",
            "crates/relay",
            &[
                "crates/kafka-protocol",
                "crates/nats-protocol",
                "async-nats",
            ],
        ),
        (
            "engine",
            "crates/schema",
            &["tokio", "crates/files", "crates/net"],
        ),
        (
            "state",
            "crates/engine",
            &["crates/relay", "crates/registry"],
        ),
        ("relay", "crates/state", &["crates/registry", "async-nats"]),
        ("registry-api", "crates/registry", &["crates/relay"]),
        ("schema", "crates/xsd", &["crates/policy"]),
    ];
    for (name, used, unused) in cases {
        let found = dependencies(name);
        assert!(found.contains(used), "{name} does not use {used}");
        for unused in unused.iter().chain(&transports) {
            assert!(!found.contains(*unused), "{name} uses {unused}");
        }
    }
}
